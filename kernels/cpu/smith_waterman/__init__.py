"""Optimal alignment, for `exhaustive` searches and for `align`."""
