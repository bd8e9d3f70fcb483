"""The host's side of counting on a device. Like a seeder's methods, `count` may be run again, and by many threads."""

import numpy as np

from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import Layout
from gpublast.kernels.cuda.fm_count import count_kernel
from gpublast.kernels.layout import Array, Sequences
from gpublast.runtime.residents import Tables
from gpublast.runtime.streams import Stream


class DeviceCounter:
    """One part of an FM-index. A device keeps it from its first batch on, all but the sampled positions."""

    def __init__(self, layout: Layout, arrays: FmArrays) -> None:
        self._kernel, self._tables = count_kernel(layout), Tables(arrays._replace(samples=arrays.samples[:0]))

    def count(self, stream: Stream, patterns: Sequences) -> Array:
        counts = stream.empty(len(patterns.starts) - 1, np.int64)
        stream.launch(self._kernel, len(counts), (*stream.tables(self._tables), stream.upload(patterns), counts))
        return stream.download(counts)
