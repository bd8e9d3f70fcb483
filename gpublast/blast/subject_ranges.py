"""Cut the database, or what an index leaves of it, into the subject ranges that work units scan."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpublast.blast.subjects import Subjects, merged
from gpublast.db.store import Store
from gpublast.kernels.layout import Array, Packed, packed_words

if TYPE_CHECKING:
    from gpublast.blast.stages.pruning.floors import Floors

LONGEST_SCANNED = 5_000_000  # BLAST+ scores a longer subject in chunks of this length
OVERLAP = 100  # the letters that neighbouring chunks of a long subject or a long query share
_MOST_IN_WINDOWS = 0.25  # of a subject range; past this share it is quicker to read it all
_LONG_TRANSLATED = 100_000  # a sequence with more bases has a unit for each frame; no result depends on this


class Narrowing(NamedTuple):
    """What an index leaves of the database."""

    ranges: Array  # rows of start and stop in the database: words start nowhere else
    reach: int | None  # if given, no letter is looked at that lies further than this from a range

    def within(self, start: int, stop: int) -> "Narrowing":
        """Keep the ranges that overlap these positions."""
        rows = slice(self.ranges[:, 1].searchsorted(start, "right"), self.ranges[:, 0].searchsorted(stop))
        return Narrowing(self.ranges[rows], self.reach)


@dataclass(frozen=True, eq=False, repr=False)
class SubjectRange:
    """All the subjects of some sequences, or one subject chunk: a part of a long sequence or of one of its frames."""

    numbers: Array
    spans: Array  # as `Subjects` takes them
    lengths: Array  # of the whole sequences
    frames: int  # subjects for each sequence
    narrowing: Narrowing | None
    offset: int = 0  # where the chunk starts in its subject
    is_subject_chunk: bool = False
    unmasked: Array | None = None  # rows of start and stop among these subjects: if given, each word lies within one
    floors: "Floors | None" = None  # if given, a subject that cannot reach a query's floor may be skipped for it

    @property
    def end(self) -> int:
        return int(self.spans[-1, 1])

    @property
    def letters(self) -> int:
        """The number of letters, counting the sentinels."""
        return int((self.spans[:, 1] - self.spans[:, 0]).sum())

    @property
    def can_split(self) -> bool:
        return len(self.numbers) > self.frames

    def split(self, parts: int) -> Iterator["SubjectRange"]:
        """Split it by sequences and not by letters, so that each part is smaller than the whole."""
        sequences = np.arange(len(self.numbers)).reshape(-1, self.frames)
        for rows in map(np.ravel, np.array_split(sequences, min(parts, len(sequences)))):
            listed = self.numbers[rows], self.spans[rows], self.lengths[rows]
            for part in _cut(*listed, self.frames, self.narrowing, LONGEST_SCANNED * len(rows) * 2):
                yield replace(part, floors=self.floors)

    def local_ranges(self, starts: Array) -> Array:
        """Return where words may start, among these subjects' own positions."""
        if self.narrowing is None:
            return np.array([[0, starts[-1]]])
        ranges, owners = self._clipped(self.narrowing.ranges, 0)
        local: Array = ranges + (starts[owners] - self.spans[owners, 0])[:, None]
        return local

    @property
    def letters_read(self) -> int:
        """The number of letters that `packed` reads."""
        spans = self.spans if self._windows is None else self._windows[0]
        return int((spans[:, 1] - spans[:, 0] - 1).sum())

    def packed(self, store: Store) -> Packed:
        """Read the bases. Where an index leaves little of the subjects, those that nothing can reach are left zero."""
        if self._windows is None:
            return store.read_packed(self.spans)
        from gpublast.kernels.cpu.util.twobit import gather_bases

        windows, owners = self._windows
        read = store.read_packed(windows)
        starts = np.append(0, (self.spans[:, 1] - self.spans[:, 0]).cumsum())
        places = windows[:, 0] + starts[owners] - self.spans[owners, 0]
        source = read.words[1:].astype(">u8").view(np.uint8)
        source.flags.writeable = False
        words = packed_words(int(starts[-1]))
        gather_bases(source, np.column_stack([read.starts[:-1], read.starts[1:], places]), words)
        return Packed(words, starts)

    @functools.cached_property
    def _windows(self) -> tuple[Array, Array] | None:
        """The spans that an extension can reach and the subject of each, unless they are much of the whole."""
        if self.narrowing is None or self.narrowing.reach is None:
            return None
        spans, owners = self._clipped(self.narrowing.ranges, self.narrowing.reach)
        windows, which = merged(spans[:, 0], spans[:, 1])
        if (windows[:, 1] - windows[:, 0]).sum() > _MOST_IN_WINDOWS * self.letters:
            return None
        return windows, owners[which.searchsorted(np.arange(len(windows)))]

    def _clipped(self, ranges: Array, margin: int) -> tuple[Array, Array]:
        """Widen these ranges as far as their subjects' spans allow. Return them, and the subject of each."""
        owners = (self.spans[:, 0].searchsorted(ranges[:, 0], "right") - 1).clip(0)
        return (ranges + np.array([-margin, margin])).clip(self.spans[owners, :1], self.spans[owners, 1:]), owners


