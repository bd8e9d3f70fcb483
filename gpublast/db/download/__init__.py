"""Fetching NCBI's databases, and keeping a folder's copy of one up to date."""
