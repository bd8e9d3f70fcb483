"""NCBI's profile databases: a PSSM for each sequence of a protein volume, and a table of their words."""
