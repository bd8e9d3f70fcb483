"""Symmetric DUST from its definition, and the generator from which unknown bases are drawn."""

import itertools
from collections import Counter


def lagged_draws(values):
    """The 31-bit draws that follow these 33 values, oldest first."""
    values = list(values)
    while True:
        values.append((values[-33] + values[-13]) % 2**32)
        yield values[-1] // 2


def seeded_draws(seed):
    values = itertools.accumulate(range(32), lambda value, _: (1103515245 * value + 12345) % 2**32, initial=seed)
    return itertools.islice(lagged_draws(reversed(list(values))), 330, None)


def dust(bases, level, window, linker):
    """Which letters are masked."""
    triplets, masked = [tuple(bases[at : at + 3]) for at in range(len(bases) - 2)], set()
    best = {}  # the highest score of any part of the interval from one triplet to another
    for first in reversed(range(len(triplets))):
        counts, pairs = Counter([triplets[first]]), 0
        for last in range(first + 1, min(first + window - 2, len(triplets))):
            pairs += counts[triplets[last]]
            counts[triplets[last]] += 1
            score = pairs / (last - first)
            best[first, last] = max(score, best.get((first + 1, last), 0), best.get((first, last - 1), 0))
            if 10 * pairs > level * (last - first) and score == best[first, last]:
                masked.update(range(first, last + 3))
    for before, after in itertools.pairwise(sorted(masked)):
        if after - before <= linker:
            masked.update(range(before, after))
    return [at in masked for at in range(len(bases))]
