"""Private. All-pairs overlaps of reads."""
