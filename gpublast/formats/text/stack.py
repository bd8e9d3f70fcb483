"""A stack is the multiple alignment that formats 1 to 4 show: a query, and below it a row for each HSP."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import Hit
from gpublast.formats.fields.alignments import with_own_hyphens
from gpublast.kernels.layout import Array

_GAP = re.compile("-+")
_HYPHEN = ord("-")


class Row(NamedTuple):
    label: str
    column: int  # of its first letter
    letters: str  # one for each column, or a hyphen
    inserts: list[tuple[int, str]]  # letters that have no columns, and the column that they come before
    start: int  # the position of its first letter in its sequence
    end: int
    stride: int  # from the position of one letter to that of the next


def subject_row(label: str, hit: Hit, column: int, codon: int) -> Row:
    """Lay an HSP's subject along the query's letters, from this column. The letters that face a gap become inserts."""
    subject = with_own_hyphens(hit)
    gaps = [gap.span() for gap in _GAP.finditer(hit.query_aligned)]
    edges = [0, *itertools.chain.from_iterable(gaps), len(subject)]
    pieces = [subject[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    letters = "".join(pieces)
    inserts: dict[int, str] = {}
    for (start, stop), place in zip(gaps, itertools.accumulate(map(len, pieces)), strict=False):
        deletion = _GAP.match(letters, place)  # an insert stands just before the subject's next letter
        before = column + (deletion.end() if deletion else place)
        inserts[before] = inserts.get(before, "") + subject[start:stop]
    stride = codon if hit.subject_start <= hit.subject_end else -codon
    return Row(label, column, letters, list(inserts.items()), hit.subject_start, hit.subject_end, stride)


def longest_ungapped(hit: Hit) -> int:
    """Return the length of an HSP's longest stretch with no gap. BLAST+ orders a subject's rows by it."""
    if not hit.gaps:
        return hit.length
    gaps = sorted(gap.span() for row in (hit.query_aligned, hit.subject_aligned) for gap in _GAP.finditer(row))
    edges = [0, *itertools.chain.from_iterable(gaps), hit.length]
    return max(stop - start for start, stop in zip(edges[::2], edges[1::2], strict=True))


def flattened(rows: list[Row], require: Callable[[int], None]) -> list[Row]:
    """Give columns to the inserts. Those at one place start together, and the other rows have hyphens there.

    `require` is first told how many letters and hyphens that adds, so that it can refuse them.
    """
    widths = np.zeros(len(rows[0].letters) + 1, np.int64)
    for row in rows:
        for before, letters in row.inserts:
            widths[before] = max(widths[before], len(letters))
    added = widths.cumsum()
    require(sum(int(added[row.column + len(row.letters)] - added[row.column]) for row in rows))
    columns = added + np.arange(len(widths))
    return [_spread(row, columns, widths) for row in rows]


def _spread(row: Row, columns: Array, widths: Array) -> Row:
    own = columns[row.column : row.column + len(row.letters)]
    placed = [(int(columns[before] - widths[before]), letters) for before, letters in row.inserts]
    first = min([int(own[0]), *(start for start, _ in placed)])
    stop = max([int(own[-1]) + 1, *(start + len(letters) for start, letters in placed)])
    spread = np.full(stop - first, _HYPHEN, np.uint8)
    spread[own - first] = _as_array(row.letters)
    for start, letters in placed:
        spread[start - first : start - first + len(letters)] = _as_array(letters)
    return row._replace(column=first, letters=spread.tobytes().decode(), inserts=[])


def dotted(row: Row, query: Row) -> Row:
    """Put a dot for each letter that is the same as the query's."""
    letters = _as_array(row.letters)
    above = _as_array(query.letters[row.column : row.column + len(letters)].ljust(len(letters)))
    is_same = (letters == above) & (letters >= ord("A"))
    return row._replace(letters=np.where(is_same, np.uint8(ord(".")), letters).tobytes().decode())


def with_masks(rows: list[Row], runs: Array) -> list[Row]:
    """Show one subject's masked runs in lower case, in its rows.

    BLAST+ finds a run's columns in the first row that meets it, and lowers those columns in every row.
    """
    spans = []
    for row in rows:
        low, high = sorted([row.start - 1, row.end - 1])
        is_met = (runs[:, 0] <= high) & (runs[:, 1] >= low)
        if is_met.any():
            places = abs(runs[is_met].clip(low, high) - (row.start - 1))
            spans += np.sort(_columns_of_letters(row)[places]).tolist()
            runs = runs[~is_met]
    return [_lowered(row, spans) for row in rows] if spans else rows


def _columns_of_letters(row: Row) -> Array:
    """An insert's letters take the column on the side of the subject's start."""
    columns = row.column + np.flatnonzero(_as_array(row.letters) != _HYPHEN)
    inserted = [before - (row.stride > 0) for before, letters in row.inserts for _ in letters]
    return np.sort(np.append(columns, np.array(inserted, np.int64)))


def _lowered(row: Row, spans: Iterable[list[int]]) -> Row:
    letters = bytearray(row.letters.encode())
    for first, last in spans:
        span = slice(max(first - row.column, 0), max(last + 1 - row.column, 0))
        letters[span] = letters[span].lower()
    return row._replace(letters=letters.decode())


def _as_array(letters: str) -> Array:
    return np.frombuffer(letters.encode(), np.uint8)
