"""Cut the database, or what an index leaves of it, into the slices that work units scan."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import Array
from gpublast.runtime.units import Unit

LONGEST_SCANNED = 5_000_000  # BLAST+ scores a longer subject in pieces of this length, whatever the chunk size
OVERLAP = 100  # of the pieces of a long subject, and of a long query


@dataclass(frozen=True)
class Slice:
    """Whole subjects, or one piece of a long one."""

    numbers: Array
    spans: Array  # as the store takes them
    lengths: Array  # of the whole subjects
    offset: int  # where the piece starts in its subject
    ranges: Array | None  # rows of start and stop in the database: if given, words start nowhere else

    @property
    def is_piece(self) -> bool:
        return bool(self.lengths[0] > LONGEST_SCANNED)

    def unit(self, pass_number: int) -> Unit:
        """What an index leaves differs from pass to pass, so it gets no key."""
        key = (int(self.spans[0, 0]), int(self.spans[-1, 1])) if self.ranges is None else None
        letters = key[1] - key[0] if key else int((self.spans[:, 1] - self.spans[:, 0]).sum())
        return Unit(letters, key, pass_number, can_split=len(self.numbers) > 1)

    def split(self, parts: int) -> Iterator["Slice"]:
        """By subjects and not by letters, so that each part is smaller than the whole."""
        for rows in np.array_split(np.arange(len(self.numbers)), min(parts, len(self.numbers))):
            yield from _cut(self.numbers[rows], self.spans[rows], self.ranges, LONGEST_SCANNED * len(rows) * 2)

    def local_ranges(self, starts: Array) -> Array:
        """Where words may start, among these subjects' own positions."""
        if self.ranges is None:
            return np.array([[0, starts[-1]]])
        owners = (self.spans[:, 0].searchsorted(self.ranges[:, 0], "right") - 1).clip(0)
        local: Array = self.ranges.clip(self.spans[owners, :1], self.spans[owners, 1:]) - self.spans[owners, :1]
        return local + starts[owners, None]


def slices(store: Store, letters: int, ranges: Array | None) -> Iterator[Slice]:
    """Slices of about this size in database order: of all subjects, or of those that hold these ranges."""
    if ranges is not None:
        numbers = store.subjects_at(ranges[:, 0])
        numbers = numbers[np.diff(numbers, prepend=-1) != 0]
        yield from _cut(numbers, store.spans(numbers), ranges, letters)
        return
    for chunk, (first, stop) in enumerate(itertools.pairwise(store.first_sequences)):
        offsets = store.offsets(chunk)
        yield from _cut(np.arange(first, stop), np.column_stack([offsets[:-1], offsets[1:]]), None, letters)


def _cut(numbers: Array, spans: Array, ranges: Array | None, letters: int) -> Iterator[Slice]:
    lengths = spans[:, 1] - spans[:, 0] - 1
    before, long = np.append(0, (lengths + 1).cumsum()), np.flatnonzero(lengths > LONGEST_SCANNED)
    even = before.searchsorted(np.linspace(0, before[-1], -(-before[-1] // letters) + 1).astype(np.int64))
    for part in itertools.starmap(
        slice, itertools.pairwise(sorted({*even.tolist(), *long.tolist(), *(long + 1).tolist()}))
    ):
        for offset, piece in _pieces(spans[part]):
            within = None if ranges is None else _overlapping(ranges, piece[0, 0], piece[-1, 1])
            if within is None or len(within):
                yield Slice(numbers[part], piece, lengths[part], offset, within)


def _pieces(spans: Array) -> Iterator[tuple[int, Array]]:
    start, stop = spans[0].tolist()
    if stop - start - 1 <= LONGEST_SCANNED:
        yield 0, spans
        return
    for offset in range(0, stop - start - 1 - OVERLAP, LONGEST_SCANNED - OVERLAP):
        yield offset, np.array([[start + offset, min(start + offset + LONGEST_SCANNED + 1, stop)]])


def _overlapping(ranges: Array, start: int, stop: int) -> Array:
    return ranges[ranges[:, 1].searchsorted(start, "right") : ranges[:, 0].searchsorted(stop)]
