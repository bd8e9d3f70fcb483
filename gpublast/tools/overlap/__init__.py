"""All-pairs overlaps of reads."""
