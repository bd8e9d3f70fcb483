"""dustmasker and segmasker: the low-complexity ranges of sequences, in each of BLAST+'s formats."""
