"""Cut the database, or what an index leaves of it, into the subject ranges that work units scan."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.blast.subjects import Subjects
from gpublast.kernels.layout import Array

LONGEST_SCANNED = 5_000_000  # BLAST+ scores a longer subject in chunks of this length
OVERLAP = 100  # the letters that neighbouring chunks of a long subject or a long query share
_LONG_TRANSLATED = 100_000  # a sequence with more bases has a unit for each frame; no result depends on this


@dataclass(frozen=True)
class SubjectRange:
    """All the subjects of some sequences, or one subject chunk: a part of a long sequence or of one of its frames."""

    numbers: Array
    spans: Array  # as `Subjects` takes them
    lengths: Array  # of the whole sequences
    frames: int  # subjects for each sequence
    ranges: Array | None  # rows of start and stop in the database: if given, words start nowhere else
    offset: int = 0  # where the chunk starts in its subject
    is_subject_chunk: bool = False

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
            yield from _cut(*listed, self.frames, self.ranges, LONGEST_SCANNED * len(rows) * 2)

    def local_ranges(self, starts: Array) -> Array:
        """Return where words may start, among these subjects' own positions."""
        if self.ranges is None:
            return np.array([[0, starts[-1]]])
        owners = (self.spans[:, 0].searchsorted(self.ranges[:, 0], "right") - 1).clip(0)
        local: Array = self.ranges.clip(self.spans[owners, :1], self.spans[owners, 1:]) - self.spans[owners, :1]
        return local + starts[owners, None]


def side_by_side(parts: list[SubjectRange]) -> SubjectRange:
    """Join neighbouring subject ranges, which no index has narrowed, so that they are scanned as one."""
    if len(parts) == 1:
        return parts[0]
    numbers, spans, lengths = map(np.concatenate, zip(*((p.numbers, p.spans, p.lengths) for p in parts), strict=True))
    return SubjectRange(numbers, spans, lengths, parts[0].frames, None)


def joined_where_whole(parts: list[SubjectRange]) -> list[SubjectRange]:
    """Join each run of subject ranges that hold whole sequences, and leave each subject chunk as it is."""
    runs = (
        (is_subject_chunk, list(run))
        for is_subject_chunk, run in itertools.groupby(parts, lambda part: part.is_subject_chunk)
    )
    return [part for is_subject_chunk, run in runs for part in (run if is_subject_chunk else [side_by_side(run)])]


def subject_ranges(subjects: Subjects, letters: int, ranges: Array | None, after: int = 0) -> Iterator[SubjectRange]:
    """Yield subject ranges of about `letters` letters in database order, from all subjects or those with `ranges`.

    A resumed pass gives `after`, the position at which its last subject range ended.
    """
    frames = subjects.frames
    lists = subjects.listed()
    if ranges is not None:
        numbers = subjects.store.subjects_at(ranges[:, 0])
        numbers = numbers[np.diff(numbers, prepend=-1) != 0]
        lists = iter([(numbers, *subjects.spans(numbers))])
    for numbers, spans, lengths in lists:
        rest = slice(int(spans[frames - 1 :: frames, 1].searchsorted(after, "right")) * frames if after else 0, None)
        parts = _cut(numbers[rest], spans[rest], lengths[rest], frames, ranges, letters)
        yield from (part for part in parts if part.end > after)


def _cut(
    numbers: Array, spans: Array, lengths: Array, frames: int, ranges: Array | None, letters: int
) -> Iterator[SubjectRange]:
    is_long = lengths[::frames] > (LONGEST_SCANNED if frames == 1 else _LONG_TRANSLATED)
    before = np.append(0, (spans[:, 1] - spans[:, 0]).cumsum())[::frames]
    long = np.flatnonzero(is_long)
    even = before.searchsorted(np.linspace(0, before[-1], -(-before[-1] // letters) + 1).astype(np.int64))
    for first, stop in itertools.pairwise(sorted({*even.tolist(), *long.tolist(), *(long + 1).tolist()})):
        for rows, offset, chunk in _chunks(spans, range(first * frames, stop * frames), is_long[first]):
            within = None if ranges is None else _overlapping(ranges, chunk[0, 0], chunk[-1, 1])
            if within is None or len(within):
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


def _overlapping(ranges: Array, start: int, stop: int) -> Array:
    return ranges[ranges[:, 1].searchsorted(start, "right") : ranges[:, 0].searchsorted(stop)]
