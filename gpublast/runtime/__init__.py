"""Private. Back ends, the devices that they use, and the threads that run work units."""
