"""Compiling kernels before they are called, on all cores: for a first search, for `doctor` and for a wheel."""
