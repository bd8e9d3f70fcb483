"""Comparing two files of alignments, from any tools."""
