"""From the cells that a protein scan reports to the stretches of diagonals that must be replayed.

A short diagonal is taken whole. A long one is cut in the quiet zones on each side of a cell: runs of more than the
window with no word hit, which also hold a fall of the X-drop. No two-hit pair and no extension crosses such a zone, so
replaying what lies between two gives the hits that the whole diagonal has there. Exact.
"""

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.twohit import word_hits
from gpublast.kernels.cpu.order import order_by
from gpublast.kernels.jit import any_int, kernel, step
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences

_LONGEST_WHOLE = 400


def stretches_of(cells: Array, profile: Profile, seeding: Seeding, subjects: Sequences) -> tuple[Array, Array]:
    """Rows as kernels.common.twohit takes them, no two of which share a hit, and each one's context and subject."""
    columns, positions = cells.T.astype(np.int64)
    order = order_by(positions - columns, positions)
    stretches, owners = np.empty((len(cells), 5), np.int32), np.empty((len(cells), 2), np.int32)
    count = _find(columns[order], positions[order], profile, seeding, subjects, stretches, owners)
    return stretches[:count], owners[:count]


@step
def _walk(
    scores: Array, seeding: Seeding, rows: Array, letters: Array, at: int, stop: int, xdrop: int
) -> tuple[int, int]:
    """Go from a cell toward `stop` until a quiet zone is behind. Returns the next cell, and the last word hit."""
    way, size, last = 1 if stop > at else -1, seeding.word_size, at
    quiet = fall = 0
    enough = len(rows)
    while at != stop and quiet < enough:
        if at + size <= len(rows) and word_hits(seeding.words, rows, letters, at, size, seeding.threshold):
            last, quiet, fall, enough = at, 0, 0, len(rows)
        else:
            quiet += 1
            fall = max(fall - scores[rows[at], letters[at]], 0) * (quiet > size)
            if fall >= xdrop:
                enough = min(enough, max(quiet, seeding.window) + size)
        at += way
    return at, last


@kernel
def _find(
    columns: Array,
    positions: Array,
    profile: Profile,
    seeding: Seeding,
    subjects: Sequences,
    stretches: Array,
    owners: Array,
) -> int:
    count, diagonal, settled, reached = (
        0,
        0,
        -1,
        -1,
    )  # positions on that diagonal: of a cell that needs no more, and the end
    for cell in range(len(columns)):
        column, position = columns[cell], positions[cell]
        if position - column != diagonal:
            diagonal, settled, reached = position - column, -1, -1
        if position <= settled:
            continue
        context, subject = owner(profile.starts, column), owner(subjects.starts, position)
        back = min(column - profile.starts[context], position - subjects.starts[subject])
        length = back + min(profile.starts[context + 1] - column, subjects.starts[subject + 1] - position) - 1
        origin, start, stop, last, xdrop = position - back, 0, length, length, seeding.xdrops[context]
        if length > _LONGEST_WHOLE:
            rows, letters = profile.rows[origin - diagonal :][:length], subjects.letters[origin:][:length]
            before = max(min(reached - origin, back), 0) - 1
            start = _walk(profile.scores, seeding, rows, letters, any_int(back - 1), before, xdrop)[0] + 1
            stop, last = _walk(profile.scores, seeding, rows, letters, back, length, xdrop)
        if origin + start > reached:
            stretches[count, 0], stretches[count, 1] = origin + start - diagonal, origin + start
            stretches[count, 3], stretches[count, 4] = seeding.cutoffs[context], xdrop
            owners[count, 0], owners[count, 1], count = context, subject, count + 1
        settled, reached = origin + last, max(reached, origin + stop)
        stretches[count - 1, 2] = reached - stretches[count - 1, 1]
    return count
