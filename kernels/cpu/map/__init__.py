"""The kernels of `map`, from seeds to lines of SAM."""
