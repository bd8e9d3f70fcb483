"""The best part of a finished DNA alignment, by trying every start and end."""

import itertools

from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP


def edges(columns, q, s):
    """The cell and the column at each place where an alignment may be cut, which is anywhere but within a gap."""
    return [
        (q + at - columns[:at].count(QUERY_GAP), s + at - columns[:at].count(SUBJECT_GAP), at)
        for at in range(len(columns) + 1)
        if at in (0, len(columns)) or not columns[at - 1] == columns[at] != MATCH
    ]


def best_part(query, subject, columns, q, s, scores, opening, extension):
    """The score and the two edges of the best part: of those that tie, the first to end, and then the longest."""
    places, totals = edges(columns, q, s), [0]
    for (i, j, start), (_, _, end) in itertools.pairwise(places):
        gain = scores[query[i]][subject[j]] if columns[start] == MATCH else -opening - extension * (end - start)
        totals.append(totals[-1] + gain)
    parts = ((first, last) for last in range(len(places)) for first in range(last + 1))
    first, last = max(parts, key=lambda part: totals[part[1]] - totals[part[0]])
    return totals[last] - totals[first], places[first], places[last]
