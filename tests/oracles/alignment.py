"""Alignment with affine gaps, a cell at a time, in integers that cannot overflow."""

import itertools
import math
from collections import defaultdict

from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP

DEAD = -math.inf
GRID = 10


def _table():
    return defaultdict(lambda: DEAD)


def best_extension(query, subject, scores, gaps):
    """The best score of any prefix of the query against any prefix of the subject: Gotoh's method, with no X-drop."""
    h, e, f = _table(), _table(), _table()
    for i, j in itertools.product(range(len(query) + 1), range(len(subject) + 1)):
        e[i, j] = max(h[i - 1, j] - gaps.open, e[i - 1, j]) - gaps.extend
        f[i, j] = max(h[i, j - 1] - gaps.open, f[i, j - 1]) - gaps.extend
        matched = h[i - 1, j - 1] + scores[query[i - 1]][subject[j - 1]] if i and j else DEAD
        h[i, j] = max(matched, e[i, j], f[i, j]) if i or j else 0
    return max(h.values())


def xdrop_extension(query, subject, scores, gaps, restricted=False):
    """The best score, the letters of each sequence that it takes, and its columns, outward from the first letters.

    A restricted extension has no columns. Only the span of live cells is visited, so that long pairs are affordable.
    """
    h, e, f, kinds = _table(), _table(), _table(), {}
    reach = min(len(subject), (gaps.xdrop - gaps.open) // gaps.extend)
    h[0, 0] = 0
    for j in range(1, reach):  # BLAST+ goes nowhere from the last live cell of this row
        h[0, j] = -gaps.open - j * gaps.extend
    best, end, live = 0, (0, 0), range(max(reach, 1))
    for i in range(1, len(query) + 1):
        above, live = live, []
        for j in range(above[0], len(subject) + 1):
            if not restricted or j % GRID == 0:
                e[i, j] = max(h[i - 1, j] - gaps.open, e[i - 1, j]) - gaps.extend
            if not restricted or i % GRID == 0:
                f[i, j] = max(h[i, j - 1] - gaps.open, f[i, j - 1]) - gaps.extend
            matched = h[i - 1, j - 1] + scores[query[i - 1]][subject[j - 1]] if j else DEAD
            ways = [(matched, MATCH), (e[i, j], SUBJECT_GAP), (f[i, j], QUERY_GAP)]
            score, kinds[i, j] = max(ways, key=lambda way: way[0])
            if score >= best - gaps.xdrop:
                h[i, j] = score
                live.append(j)
                if score > best:
                    best, end = score, (i, j)
            elif j > above[-1]:
                break
        if restricted and i == 1 and reach < len(subject) and reach in live:  # except here, where it runs a gap on
            for j in range(reach + 1, len(subject) + 1):
                score = scores[query[0]][subject[reach]] - gaps.open - (j - 1) * gaps.extend
                if score >= best - gaps.xdrop:
                    h[1, j] = score
                    live.append(j)
        if not live:
            break
    return best, *end, None if restricted else _path(h, e, f, kinds, gaps, *end)


def _path(h, e, f, kinds, gaps, i, j):
    """Of two ways into a gap that tie, the one that makes it longer is taken."""
    columns = []
    while i or j:
        last = columns[-1] if columns else MATCH
        if i == 0:
            kind = QUERY_GAP
        elif last != MATCH and (f if last == QUERY_GAP else e)[i, j] >= h[i, j] - gaps.open:
            kind = last
        else:
            kind = kinds[i, j]
        columns.append(kind)
        i, j = i - (kind != QUERY_GAP), j - (kind != SUBJECT_GAP)
    return columns[::-1]


def rows_of(query, subject, columns):
    """Both sequences, which the columns must use up, with 0 in their gaps."""
    q, s = iter(query), iter(subject)
    top = [0 if kind == QUERY_GAP else next(q) for kind in columns]
    bottom = [0 if kind == SUBJECT_GAP else next(s) for kind in columns]
    assert [*q, *s] == []
    return top, bottom


def gap_lengths(columns):
    return [len(list(run)) for kind, run in itertools.groupby(columns) if kind != MATCH]


def score_of(query, subject, columns, scores, gaps):
    pairs = zip(*rows_of(query, subject, columns), strict=True)
    costs = (gaps.open + length * gaps.extend for length in gap_lengths(columns))
    return sum(scores[a][b] for a, b in pairs if a and b) - sum(costs)


def most_identities(a, b):
    """The length of the longest common subsequence."""
    row = [0] * (len(b) + 1)
    for x in a:
        above, row = row, [0]
        for j, y in enumerate(b):
            row.append(max(above[j] + (x == y), above[j + 1], row[j]))
    return row[-1]
