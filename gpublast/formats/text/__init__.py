"""The reports that are plain text for people to read: formats 0 to 4, and 18."""
