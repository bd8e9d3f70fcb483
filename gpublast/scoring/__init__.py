"""Private. Substitution matrices, word scores and E-value statistics."""
