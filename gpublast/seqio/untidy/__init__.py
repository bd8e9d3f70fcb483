"""Input that is not clean FASTA: stray characters, plain lists, spreadsheets, prose and mixed alphabets."""
