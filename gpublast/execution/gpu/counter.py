"""The host's side of counting on a device."""

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.streams import Tables
from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import Layout
from gpublast.kernels.cuda.fm_count import count_kernel
from gpublast.kernels.layout import Array, Sequences


class DeviceCounter:
    """One part of an FM-index. A device keeps it from its first batch on, all but the sampled positions."""

    def __init__(self, layout: Layout, arrays: FmArrays) -> None:
        self._kernel = count_kernel(layout)
        self._tables = Tables(arrays._replace(samples=arrays.samples[:0]))

    def count(self, seat: Seat, patterns: Sequences) -> Array:
        with seat.stream() as stream:
            counts = stream.empty(len(patterns.starts) - 1, np.int64)
            stream.launch(self._kernel, len(counts), (*stream.tables(self._tables), stream.upload(patterns), counts))
            return stream.download(counts)
