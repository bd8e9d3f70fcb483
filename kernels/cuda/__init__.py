"""Kernels for CUDA devices, each a plain function of its thread number."""
