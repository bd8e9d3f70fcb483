"""One part of the FM-index: whole records, searched as one text."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gpublast.execution.shared import Shared
from gpublast.execution.units import running
from gpublast.kernels.common.fm_ranks import BINOMIALS, FmArrays
from gpublast.kernels.common.fm_search import BASES, RRR, TREE, Layout
from gpublast.kernels.cpu.fm.fm_count import find_ranges
from gpublast.kernels.cpu.fm.fm_locate import find_positions
from gpublast.kernels.layout import Array, Sequences

if TYPE_CHECKING:
    from gpublast.execution.gpu.counter import DeviceCounter

ARRAYS = FmArrays._fields[: FmArrays._fields.index("binomials")]  # stored under these names, and the numbers in "facts"


def layout_for(alphabet: str, compact: bool) -> Layout:
    return RRR if compact else BASES if alphabet == "dna" else TREE


def read_only(array: Array) -> Array:
    """Kernels are compiled for one type of array, and a mapped one cannot be written."""
    view = array.view()
    view.flags.writeable = False
    return view


def assemble(stored: Callable[[str], Array]) -> FmArrays:
    return FmArrays._make([*(read_only(stored(name)) for name in ARRAYS), BINOMIALS, *stored("facts").tolist()])


class FmPart:
    def __init__(self, layout: Layout, stored: Callable[[str], Array], first: int) -> None:
        """`first` is its first position in the whole database, of which its volume may be any member."""
        self._first = first
        self.layout = layout
        self._stored = stored
        self._counter = Shared(self._device_counter)

    @functools.cached_property
    def arrays(self) -> FmArrays:
        """A search may go anywhere in them, so all are verified at their first use."""
        return assemble(self._stored)._replace(first=self._first)

    def count(self, patterns: Sequences) -> Array:
        if running.seat and len(patterns.starts) > 1:
            return self._counter.get().count(running.seat, patterns)
        return np.diff(find_ranges(self.layout, self.arrays, patterns))[:, 0]

    def _device_counter(self) -> "DeviceCounter":
        from gpublast.execution.gpu.counter import DeviceCounter  # it imports numba

        return DeviceCounter(self.layout, self.arrays)

    def positions(self, rows: Array) -> Array:
        """In the whole database, of rows that start with a letter."""
        return find_positions(self.layout, self.arrays, rows)
