"""PSI-BLAST: its iterations, and making, reading and writing position-specific scoring matrices."""
