"""The q-gram index for words of any size: building it, and joining a batch's words with it."""
