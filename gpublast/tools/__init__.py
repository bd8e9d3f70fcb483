"""The commands that are not BLAST searches."""
