"""Composition-based statistics: adjusting the matrix for a pair, and aligning the pair again."""
