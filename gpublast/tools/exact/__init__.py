"""Exact matches: `count` and `locate` from a database's FM-index, and `screen` for shared words."""
