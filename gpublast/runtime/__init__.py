"""Private. Back ends, and the threads that run work units."""
