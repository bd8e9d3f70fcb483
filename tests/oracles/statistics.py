"""Score statistics from their definitions, by bisection and brute force."""

import math

import numpy as np


def bisect(is_too_low, low, high, steps=50):
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return low


def solve_lambda(chances, scores):
    return bisect(lambda lam: (chances * np.exp(lam * scores)).sum() < 1, 0, 2)


def karlin(chances, lowest):
    """Lambda, K and H of the scores from `lowest` up. K is Karlin and Altschul's series, with no closed forms."""
    scores = lowest + np.arange(len(chances))
    lam, span = solve_lambda(chances, scores), math.gcd(*scores[chances > 0])
    entropy = lam * (scores * chances * np.exp(lam * scores)).sum()
    series, law = 0, np.ones(1)
    for n in range(1, 300):
        law = np.convolve(law, chances)
        series += (law * np.exp(lam * np.minimum(n * lowest + np.arange(len(law)), 0))).sum() / n
    return lam, span * lam * math.exp(-2 * series) / (entropy * (1 - math.exp(-lam * span))), entropy


def length_adjustment(fit, query, letters, sequences):
    """The most letters that leave a space of max(m, n) / K, in which a chance alignment is at least that long."""

    def holds(length):
        space = (query - length) * (letters - sequences * length)
        if fit.k * space < max(query, letters):
            return False
        return length <= fit.a / fit.lam * math.log(fit.k * space) + fit.beta

    return max(filter(holds, range(min(query, letters // sequences))), default=0)


def relative_entropy(joint):
    return (joint * np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))).sum()


def target_frequencies(joint, rows, columns, entropy):
    """At the optimum they are a power of `joint`, scaled by row and by column. So scale in turns, and bisect."""

    def fitted(power):
        x = joint**power
        while abs(x.sum(axis=1) - rows).max() > 1e-13:
            x *= (rows / x.sum(axis=1))[:, None]
            x *= columns / x.sum(axis=0)
        return x

    return fitted(bisect(lambda power: relative_entropy(fitted(power)) < entropy, 0.2, 3, steps=36))