def side_by_side(parts: list[SubjectRange]) -> SubjectRange:
    """Join neighbouring subject ranges, which no index has narrowed, so that they are scanned as one."""
    if len(parts) == 1:
        return parts[0]
    numbers, spans, lengths = map(np.concatenate, zip(*((p.numbers, p.spans, p.lengths) for p in parts), strict=True))
    floors = None if any(part.is_subject_chunk for part in parts) else parts[-1].floors  # a chunk is no whole subject
    return SubjectRange(numbers, spans, lengths, parts[0].frames, None, floors=floors)


def joined_where_whole(parts: list[SubjectRange]) -> list[SubjectRange]:
    """Join each run of subject ranges that hold whole sequences, and leave each subject chunk as it is."""
    runs = (
        (is_subject_chunk, list(run))
        for is_subject_chunk, run in itertools.groupby(parts, lambda part: part.is_subject_chunk)
    )
    return [part for is_subject_chunk, run in runs for part in (run if is_subject_chunk else [side_by_side(run)])]


def subject_ranges(
    subjects: Subjects, letters: int, narrowing: Narrowing | None, after: int = 0
) -> Iterator[SubjectRange]:
    """Yield subject ranges of about `letters` letters in database order, from all subjects or those that an index left.

    A resumed pass gives `after`, the position at which its last subject range ended.
    """
    frames = subjects.frames
    lists = subjects.listed()
    if narrowing:
        numbers = subjects.store.subjects_at(narrowing.ranges[:, 0])
        numbers = numbers[np.diff(numbers, prepend=-1) != 0]
        lists = iter([(numbers, *subjects.spans(numbers))])
    for numbers, spans, lengths in lists:
        rest = slice(int(spans[frames - 1 :: frames, 1].searchsorted(after, "right")) * frames if after else 0, None)
        parts = _cut(numbers[rest], spans[rest], lengths[rest], frames, narrowing, letters)
        yield from (part for part in parts if part.end > after)


def ranges_of(subjects: Subjects, numbers: Array, letters: int) -> Iterator[SubjectRange]:
    """Yield subject ranges of about `letters` letters, which have just these subjects."""
    return _cut(numbers, *subjects.spans(numbers), subjects.frames, None, letters)


def _cut(
    numbers: Array, spans: Array, lengths: Array, frames: int, narrowing: Narrowing | None, letters: int
) -> Iterator[SubjectRange]:
    is_long = lengths[::frames] > (LONGEST_SCANNED if frames == 1 else _LONG_TRANSLATED)
    before = np.append(0, (spans[:, 1] - spans[:, 0]).cumsum())[::frames]
    long = np.flatnonzero(is_long)
    even = before.searchsorted(np.linspace(0, before[-1], -(-before[-1] // letters) + 1).astype(np.int64))
    for first, stop in itertools.pairwise(sorted({*even.tolist(), *long.tolist(), *(long + 1).tolist()})):
        for rows, offset, chunk in _chunks(spans, range(first * frames, stop * frames), is_long[first]):
            within = narrowing.within(chunk[0, 0], chunk[-1, 1]) if narrowing else None
            if within is None or len(within.ranges):
                yield SubjectRange(numbers[rows], chunk, lengths[rows], frames, within, offset, bool(is_long[first]))


def _chunks(spans: Array, rows: range, is_long: bool) -> Iterator[tuple[slice, int, Array]]:
    if not is_long:
        yield slice(rows.start, rows.stop), 0, spans[rows.start : rows.stop]
        return
    for row in rows:
        start, stop = spans[row].tolist()
        for offset in range(0, stop - start - 1 - OVERLAP, LONGEST_SCANNED - OVERLAP):
            span = [start + offset, min(start + offset + LONGEST_SCANNED + 1, stop)]
            yield slice(row, row + 1), offset, np.array([span])
