"""From alignments to weighted letter frequencies: stacking, purging, and the weights of Henikoff and Henikoff (1994).

Recurrence  A row's weight is the sum, over the columns of its block, of 1 / (the kinds of cell in the column times the
            rows that have its own kind). The weights are then scaled to add up to 1.
Layout      A stack has a row for the query and then one for each subject, and a column for each query letter. A cell
            is a letter's code, or 0 for a gap, plus ABSENT if its row takes no part there.
Range       A cell is a byte, and weights are float64, so nothing overflows.
Result      Exact. Sums go in BLAST+'s order, so that scores round as its do.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.jit import inline, kernel, step
from gpublast.kernels.layout import CODES, SENTINEL, STANDARD, Array, X

ABSENT = CODES

_NEAR_IDENTICAL = 0.94
_LETTERS = len(STANDARD)
_COLUMN = np.dtype(
    [
        ("weights", "f8", (CODES,)),
        ("gapless", "f8"),  # the weight that is not on the gap
        ("rows", "i8"),  # that take part
        ("first", "i8"),  # the block: the columns in which they all do. It is -1 to the length if the query is alone
        ("last", "i8"),
        ("kinds", "f8"),  # of cell, summed over the block's columns
        ("variety", "f8"),  # the mean kinds of letter in the more varied half of those
    ]
)


class _Room(NamedTuple):
    members: Array  # the rows that take part in a column
    shares: Array  # their weights
    counts: Array  # for each code
    varieties: Array  # how many of a block's columns have so many kinds of letter


def stack(query: Array, aligned: Array, places: Array) -> Array:
    """Each of `places` is an alignment's row, its first column, and its start and end in `aligned`."""
    cells = np.full((places[:, 0].max(initial=0) + 1, len(query)), ABSENT, np.uint8)
    cells[0] = query
    _stack(np.ascontiguousarray(aligned), np.ascontiguousarray(places, np.int64), cells)
    return cells


@kernel
def _stack(aligned: Array, places: Array, cells: Array) -> None:
    """Where a subject's alignments overlap, the first has the cell."""
    for number in range(len(places)):
        row = cells[places[number, 0]]
        column = places[number, 1]
        for at in range(places[number, 2], places[number, 3]):
            if aligned[0, at] != SENTINEL:
                row[column] = aligned[1, at] if row[column] == ABSENT else row[column]
                column += 1


def purge(cells: Array) -> None:
    """Take out each stretch of a row that is identical to the query, or at least 94% identical to an earlier row."""
    _purge(cells, np.empty(len(cells), np.int64), (cells % ABSENT == X).sum(axis=1))


@inline
def _shortest_stretch(row: Array) -> int:
    """0 if the row is all absent."""
    shortest = length = 0
    for column in range(len(row) + 1):
        if column < len(row) and row[column] < ABSENT:
            length += 1
        elif length:
            shortest = min(shortest, length) if shortest else length
            length = 0
    return shortest


@inline
def _identities(row: Array, other: Array) -> int:
    count = np.int32(0)
    for column in range(len(row)):
        count = np.int32(count + ((row[column] == other[column]) & (row[column] < ABSENT)))
    return int(count)


@step
def _purge_row(row: Array, other: Array, other_is_query: bool) -> int:
    """A stretch lasts while either row takes part. Columns with an X do not count. Returns the shortest one left."""
    start = counted = same = 0
    for column in range(len(row) + 1):
        if column < len(row) and (row[column] < ABSENT or (other[column] < ABSENT and not other_is_query)):
            if row[column] % ABSENT != X and other[column] % ABSENT != X:
                counted = counted + 1
                same = same + (row[column] == other[column])
            elif start and not counted:
                start = column + 1
            continue
        if counted and same / counted >= (1.0 if other_is_query else _NEAR_IDENTICAL):
            for at in range(start, column):
                row[at] = ABSENT
        start = column + 1
        counted = 0
        same = 0
    return _shortest_stretch(row)


