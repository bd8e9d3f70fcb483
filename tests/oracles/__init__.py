"""Slow, plain references for the kernels, and makers of inputs. Sequences are lists of letter codes."""
