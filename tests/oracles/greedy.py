"""Greedy extension with every furthest point kept in a dict, and scores doubled so that they stay whole."""

import math
from collections import defaultdict

from oracles.alignment import DEAD
from oracles.words import run_from


def greedy_extension(query, subject, reward, penalty, gaps):
    """The best score, and the letters of each sequence that it takes. Gap costs of 0 and 0 are linear.

    A path scores `reward` for each letter of either sequence, less its loss.
    """
    if gaps.open == gaps.extend == 0:
        return linear_extension(query, subject, reward, penalty, gaps.xdrop)[:3]
    mismatch, later = 2 * (reward - penalty), 2 * gaps.extend + reward
    first = later + 2 * gaps.open
    unit = math.gcd(mismatch, first, later)
    lag = ((2 * gaps.xdrop + reward) // unit + 1) * unit
    # By loss, and then by query letters less subject letters: the most subject letters that such a path takes.
    furthest, in_query_gap, in_subject_gap = (defaultdict(dict) for _ in range(3))
    run = furthest[0][0] = run_from(query, subject, 0, 0)
    best, peaks, loss, last_live = (2 * reward * run, run, run), {}, 0, 0
    while loss < last_live + max(mismatch, first):
        peaks[loss], loss = best[0], loss + unit
        opened, changed = furthest[loss - first], furthest[loss - mismatch]
        gapped = in_query_gap[loss - later], in_subject_gap[loss - later]
        for k in {k + shift for k in (*opened, *changed, *gapped[0], *gapped[1]) for shift in (-1, 0, 1)}:
            ways = [
                max(opened.get(k + 1, DEAD), gapped[0].get(k + 1, DEAD)) + 1,
                max(opened.get(k - 1, DEAD), gapped[1].get(k - 1, DEAD)),
                changed.get(k, DEAD) + 1,
            ]
            ways = [s if s <= min(len(subject), len(query) - k) else DEAD for s in ways]
            if reward * (2 * (s := max(ways)) + k) - loss >= peaks.get(loss - lag, 0) - 2 * gaps.xdrop:
                in_query_gap[loss][k], in_subject_gap[loss][k], last_live = ways[0], ways[1], loss
                furthest[loss][k] = s + run_from(query, subject, s + k, s)
        ends = ((reward * (2 * s + k) - loss, s + k, s) for k, s in sorted(furthest[loss].items()))
        end = max(ends, key=lambda end: end[0], default=(DEAD,))
        if end[0] > best[0]:
            best = end
    return best[0] / 2, *best[1:]


def linear_extension(query, subject, reward, penalty, xdrop):
    """The same for linear gaps, and then the first longest run's start in each sequence, and its length.

    As in BLAST+, an edge of the band stops growing once a cell has reached the end of a sequence on its side.
    """
    unit = 2 * (reward - penalty)
    lag = (2 * xdrop + reward) // unit + 1
    run = run_from(query, subject, 0, 0)
    row, best, runs, peaks = {0: run}, (2 * reward * run, run, run), [(0, 0, run)], [0] * (lag - 1)
    low, high, low_grows, high_grows, loss = 0, 0, True, True, 0
    while low <= high and run < min(len(query), len(subject)):
        peaks.append(best[0])
        low, high, loss = low - low_grows, high + high_grows, loss + unit
        before, row = {k: s for k, s in row.items() if low < k < high}, {}
        for k in range(low, high + 1):
            s = max(before.get(k + 1, DEAD) + 1, before.get(k, DEAD) + 1, before.get(k - 1, DEAD))
            if reward * (2 * s + k) - loss < peaks[-lag] - 2 * xdrop:
                low += k == low
                continue
            runs.append((s + k, s, run_from(query, subject, s + k, s)))
            row[k], high = s + runs[-1][2], k
            if row[k] == len(subject):
                low, low_grows = k + 1, False
            if row[k] + k == len(query):
                high, high_grows = k - 1, False
        ends = ((reward * (2 * s + k) - loss, s + k, s) for k, s in row.items())
        best = max([*ends, best], key=lambda end: end[0])
    return best[0] / 2, *best[1:], max(runs, key=lambda run: run[2])
