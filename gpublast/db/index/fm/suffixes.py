"""Suffix arrays, from libdivsufsort."""

import ctypes

import numpy as np
from pydivsufsort.dll import libdivsufsort

from gpublast.execution.limits import allowed_cores
from gpublast.kernels.layout import Array


def sort_suffixes(text: Array, threads: int | None) -> Array:
    """Where the library was built with OpenMP, the first stage of the sort takes up to so many threads.

    This goes round pydivsufsort's wrapper to sort in NumPy's memory, which has huge pages and is freed at once.
    """
    suffixes = np.empty(len(text), np.int32)
    cores = allowed_cores()
    if hasattr(libdivsufsort, "omp_set_num_threads"):
        libdivsufsort.omp_set_num_threads(int(min(threads or cores, cores)))
    if libdivsufsort.divsufsort(*(ctypes.c_void_p(array.ctypes.data) for array in (text, suffixes)), len(text)):
        raise MemoryError("no memory to sort suffixes")
    return suffixes
