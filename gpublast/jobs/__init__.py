"""What long runs need: a journal to resume from, shards, and a display of progress."""
