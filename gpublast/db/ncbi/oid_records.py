"""The look-up files of version 5 that have a record for each oid: .pos of its ids, and .pot of its taxids."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.arrays import batches
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

NEAR = 1 << 19  # oids whose records may be touched at once
AT_ONCE = 1 << 17


class OidRecords:
    """The file has their count, where each one ends, and then the records."""

    def __init__(self, path: Path, item: int) -> None:
        self.file = MappedFile(path)
        data = self.file.bytes
        self.sequences = int.from_bytes(data[:8], "little")
        self.start = 8 * self.sequences + 8
        if not 8 < self.start <= len(data):
            raise damaged(path, "it has been cut short")
        self._ends = data[: self.start].view("<i8")
        self._items = (len(data) - self.start) // item
        self.file.note_touches(2, len(data))

    def ranges(self, oids: Array) -> tuple[Array, Array]:
        """Return the items at which each record starts and stops. The oids are in ascending order."""
        self.file.note_touches(len(oids), 8 * int(oids[-1] - oids[0]))
        starts = self._ends[oids] * (oids > 0)  # before the first end lies their count
        stops = self._ends[oids + 1]
        overlaps = (starts[1:] < stops[:-1]) & (oids[1:] != oids[:-1])
        if starts.min() < 0 or stops.max() > self._items or (stops < starts).any() or overlaps.any():
            raise damaged(self.file.path, "its offsets are out of order, or it has been cut short")
        return starts, stops


def nearby(oids: Array) -> Iterator[slice]:
    return batches(np.append(oids, oids[-1]), NEAR, AT_ONCE)


def disagreement(path: Path, other: Path) -> DatabaseError:
    return damaged(path, f"it does not agree with {other.name}")
