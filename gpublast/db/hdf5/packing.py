"""How a chunk stores letter codes: protein and text at a byte each, and DNA at two bits with ambiguities aside."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gpublast.arrays import gather, spread
from gpublast.db.chunks import StoredChunk
from gpublast.kernels.layout import SENTINEL, Array, Packed, Sequences, packed_words

_STEP = 1 << 22  # positions that are packed at once
_AMBIGUOUS = bytes(code & 15 if (code & 15).bit_count() > 1 else 0 for code in range(256))


class LetterShare(NamedTuple):
    """What one chunk holds of the wanted sequences."""

    chunk: StoredChunk
    pieces: Array  # rows of start and stop in the chunk, and where the piece goes among the wanted letters


class Packing(NamedTuple):
    # From the codes of whole records, in pieces, and their starts, to the bytes that `pack` takes.
    mark: Callable[[Iterable[Array], Array], Iterable[Array]]
    pack: Callable[[Array], dict[str, Array]]
    unpack: Callable[[list[LetterShare], Array], Sequences]  # given where each wanted sequence starts


def _unpack_bytes(shares: list[LetterShare], starts: Array) -> Sequences:
    """Neighbours in one chunk come back as a view of the volume."""
    parts = [chunk.letters(pieces) for chunk, pieces in shares]
    letters = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if any(b.pieces[0, 2] < a.pieces[-1, 2] for a, b in itertools.pairwise(shares)):  # spans overlap at a chunk's edge
        begins, ends, places = np.concatenate([pieces for _, pieces in shares]).T
        order = places.argsort(kind="stable")
        stops = (ends - begins).cumsum()
        letters = gather(letters, (stops - (ends - begins))[order], stops[order])
    if letters[starts[1:] - 1].any():  # parts of sequences
        letters = letters.copy()
        letters[starts[1:] - 1] = SENTINEL
    return Sequences(letters, starts)


def _mark_dna(pieces: Iterable[Array], starts: Array) -> Iterable[Array]:
    from gpublast.kernels.cpu.util.twobit import with_bases  # only DNA needs numba to be formatted

    return with_bases(pieces, starts)


def _pack_dna(marked: Array) -> dict[str, Array]:
    packed = np.empty(-(-len(marked) // 4), np.uint8)
    edges = []
    for start in range(0, len(marked), _STEP):
        text = marked[start : start + _STEP].tobytes()
        fours = np.frombuffer(text + bytes(-len(text) % 4), "<u4") >> 4 & 0x03030303
        packed[start // 4 :][: len(fours)] = fours * 0x40100401 >> 24
        ambiguous = np.frombuffer((marked[max(start - 1, 0) : start].tobytes() or b"\0") + text, np.uint8)
        ambiguous = np.frombuffer(ambiguous.tobytes().translate(_AMBIGUOUS), np.uint8)
        edges.append(start + np.flatnonzero(ambiguous[1:] != ambiguous[:-1]))
    starts = np.concatenate(edges)
    codes = np.frombuffer(_AMBIGUOUS, np.uint8)[marked[starts]]
    runs = np.column_stack([starts, np.append(starts, len(marked))[1:], codes])
    return {"letters": packed, "ambiguities": runs[codes != 0].astype("<i4")}


def moved_pieces(pieces: Array, places: Array) -> Array:
    """Return these pieces of packed bases, for a copy in which the first byte of each lies at its place."""
    shifts = 4 * (places - pieces[:, 0] // 4)
    moved: Array = pieces + shifts[:, None] * [1, 1, 0]
    return moved


def gather_packed(shares: list[LetterShare], starts: Array) -> Packed:
    """The bases that seeding sees."""
    from gpublast.kernels.cpu.util.twobit import gather_bases

    words = packed_words(int(starts[-1]))
    for chunk, pieces in shares:
        gather_bases(*chunk.bases(pieces), words)
    return Packed(words, starts)


def placed_runs(runs: Array, pieces: Array) -> Array:
    """Cut runs of ambiguity codes to these pieces, and move them to where the pieces go."""
    firsts = runs[:, 1].searchsorted(pieces[:, 0], "right")
    ends = runs[:, 0].searchsorted(pieces[:, 1])
    starts, stops, codes = runs[spread(firsts, ends)].T
    low, high, place = pieces.repeat(ends - firsts, axis=0).T
    return np.column_stack([np.maximum(starts, low) + place - low, np.minimum(stops, high) + place - low, codes])


def _unpack_dna(shares: list[LetterShare], starts: Array) -> Sequences:
    from gpublast.kernels.cpu.util.twobit import restore_ambiguities, unpack

    sequences = unpack(gather_packed(shares, starts), np.ones(len(starts) - 1, bool))
    for chunk, pieces in shares:
        restore_ambiguities(*chunk.ambiguities(pieces), sequences.letters)
    sequences.letters[starts[1:] - 1] = SENTINEL
    return sequences


_BYTES = Packing(lambda pieces, _: pieces, lambda codes: {"letters": codes}, _unpack_bytes)
PACKINGS = {"protein": _BYTES, "dna": Packing(_mark_dna, _pack_dna, _unpack_dna), "text": _BYTES}
