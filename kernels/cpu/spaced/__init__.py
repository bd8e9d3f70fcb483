"""The spaced seeds of a `fast` search."""
