"""Private. The database on disk: its layout, building it and reading it."""
