"""Building the q-gram index, and joining words with it."""
