"""Compiled kernels: arrays in, arrays out, and no import from the rest of gpublast."""
