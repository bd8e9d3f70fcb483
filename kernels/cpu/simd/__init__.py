"""The vector and byte primitives that the other kernels are written in."""
