"""Our own database format: immutable HDF5 volumes behind one manifest."""
