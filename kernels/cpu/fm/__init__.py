"""Building the FM-index, and counting and locating patterns in it."""
