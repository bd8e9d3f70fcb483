"""Greedy extension with every furthest point kept in a dict, and scores doubled so that they stay whole."""

import math
from collections import defaultdict

from oracles.alignment import DEAD
from oracles.words import run_from


def greedy_extension(query, subject, reward, penalty, gaps):
    """The best score, and the letters of each sequence that it takes. Gap costs of 0 and 0 are linear.

    A path scores `reward` for each letter of either sequence, less its loss.
    """
    mismatch, is_linear = 2 * (reward - penalty), gaps.open == gaps.extend == 0
    later = mismatch if is_linear else 2 * gaps.extend + reward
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
        if end[0] > best[0] or (is_linear and end[0] == best[0]):
            best = end
    return best[0] / 2, *best[1:]
