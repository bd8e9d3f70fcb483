"""Scalar steps that both the CPU and the CUDA back end compile."""
