"""Starting or reaching a Dask cluster, and running work units on it."""
