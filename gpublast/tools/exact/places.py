"""A batch's places in the database, as BED or as Python objects."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpublast.db.store import Store
from gpublast.kernels.cpu.util.rows import NUMBER, first_words, write_rows
from gpublast.kernels.layout import Array
from gpublast.output import FORMULA_STARTS, as_cell
from gpublast.seqio.patterns import Patterns

_LONGEST_NAME = 255  # in BED


@dataclass(frozen=True)
class Occurrences:
    """Where one pattern occurs. `count` is the whole number, even if the limit has cut `places` short."""

    name: str
    pattern: str
    count: int
    places: list[tuple[str, int, int, str]]  # as in BED: the sequence's id, start from 0, end, and "+" or "-"


@dataclass(frozen=True)
class _Words:
    text: bytes
    ranges: Array  # [start or end, word]

    def __getitem__(self, number: int) -> str:
        return self.text[self.ranges[0, number] : self.ranges[1, number]].decode(errors="surrogateescape")

    def or_numbered(self, is_unfit: Array, prefix: bytes, numbers: Array) -> "_Words":
        """With the prefix and its number in place of each unfit word."""
        if not is_unfit.any():
            return self
        cells = np.empty((2, 2, is_unfit.sum()), np.int64)
        cells[0, 0], cells[0, 1], cells[1, 0], cells[1, 1] = 0, len(prefix), numbers[is_unfit], NUMBER
        return self._with(is_unfit, write_rows(cells, prefix, b""))

    def as_cells(self) -> "_Words":
        """Return the words with an apostrophe before each that a spreadsheet would run. None may be empty."""
        is_doubtful = np.isin(np.frombuffer(self.text, np.uint8)[self.ranges[0]], list(FORMULA_STARTS))
        if not is_doubtful.any():
            return self
        lines = "".join(f"{as_cell(self[number])}\n" for number in np.flatnonzero(is_doubtful).tolist())
        return self._with(is_doubtful, lines.encode(errors="surrogateescape"))

    def _with(self, is_replaced: Array, lines: bytes) -> "_Words":
        spares = _ids(lines, int(is_replaced.sum()))
        ranges = self.ranges.copy()
        ranges[:, is_replaced] = spares.ranges + len(self.text)
        return _Words(self.text + spares.text, ranges)


def _ids(titles: bytes, count: int) -> _Words:
    return _Words(titles, first_words(titles, count)[:, :2].T)


@dataclass(frozen=True)
class Places:
    store: Store
    patterns: Patterns
    counts: Array  # for each pattern
    owners: Array  # each place's pattern, in order
    positions: Array
    strands: Array  # 1 for minus

    def name(self, pattern: int) -> str:
        return self._names[pattern]

    def bed(self) -> bytes:
        ids, subjects, starts, ends = self._intervals()
        ids = ids.as_cells()
        names = self._names.as_cells()
        cells = np.full((6, 2, len(starts)), NUMBER, np.int64)
        signs = len(ids.text) + len(names.text) + self.strands
        cells[0] = ids.ranges[:, subjects]
        cells[1, 0] = starts
        cells[2, 0] = ends
        cells[3], cells[4, 0], cells[5] = names.ranges[:, self.owners] + len(ids.text), 0, (signs, signs + 1)
        return write_rows(cells, ids.text + names.text + b"+-", b"\t") if len(starts) else b""

    def occurrences(self) -> Iterator[Occurrences]:
        ids, subjects, starts, ends = self._intervals()
        spelled = np.array([ids[number] for number in range(ids.ranges.shape[1])], object)[subjects]
        columns = spelled, starts, ends, np.array(["+", "-"])[self.strands]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        sizes = np.bincount(self.owners, minlength=len(self.patterns)).tolist()
        for number, (pattern, total) in enumerate(zip(self.patterns.spellings(), self.counts.tolist(), strict=True)):
            yield Occurrences(self.name(number), pattern, total, list(itertools.islice(rows, sizes[number])))

    @cached_property
    def _names(self) -> _Words:
        """A pattern's id; or else the pattern itself, if BED allows it; or else its number."""
        letters = self.patterns.letters
        starts = self.patterns.codes.starts
        count = len(self.patterns)
        titles = self.patterns.titles or b"\n" * count
        ids = _ids(titles, count).ranges
        sizes = np.diff(starts) - 1
        has_id = ids[1] > ids[0]
        names = _Words(titles + letters, np.where(has_id, ids, np.stack([starts[:-1], starts[1:] - 1]) + len(titles)))
        unprintable = np.flatnonzero(np.frombuffer(letters, np.uint8) - ord("!") > ord("~") - ord("!"))
        is_unfit = (np.diff(unprintable.searchsorted(starts)) > 1) | (sizes == 0) | (sizes > _LONGEST_NAME)
        return names.or_numbered(is_unfit & ~has_id, b"Pattern_", self.patterns.first + np.arange(count))

    def _intervals(self) -> tuple[_Words, Array, Array, Array]:
        """The ids of the sequences that have places; and each place's entry among those, its start and its end."""
        order = self.positions.argsort()
        subjects = np.empty(len(self.positions), np.int64)
        numbers, subjects[order] = np.unique(self.store.subjects_at(self.positions[order]), return_inverse=True)
        ids = _ids(self.store.title_lines(numbers), len(numbers))
        starts = self.positions - self.store.spans(numbers)[subjects, 0]
        ends = starts + np.diff(self.patterns.codes.starts)[self.owners] - 1
        return ids.or_numbered(ids.ranges[0] == ids.ranges[1], b"Subject_", numbers + 1), subjects, starts, ends
