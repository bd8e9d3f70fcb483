"""The search job, and what long jobs need: a journal to resume from, shards, and a display of progress."""
