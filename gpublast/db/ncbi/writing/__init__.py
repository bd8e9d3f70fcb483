"""Writing the files of NCBI's databases."""
