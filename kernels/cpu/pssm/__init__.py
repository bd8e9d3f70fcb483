"""The weights, scaling and rescaling of position-specific scoring matrices."""
