"""Kernels for CUDA devices: warp programs, and plain functions of a thread number."""
