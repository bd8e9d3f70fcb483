"""Kernels for the host's cores and vector units."""
