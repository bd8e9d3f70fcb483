"""Private. PSI-BLAST's position-specific scoring matrices: making, reading and writing them."""
