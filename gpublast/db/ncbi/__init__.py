"""NCBI's database volumes and alias files, read in place."""
