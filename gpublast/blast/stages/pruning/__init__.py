"""Skipping the DNA subjects and tracebacks that cannot be reported. docs/algorithms.md proves the bounds."""
