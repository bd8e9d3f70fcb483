"""How much of a query the alignments to one subject cover, for each row of a round."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.hsp import joined
from gpublast.blast.results import ResultBlock
from gpublast.kernels.layout import SENTINEL, Array

_Span = tuple[int, int]  # with both ends


def percent_of(letters: Array, lengths: Array) -> Array:
    percent = 100.0 * letters / lengths
    return np.where(percent < 99, percent + 0.5, percent).astype(np.int64)


def subject_coverages(found: ResultBlock) -> Array:
    whole, runs = found.runs
    return whole.covered.take(runs)


def pair_coverages(table: Array, owners: Array) -> Array:
    """`owners` numbers each row's query."""
    spans, letters = table[["query_start", "query_end"]].tolist(), np.empty(len(table), np.int64)
    for first, stop in _subjects(table, owners):
        letters[first:stop] = _covered((min(span), max(span)) for span in spans[first:stop])
    return letters


def unique_coverages(found: ResultBlock) -> Array:
    """A subject's letter counts only in the first alignment that has it."""
    letters = np.empty(len(found.table), np.int64)
    for first, stop in _subjects(found.table, found.owners):
        taken: list[_Span] = []
        spans: list[_Span] = []
        for row, column in zip(found.table[first:stop], found.columns[first:stop].tolist(), strict=True):
            start, end = int(row["subject_start"]), int(row["subject_end"])
            fresh = list(_without(min(start, end), max(start, end), taken))
            has_query, has_subject = found.rows[:, column : column + row["length"]] != SENTINEL
            facing = (row["query_start"] - 1 + has_query.cumsum())[has_subject].tolist()
            for span in fresh:
                low, high = sorted(facing[abs(position - start)] for position in span)
                spans.append((low, high))
            taken = sorted(taken + fresh)
        letters[first:stop] = _covered(spans)
    return letters


def _subjects(table: Array, owners: Array) -> Iterator[_Span]:
    pairs = joined(owners, table["subject_number"])
    return itertools.pairwise(np.flatnonzero(np.diff(pairs, prepend=-1, append=-1)).tolist())


def _covered(spans: Iterable[_Span]) -> int:
    covered = reached = 0
    for start, end in sorted(spans):
        covered, reached = covered + max(0, end - max(reached, start - 1)), max(reached, end)
    return covered


def _without(start: int, end: int, taken: list[_Span]) -> Iterator[_Span]:
    for low, high in [*taken, (end + 1, end + 1)]:
        if start < min(low, end + 1):
            yield start, min(low - 1, end)
        start = max(start, high + 1)
