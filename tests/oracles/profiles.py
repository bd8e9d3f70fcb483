"""Purging and weighing a stack of aligned rows, plainly. A row is text: - is a gap, and a space takes no part."""

import itertools
from collections import Counter


def purged(rows):
    rows = [list(row) for row in rows]
    pairs = [(0, later) for later in range(1, len(rows))]
    pairs += sorted(itertools.combinations(range(1, len(rows)), 2), key=lambda pair: pair[1] - pair[0])
    for earlier, later in pairs:
        other, row = rows[earlier], rows[later]
        takes_part = [own != " " or (earlier > 0 and its != " ") for own, its in zip(row, other, strict=True)]
        for is_in, columns in itertools.groupby(range(len(row)), takes_part.__getitem__):
            run = list(columns)
            counted = [c for c in run if "X" not in (row[c], other[c])]
            if (
                is_in
                and counted
                and sum(row[c] == other[c] for c in counted) / len(counted) >= (0.94 if earlier else 1)
            ):
                for c in range(counted[0] if run[0] else 0, run[-1] + 1):
                    row[c] = " "
    return ["".join(row) for row in rows]


def weighed(rows, column):
    """The column's block, and the weight of each of its letters."""
    members = [row for row in rows if row[column] != " "]
    first = max(row.rfind(" ", 0, column) for row in members) + 1
    last = min((row + " ").index(" ", column) for row in members) - 1
    shares = [0.0] * len(members)
    for cells in zip(*(row[first : last + 1] for row in members), strict=True):
        for number, cell in enumerate(cells):
            shares[number] += 1 / (len(set(cells)) * cells.count(cell))
    weights = Counter()
    for row, share in zip(members, shares, strict=True):
        weights[row[column]] += share / sum(shares)
    return (first, last), weights
