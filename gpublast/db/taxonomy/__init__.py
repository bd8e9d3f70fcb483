"""NCBI's taxonomy, read from its files on disk as far as a search needs it."""
