"""Running work units on GPUs: the devices, the queue that they share with the cores, and the host's side of kernels."""
