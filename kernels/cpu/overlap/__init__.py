"""The kernels of `reads overlap`, from seeds to lines of PAF."""
