"""Private. The database on disk: its layout, and reading it."""
