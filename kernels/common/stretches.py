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
_LONGEST_WHOLE = 400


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


@inline
def _append(corner: tuple[int, int, int, int], start: int, stop: int, stretches: Array, count: Array) -> None:
    if start < stop:
        context, subject, q, s = corner
        row = stretches[claim(count)]
        row[0], row[1] = context, subject
        row[2], row[3], row[4] = q + start, s + start, stop - start


@inline
def find_stretches(
    first: int, cells: Array, profile: Profile, seeding: Seeding, subjects: Sequences, stretches: Array, count: Array
) -> int:
    """If this is the first cell on a diagonal of a pair, append its stretches. Returns the next cell to try.

    A row of `cells` is a position less a column, and then the position. The rows are sorted. No two stretches share a
    hit, and there are no more of them than cells.
    """
    diagonal, position = any_int(cells[first, 0]), any_int(cells[first, 1])
    column = position - diagonal
    context, subject = owner(profile.starts, column), owner(subjects.starts, position)
    back = min(column - profile.starts[context], position - subjects.starts[subject])
    origin = position - back
    if first > 0 and cells[first - 1, 0] == diagonal and cells[first - 1, 1] >= origin:
        return first + 1
    length = back + min(profile.starts[context + 1] - column, subjects.starts[subject + 1] - position) - 1
    rows, letters = profile.rows[column - back :][:length], subjects.letters[origin:][:length]
    corner = context, subject, column - back - profile.starts[context], origin - subjects.starts[subject]
    begun, reached = 0, length * (length <= _LONGEST_WHOLE)  # the stretch that is open
    settled = reached - 1  # cells up to this one need nothing more
    cell, xdrop = first, seeding.xdrops[context]
    while cell < len(cells) and cells[cell, 0] == diagonal and cells[cell, 1] - origin <= length:
        at = any_int(cells[cell, 1] - origin)
        cell += 1
        if settled < at < length:
            start = _walk(profile.scores, seeding, rows, letters, at - 1, min(reached, at) - 1, xdrop)[0] + 1
            stop, settled = _walk(profile.scores, seeding, rows, letters, at, length, xdrop)
            if start > reached:
                _append(corner, begun, reached, stretches, count)
                begun = start
            reached = max(reached, stop)
    _append(corner, begun, reached, stretches, count)
    return cell
