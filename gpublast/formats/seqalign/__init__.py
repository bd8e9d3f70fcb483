"""Seq-aligns, which are NCBI's objects for alignments: made from result blocks, written, and read back."""
