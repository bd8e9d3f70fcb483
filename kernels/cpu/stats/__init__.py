"""Karlin-Altschul parameters, E-values and sum statistics."""
