"""Where work units run: on threads, on GPUs or on a cluster."""
