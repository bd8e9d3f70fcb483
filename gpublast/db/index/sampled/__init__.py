"""The half of the q-gram index that serves long words of DNA, from a sample of their q-grams."""
