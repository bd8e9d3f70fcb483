"""Preparing sequencing reads, and finding their overlaps."""
