"""Alphabets, Seq-ids, and the reading of sequences from files, URLs and Python objects."""
