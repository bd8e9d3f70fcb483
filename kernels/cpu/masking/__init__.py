"""Masking low-complexity sequence with DUST and SEG."""
