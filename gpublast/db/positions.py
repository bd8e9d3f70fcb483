"""Where sequences lie: as their files have them, or end to end."""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpublast.arrays import spread
from gpublast.db.chunks import StoredChunk
from gpublast.db.hdf5.packing import LetterShare
from gpublast.kernels.layout import Array


class FilePositions:
    """The chunks' own positions, one chunk after another. There may be gaps between sequences."""

    def __init__(self, chunks: Sequence[StoredChunk]) -> None:
        self._chunks = chunks
        self.first_sequences = np.cumsum([0, *(chunk.sequences for chunk in chunks)])
        self.firsts = np.cumsum([0, *(chunk.positions for chunk in chunks)])  # of each chunk, and then the total
        self._edges: list[int] = self.firsts.tolist()

    def by_chunk(self, numbers: Array) -> Iterator[tuple[int, Array]]:
        """Yield each chunk's place, and its own numbers for its share of these."""
        for chunk, part in _shares_of(self.first_sequences, numbers):
            yield chunk, np.subtract(numbers[part], self.first_sequences[chunk], dtype=np.int64)

    def offsets(self, chunk: int) -> Array:
        return self._chunks[chunk].offsets(int(self.firsts[chunk]))

    def spans(self, numbers: Array) -> Array:
        return _joined([self._chunks[at].spans(local) + self.firsts[at] for at, local in self.by_chunk(numbers)])

    def subjects_at(self, positions: Array) -> Array:
        numbers = np.empty(len(positions), np.int64)
        for at, part in _shares_of(self.firsts, positions):
            numbers[part] = self.first_sequences[at] + self._chunks[at].owners(positions[part] - self.firsts[at])
        return numbers

    def shares(self, spans: Array, starts: Array) -> list[LetterShare]:
        """Spans that touch are joined. `starts` has the place of each among the wanted letters."""
        is_apart = spans[1:, 0] != spans[:-1, 1]
        if 2 * np.count_nonzero(is_apart) > len(spans):  # too few touch for that to pay
            return self.cut(spans[:, 0], spans[:, 1], starts[:-1])
        firsts = np.flatnonzero(np.append(True, is_apart))
        return self.cut(spans[firsts, 0], spans[np.append(firsts[1:], len(spans)) - 1, 1], starts[firsts])

    def cut(self, begins: Array, ends: Array, places: Array) -> list[LetterShare]:
        """Cut these ranges at the chunks' edges."""
        first = bisect.bisect(self._edges, begins[0]) - 1
        edges = self._edges[first : bisect.bisect_left(self._edges, ends[-1]) + 1]
        firsts = ends.searchsorted(edges, "right").tolist()
        stops = begins.searchsorted(edges[1:]).tolist()
        ranges = np.column_stack([begins, ends, places])
        shares = []
        for at, (low, high) in enumerate(itertools.pairwise(edges)):
            if firsts[at] < stops[at]:
                pieces = ranges[firsts[at] : stops[at]] - [low, low, 0]
                if pieces[0, 0] < 0 or pieces[-1, 1] > high - low:
                    pieces[:, ::2] -= np.minimum(pieces[:, :1], 0)
                    np.minimum(pieces[:, 1], high - low, out=pieces[:, 1])
                shares.append(LetterShare(self._chunks[first + at], pieces))
        return shares


class DensePositions:
    """Positions with the gaps closed. A chunk is measured at its first use, and then takes 8 bytes a sequence."""

    def __init__(self, chunks: Sequence[StoredChunk], files: FilePositions, is_dna: bool) -> None:
        self._chunks = chunks
        self._files = files
        self._is_dna = is_dna
        self._tables: dict[int, Array] = {}

    @functools.cached_property
    def firsts(self) -> Array:
        sizes = (chunk.dense_positions or self._table(at)[-1] for at, chunk in enumerate(self._chunks))
        return np.cumsum([0, *sizes])

    def _table(self, at: int) -> Array:
        if at not in self._tables:
            self._tables[at] = self._chunks[at].dense_offsets()
        return self._tables[at]

    def offsets(self, chunk: int) -> Array:
        offsets: Array = self._table(chunk) + self.firsts[chunk]
        return offsets

    def spans(self, numbers: Array) -> Array:
        parts = self._files.by_chunk(numbers)
        return _joined([self._table(at)[local[:, None] + [0, 1]] + self.firsts[at] for at, local in parts])

    def subjects_at(self, positions: Array) -> Array:
        numbers = np.empty(len(positions), np.int64)
        for at, part in _shares_of(self.firsts, positions):
            local = self._table(at).searchsorted(positions[part] - self.firsts[at], "right") - 1
            numbers[part] = self._files.first_sequences[at] + local
        return numbers

    def shares(self, spans: Array, starts: Array) -> list[LetterShare]:
        """Spans are cut between sequences, and moved to where those lie. DNA leaves its sentinels out."""
        firsts = self.subjects_at(spans[:, 0])
        stops = self.subjects_at(np.minimum(spans[:, 1], self.firsts[-1]) - 1) + 1
        numbers = spread(firsts, stops)
        low, high = spans.repeat(stops - firsts, axis=0).T
        dense = self.spans(numbers)
        begins = np.maximum(low, dense[:, 0])
        ends = np.minimum(high, dense[:, 1] - self._is_dna)
        places = starts[:-1].repeat(stops - firsts) + begins - low
        shifts = self._files.spans(numbers)[:, 0] - dense[:, 0]
        taken = np.flatnonzero(begins < ends)
        return self._files.cut((begins + shifts)[taken], (ends + shifts)[taken], places[taken]) if len(taken) else []


def _shares_of(firsts: Array, values: Array) -> Iterator[tuple[int, slice]]:
    """Yield each of the ranges that start at `firsts` and hold some of these values, and which values it holds."""
    if len(values):
        low, high = firsts.searchsorted(values[[0, -1]], "right").tolist()
        edges = [0, *values.searchsorted(firsts[low:high]).tolist(), len(values)]
        for at, (start, stop) in enumerate(itertools.pairwise(edges), low - 1):
            if start < stop:
                yield at, slice(start, stop)


def _joined(spans: list[Array]) -> Array:
    return spans[0] if len(spans) == 1 else np.concatenate([np.empty((0, 2), np.int64), *spans])
