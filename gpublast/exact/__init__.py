"""Private. Exact matches of patterns, from a database's FM-index: `count` and `locate`."""
