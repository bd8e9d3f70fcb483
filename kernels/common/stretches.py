"""From the cells that a protein scan reports to the stretches of diagonals that must be replayed.

A short diagonal is taken whole. A long one is cut in the quiet zones on each side of a cell: runs of more than the
window with no word hit, which also hold a fall of the X-drop. No two-hit pair and no extension crosses such a zone, so
replaying what lies between two gives the hits that the whole diagonal has there. Exact.
"""

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.twohit import word_hits
from gpublast.kernels.jit import any_int, inline, step
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences

STRETCH_COLUMNS = 5  # context, subject, the first cell's place in each of the two, and length
LONGEST_WHOLE = 400  # to replay so many cells costs about as much as to look for a cut in them


@step
def _walk(
    scores: Array, seeding: Seeding, rows: Array, letters: Array, at: int, stop: int, xdrop: int
) -> tuple[int, int]:
    """Go from a cell toward `stop` until a quiet zone is behind.

    Returns the next cell, and the last cell that no extension from beyond the zone can reach.
    """
    way = 1 if stop > at else -1
    size = seeding.word_size
    last = at
    quiet = fall = 0
    enough = len(rows)
    while at != stop and quiet < enough:
        if at + size <= len(rows) and word_hits(seeding.words, rows, letters, at, size, seeding.threshold):
            last = at
            quiet = fall = 0
            enough = len(rows)
        else:
            quiet += 1
            fall = max(fall - scores[rows[at], letters[at]], 0) * (quiet > size)
            if fall == 0 and enough == len(rows):
                last = at
            if fall >= xdrop:
                enough = min(enough, max(quiet, seeding.window) + size)
        at += way
    return at, stop if at == stop else last


@inline
def _append(corner: tuple[int, int, int, int], start: int, stop: int, stretches: Array, count: Array) -> None:
    if start < stop:
        context, subject, q, s = corner
        row = stretches[claim(count)]
        row[0] = context
        row[1] = subject
        row[2] = q + start
        row[3] = s + start
        row[4] = stop - start


@inline
def find_stretches(
    first: int, cells: Array, profile: Profile, seeding: Seeding, subjects: Sequences, stretches: Array, count: Array
) -> int:
    """If this is the first cell on a diagonal of a pair, append its stretches. Returns the next cell to try.

    A row of `cells` is a position less a column, and then the position. A row for a run of cells also has the run's
    last position. The rows are sorted. No two stretches share a hit, and there are no more of them than rows.
    """
    diagonal = any_int(cells[first, 0])
    position = any_int(cells[first, 1])
    column = position - diagonal
    context = owner(profile.starts, column)
    subject = owner(subjects.starts, position)
    back = min(column - profile.starts[context], position - subjects.starts[subject])
    origin = position - back
    if first > 0 and cells[first - 1, 0] == diagonal and cells[first - 1, 1] >= origin:
        return first + 1
    length = back + min(profile.starts[context + 1] - column, subjects.starts[subject + 1] - position) - 1
    rows = profile.rows[column - back :][:length]
    letters = subjects.letters[origin:][:length]
    corner = context, subject, column - back - profile.starts[context], origin - subjects.starts[subject]
    begun = 0  # the open stretch goes from here to `reached`
    reached = length * (length <= LONGEST_WHOLE)
    settled = reached - 1  # cells up to this one need nothing more
    cell = first
    xdrop = seeding.xdrops[context]
    while cell < len(cells) and cells[cell, 0] == diagonal and cells[cell, 1] - origin <= length:
        at = any_int(cells[cell, 1] - origin)
        until = any_int(cells[cell, cells.shape[1] - 1] - origin)
        cell += 1
        if settled < until < length:
            start = _walk(profile.scores, seeding, rows, letters, at - 1, min(reached, at) - 1, xdrop)[0] + 1
            stop, settled = _walk(profile.scores, seeding, rows, letters, until, length, xdrop)
            if start > reached:
                _append(corner, begun, reached, stretches, count)
                begun = start
            reached = max(reached, stop)
    _append(corner, begun, reached, stretches, count)
    return cell
