"""What ranks the subjects of each query: one row for each query and database sequence that have HSPs."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpublast.blast.hsp import FrameGroup, evalue_key, joined, ranks_within
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array

_NO_ROWS: tuple[Array, ...] = (
    np.empty(0, np.int64),
    np.empty(0),
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty(0, np.int64),
)
_REDUCERS = np.minimum, np.maximum, np.add, np.add  # for the columns after the keys


@dataclass(frozen=True, eq=False, repr=False)
class SubjectTable:
    whole: FrameGroup  # the contexts of one query, and the subjects of one sequence
    keys: Array  # query and sequence, ascending
    evalues: Array  # the best
    scores: Array  # the best
    score_sums: Array
    counts: Array

    @property
    def queries(self) -> Array:
        return self.keys >> 32

    @functools.cached_property
    def ranks(self) -> Array:
        """Rank each query's subjects from 0: by best E-value, then by best score, and then the later entry first."""
        sequences = self.keys & 0xFFFFFFFF
        return ranks_within(self.queries, evalue_key(self.evalues), joined(-self.scores, -sequences))

    def rows_of(self, hsps: Array) -> Array:
        """Return each HSP's row. The table must have them all."""
        keys = self.whole.keys_of(hsps)
        firsts = _run_starts(keys)
        return self.keys.searchsorted(keys[firsts]).repeat(np.diff(firsts, append=len(keys)))


def tabulate(whole: FrameGroup, blocks: Iterable[Array]) -> SubjectTable:
    """The HSPs may come in any order, but it is fastest if those of a subject are neighbours."""
    tables = [_NO_ROWS]
    for hsps in blocks:
        scores = hsps["score"].astype(np.int64)
        tables.append(_reduced(whole.keys_of(hsps), hsps["evalue"], scores, scores, np.ones_like(scores)))
    columns = [np.concatenate(column) for column in zip(*tables, strict=True)]
    order = order_by(columns[0])
    return SubjectTable(whole, *_reduced(*(column[order] for column in columns)))


def _reduced(keys: Array, *columns: Array) -> tuple[Array, ...]:
    """Reduce each run of equal keys to one row."""
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    firsts = np.flatnonzero(is_first)
    others = np.flatnonzero(~is_first)
    rows = others - np.arange(1, len(others) + 1)
    values = [column[firsts] for column in columns]
    for reducer, value, column in zip(_REDUCERS, values, columns, strict=True):
        reducer.at(value, rows, column[others])  # `reduceat` is slow for short runs
    return keys[firsts], *values


def _run_starts(keys: Array) -> Array:
    return np.flatnonzero(np.diff(keys, prepend=-1))
