"""From the cells that a protein scan reports to ungapped hits. kernels/common/ has the steps."""

import numpy as np

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.common.stretches import STRETCH_COLUMNS, find_stretches
from gpublast.kernels.common.twohit import NOTHING_BARRED, UNGAPPED_COLUMNS, replay_stretch
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.jit import any_int, kernel
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences


def stretches_of(runs: Array, profile: Profile, seeding: Seeding, subjects: Sequences) -> Array:
    """The stretches around these runs of cells, which may be in any order."""
    columns, positions, lasts = runs.T
    diagonals = positions - columns
    ordered = np.column_stack([diagonals, positions, lasts])[order_by(diagonals, positions)]
    stretches = np.empty((len(runs), STRETCH_COLUMNS), np.int32)
    count = np.zeros(1, np.int64)
    _find(ordered, profile, seeding, subjects, stretches, count)
    return stretches[: count[0]]


def replay(
    stretches: Array, profile: Profile, seeding: Seeding, subjects: Sequences, barred: Array = NOTHING_BARRED
) -> Array:
    def run(capacity: int) -> tuple[Array, int]:
        hits = np.empty((capacity, UNGAPPED_COLUMNS), np.int32)
        count = np.zeros(1, np.int64)
        _replay(stretches, profile, seeding, subjects, barred, hits, count)
        return hits, int(count[0])

    return until_it_fits(run, 2 * len(stretches))


@kernel
def _find(
    cells: Array, profile: Profile, seeding: Seeding, subjects: Sequences, stretches: Array, count: Array
) -> None:
    cell = any_int(0)
    while cell < len(cells):
        cell = find_stretches(cell, cells, profile, seeding, subjects, stretches, count)


@kernel
def _replay(
    stretches: Array, profile: Profile, seeding: Seeding, subjects: Sequences, barred: Array, hits: Array, count: Array
) -> None:
    for number in range(len(stretches)):
        replay_stretch(number, stretches, profile, seeding, subjects, barred, hits, count)
