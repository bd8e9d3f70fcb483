"""The FM-index: building it, counting and locating. docs/file-format.md gives the layout."""
