"""How a chunk stores letter codes: protein at a byte each, and DNA at two bits with its ambiguity codes aside."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.database.volume import CheckedArray
from gpublast.kernels.layout import Array

_BASES = np.array([1, 2, 4, 8], np.uint8)  # the codes of A, C, G and T
_TO_BITS = bytes(max(code & -code, 1).bit_length() - 1 & 3 for code in range(256))  # the first base that a code may be
_AMBIGUOUS = bytes(0 if code in _BASES else code for code in range(256))
_UNPACKED = _BASES[np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3]


class Packing(NamedTuple):
    pack: Callable[[Array], dict[str, Array]]
    unpack: Callable[[Callable[[str], CheckedArray], int, int], Array]  # a range of positions, from a chunk's arrays


def _pack_dna(codes: Array) -> dict[str, Array]:
    text = codes.tobytes()
    bits = np.frombuffer((text + bytes(-len(text) % 4)).translate(_TO_BITS), np.uint8)
    packed = bits[0::4] << 6 | bits[1::4] << 4 | bits[2::4] << 2 | bits[3::4]
    del bits
    ambiguous = np.frombuffer(b"\0" + text.translate(_AMBIGUOUS) + b"\0", np.uint8)
    edges = np.flatnonzero(ambiguous[1:] != ambiguous[:-1])
    runs = np.column_stack([edges[:-1], edges[1:], ambiguous[edges[:-1] + 1]])
    return {"letters": packed, "ambiguities": runs[runs[:, 2] != 0].astype("<i4")}


def _unpack_dna(array: Callable[[str], CheckedArray], start: int, stop: int) -> Array:
    """Two bits have no room for a sentinel, so its position comes back as an A."""
    codes: Array = _UNPACKED[array("letters").read(start // 4, -(-stop // 4))].ravel()[start % 4 :][: stop - start]
    runs = array("ambiguities").whole()
    for first, end, code in runs[runs[:, 1].searchsorted(start, "right") : runs[:, 0].searchsorted(stop)].tolist():
        codes[max(first - start, 0) : end - start] = code
    return codes


PACKINGS = {
    "protein": Packing(lambda codes: {"letters": codes}, lambda array, *at: array("letters").read(*at)),
    "dna": Packing(_pack_dna, _unpack_dna),
}
