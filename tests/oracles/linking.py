"""Sum statistics, the slow way. A hit is (query start, subject start, query end, subject end)."""

import itertools
import math

import numpy as np

HOPELESS = 2**31 - 1


def chance(count, total):
    """That the best `count` normalised scores add up to `total`, by Karlin and Altschul's double integral."""
    totals, spreads = np.linspace(total, total + 120, 3001)[:, None], np.linspace(1e-9, 20, 2001)
    scale = (count - 2) * np.log(count * spreads) - math.lgamma(count - 1) - math.lgamma(count)
    return np.trapezoid(np.trapezoid(np.exp(scale - totals - np.exp(spreads - totals / count)), spreads), totals[:, 0])


def _trimmed(hit):
    q, s = min((hit[2] - hit[0]) // 4, 5), min((hit[3] - hit[1]) // 4, 5)
    return hit[0] + q, hit[1] + s, hit[2] - q, hit[3] - s


def _best_chain(hits, scores, left, cutoff, window):
    best = {}
    for a in left:
        near = (b for b in best if all(0 < hits[b][side] - hits[a][side + 2] <= window for side in (0, 1)))
        total, _, rest = max((best[b] for b in near if best[b][0] > 0 < scores[a] - cutoff), default=(0, 0, []))
        best[a] = total + scores[a] - cutoff, a, [a, *rest]
    return max(best.values())[2]


def chains(hits, scores, near_cutoff, far_cutoff, evalue):
    """Each hit's E-value and count, with both best chains found afresh each time. `evalue(chain, is_near)`."""
    hits, left, found = list(map(_trimmed, hits)), list(range(len(hits))), {}
    while left:
        kinds = [(near_cutoff, 50)] * (near_cutoff > 0) + [(far_cutoff, math.inf)]
        options = []
        for cutoff, window in kinds:
            chain = _best_chain(hits, scores, left, cutoff, window)
            options.append(
                (min(evalue(chain, window == 50) * (len(kinds) if chain[1:] else 1), HOPELESS), window, chain)
            )
        least, _, chain = min(options)
        found |= dict.fromkeys(chain, (least, len(chain)))
        left = [hit for hit in left if hit not in found]
    return [found[hit] for hit in range(len(hits))]


def _follows(a, b, gaps):
    return all(
        a[side] < b[side] and a[side + 2] < b[side + 2] and -9 <= b[side] - a[side + 2] <= gaps[side] for side in (0, 1)
    )


def exons(hits, turns, evalues, gaps, evalue):
    """Each hit's E-value and count, with every other set tried at each step. `evalue(hits)`."""
    sets = {(hit,): evalues[hit] for hit in range(len(hits))}
    for turn in turns:
        ours = (turn,)
        while ours in sets:
            options = []
            for other in sorted(sets, key=lambda members: hits[members[0]][:2]):
                both = tuple(sorted(ours + other, key=hits.__getitem__))
                in_order = all(_follows(hits[a], hits[b], gaps) for a, b in itertools.pairwise(both))
                if (
                    in_order
                    and hits[other[0]][0] < hits[ours[-1]][2] + gaps[0]
                    and evalue(both) < min(sets[ours], sets[other])
                ):
                    options.append((evalue(both), len(options), other, both))
            if not options:
                break
            least, _, other, both = min(options)
            del sets[ours], sets[other]
            sets[ours := both] = least
    found = {hit: (least, len(members)) for members, least in sets.items() for hit in members}
    return [found[hit] for hit in range(len(hits))]