@kernel
def _purge(cells: Array, shortest: Array, unknown: Array) -> None:
    """Neighbours are compared first. Most pairs have too few identities in all to fill even their shortest stretch."""
    for apart in range(len(cells)):
        for later in range(apart + 1, len(cells)):
            earlier = later - apart if apart else 0
            if apart:
                needed = max(shortest[earlier], shortest[later]) - unknown[earlier] - unknown[later]
                if not (shortest[earlier] and shortest[later]):
                    continue
                if _identities(cells[earlier], cells[later]) + 1 < _NEAR_IDENTICAL * needed:
                    continue
            shortest[later] = _purge_row(cells[later], cells[earlier], earlier == 0)


def weigh(cells: Array, fewest: int) -> Array:
    """A record for each column. One in which fewer than `fewest` rows take part has no weights."""
    columns = np.zeros(cells.shape[1], _COLUMN)
    rows = len(cells)
    room = _Room(np.empty(rows, np.int64), np.empty(rows), np.empty(CODES, np.int64), np.empty(_LETTERS + 1, np.int64))
    _weigh(np.array(cells.T, order="C"), fewest, room, columns)
    return columns


@inline
def _holds_all(cells: Array, members: Array) -> bool:
    """Whether all these subjects take part in this column."""
    absent = False
    for row in members:
        absent |= row > 0 and cells[row] >= ABSENT
    return not absent


@step
def _share_out(block: Array, members: Array, room: _Room) -> tuple[int, float]:
    """In each column, every kind of cell gets an equal share, which its rows split. Returns `kinds` and `variety`."""
    _, shares, counts, varieties = room
    for at in range(len(members)):
        shares[at] = 0
    for letters in range(len(varieties)):
        varieties[letters] = 0
    all_kinds = 0
    total = 0.0
    for column in range(len(block)):
        cells = block[column]
        kinds = 0
        for code in range(CODES):
            counts[code] = 0
        for row in members:
            counts[cells[row] % ABSENT] += 1
        for code in range(CODES):
            kinds += counts[code] > 0
        for at in range(len(members)):
            shares[at] += 1.0 / (counts[cells[members[at]] % ABSENT] * kinds)
        varieties[min(kinds - (counts[SENTINEL] > 0) - (counts[X] > 0), _LETTERS)] += 1
        all_kinds += kinds
    for at in range(len(members)):
        shares[at] /= len(block)
        total += shares[at]
    for at in range(len(members)):
        shares[at] = shares[at] / total if all_kinds > len(block) else 1.0 / len(members)
    half = left = (len(block) + 1) // 2
    most = 0
    for letters in range(_LETTERS, 0, -1):
        taken = min(varieties[letters], left)
        most = most + taken * letters
        left = left - taken
    return all_kinds, most / half


@kernel
def _weigh(by_column: Array, fewest: int, room: _Room, columns: Array) -> None:
    """Rows are weighed again only where one of them starts or ends."""
    count = 0
    first = 0
    last = 0
    kinds = 0
    variety = 0.0
    for number in range(len(by_column)):
        cells = by_column[number]
        before = by_column[max(number - 1, 0)]
        changed = number == 0
        for row in range(len(cells)):
            changed |= (cells[row] < ABSENT) != (before[row] < ABSENT)
        if changed:
            count = 0
            first = -1
            last = len(by_column)
            kinds = 0
            variety = 0.0
            for row in range(len(cells)):
                room.members[count] = row
                count += cells[row] < ABSENT
            members = room.members[:count]
            if count > (cells[0] < ABSENT):
                first = last = number
                while first > 0 and _holds_all(by_column[first - 1], members):
                    first -= 1
                while last + 1 < len(by_column) and _holds_all(by_column[last + 1], members):
                    last += 1
            if count >= fewest:
                kinds, variety = _share_out(by_column[first : last + 1], members, room)
        column = columns[number]
        column.rows = count
        column.first = first
        column.last = last
        column.kinds = kinds
        column.variety = variety
        for at in range(count if count >= fewest else 0):
            cell = cells[room.members[at]]
            column.weights[cell] += room.shares[at]
            column.gapless += room.shares[at] * (cell != SENTINEL)
