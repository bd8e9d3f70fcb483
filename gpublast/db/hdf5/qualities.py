"""How a chunk stores its reads' qualities: as FASTQ spells them, or in eight levels of three bits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.arrays import gather
from gpublast.db.hdf5.volume import CheckedArray
from gpublast.kernels.layout import Array

_ZERO = ord("!")
# Illumina's levels: the least Phred score of each, and the score that stands for it.
_FLOORS = np.array([0, 2, 10, 20, 25, 30, 35, 40])
_SCORES = np.array([0, 6, 15, 22, 27, 33, 37, 40], np.uint8)
_LEVEL_OF = bytes(int(_FLOORS[1:].searchsorted(mark - _ZERO, "right")) for mark in range(256))
_STEP = 1 << 20  # qualities that are packed at once


class Coding(NamedTuple):
    dataset: str
    pack: Callable[[Array], Array]
    read: Callable[[CheckedArray, Array, Array], list[bytes]]  # the qualities from each start to its stop


def _pack_levels(marks: Array) -> Array:
    """Eight levels go into three bytes, lowest bits first."""
    packed = np.empty((-(-len(marks) // 8), 3), np.uint8)
    for start in range(0, len(marks), _STEP):
        levels = marks[start : start + _STEP].tobytes().translate(_LEVEL_OF)
        words = np.frombuffer(levels + bytes(-len(levels) % 8), "<u8")
        for shift, mask in ((5, 0x003F003F003F003F), (10, 0x00000FFF00000FFF), (20, 0xFFFFFF)):
            words = (words | words >> shift) & mask
        packed[start // 8 :][: len(words)] = words.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]
    return packed.ravel()


def _read_levels(stored: CheckedArray, starts: Array, stops: Array) -> list[bytes]:
    firsts = starts // 8
    ends = -(-stops // 8)
    packed = gather(stored.ranges(3 * firsts, 3 * ends), 3 * firsts, 3 * ends)
    bits = np.unpackbits(packed, bitorder="little").reshape(-1, 3)
    marks = (_SCORES + _ZERO)[bits[:, 0] | bits[:, 1] << 1 | bits[:, 2] << 2]
    shifts = 8 * ((ends - firsts).cumsum() - ends)
    return _ranges(marks, starts + shifts, stops + shifts)


def _read_marks(stored: CheckedArray, starts: Array, stops: Array) -> list[bytes]:
    return _ranges(stored.ranges(starts, stops), starts, stops)


def _ranges(marks: Array, starts: Array, stops: Array) -> list[bytes]:
    return [marks[start:stop].tobytes() for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]


CODINGS = {
    "binned": Coding("quality_levels", _pack_levels, _read_levels),
    "exact": Coding("qualities", lambda marks: marks, _read_marks),
}
