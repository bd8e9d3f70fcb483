"""Sorting, packing, translating and other small kernels that several stages use."""
