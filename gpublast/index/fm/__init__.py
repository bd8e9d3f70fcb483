"""Private. The FM-index: building it, counting and locating. docs/fm-format.md gives the layout."""
