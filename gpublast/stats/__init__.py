"""Substitution matrices, word scores and Karlin-Altschul statistics."""
