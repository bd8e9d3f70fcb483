"""The spaced seeds of a `fast` or `faster` search."""
