"""Join the cells that a protein scan reports into runs, so that a repeat costs a row for each diagonal.

Recurrence  A cell joins the last run of its diagonal if it lies a little past that run's end, in the same pair.
Layout      A run is a row of its first column, its first position and its last position. A hash table by diagonal has
            the runs that are open. A diagonal that loses its slot starts a new run.
Result      Every cell lies in a run. The replay takes a run whole, so the joining does not change its hits.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.stretches import LONGEST_WHOLE
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import Array

RUN_COLUMNS = 3
_LAST = 2
_SLOTS = 1 << 15
_UNKNOWN = -1
# `number` is the run's row plus 1, or 0 in an empty slot. `end` is the position where the diagonal leaves its pair.
_OPEN_RUN = np.dtype([(name, "i4") for name in ("number", "diagonal", "last", "end")])


class Runs(NamedTuple):
    rows: Array  # int32 [run, RUN_COLUMNS]: runs that do not fit are only counted
    slots: Array
    context_starts: Array
    subject_starts: Array


def make_runs(capacity: int, context_starts: Array, subject_starts: Array) -> Runs:
    rows = np.empty((capacity, RUN_COLUMNS), np.int32)
    return Runs(rows, np.zeros(_SLOTS, _OPEN_RUN), context_starts, subject_starts)


@step
def _pair_end(context_starts: Array, subject_starts: Array, column: int, position: int) -> int:
    """The position of the first sentinel on a cell's diagonal, in either sequence."""
    columns = context_starts[owner(context_starts, column) + 1] - column
    letters = subject_starts[owner(subject_starts, position) + 1] - position
    return int(position + min(columns, letters) - 1)


@inline
def join_run(runs: Runs, column: int, position: int) -> bool:
    """Extend the open run of this cell's diagonal to the cell, if it is near enough, and say whether it was."""
    diagonal = position - column
    run = runs.slots[uint64(diagonal & (_SLOTS - 1))]
    if run.diagonal != diagonal or run.number == 0 or not run.last <= position <= run.last + LONGEST_WHOLE:
        return False
    if run.end == _UNKNOWN:
        run.end = _pair_end(runs.context_starts, runs.subject_starts, run.last - diagonal, run.last)
    if position >= run.end:
        return False
    run.last = position
    if run.number <= len(runs.rows):
        runs.rows[uint64(run.number - 1), _LAST] = position
    return True


@inline
def open_run(runs: Runs, count: int, column: int, position: int) -> int:
    """Add a run of one cell to `count` runs, and return the new count."""
    run = runs.slots[uint64((position - column) & (_SLOTS - 1))]
    run.number = count + 1
    run.diagonal = position - column
    run.last = position
    run.end = _UNKNOWN
    if count < len(runs.rows):
        runs.rows[count, 0] = column
        runs.rows[count, 1] = position
        runs.rows[count, _LAST] = position
    return count + 1
