"""What makeprofiledb does: turn PSSMs into one of NCBI's profile databases."""
