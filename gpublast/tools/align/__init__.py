"""Optimal alignment of two sequences, and their dot plot."""
