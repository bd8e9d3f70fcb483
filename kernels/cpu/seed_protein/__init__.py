"""Protein seeding: the two scans, and two-hit ungapped extension."""
