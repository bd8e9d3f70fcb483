"""Karlin-Altschul parameters of a score distribution, and E-values.

Doubles throughout. Iterations stop where BLAST+'s do, and sums go in its order, so that the last bits agree too.
A distribution is an array of chances whose first entry is for the score `lowest`.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.composition.residue_vectors import COUNT, get, put, zeros
from gpublast.kernels.cpu.stats.erfc import erfc
from gpublast.kernels.jit import inline, kernel, step, uint64
from gpublast.kernels.layout import CODES, Array, Profile

_TOLERANCE = 1e-5
_NEWTON_STEPS = 20
_PEAK = 0.3989422804014327  # of the normal density
_SERIES_TERMS = 100
_SERIES_END = 1e-4
_NEGLIGIBLE = 1e-27  # a chance that is far below the last bit of any term


class Gumbel(NamedTuple):
    """The law of gapped scores, with the finite-size terms of Park, Sheetlin, Ma, Madden and Spouge (2012).

    An alignment of score y has a mean length a y + b, variance alpha y + beta and covariance sigma y + tau.
    """

    lam: float
    a: float
    b: float
    alpha: float
    beta: float
    sigma: float
    tau: float
    database_letters: float


@inline
def _support(chances: Array, lowest: int) -> tuple[int, int, int, float]:
    """The first and last entries that can occur, the step between scores, and the mean score."""
    first = -1
    last = -1
    stride = 0
    mean = 0.0
    for at in range(len(chances)):
        if chances[at] > 0:
            first = at if first < 0 else first
            last = at
            score = abs(lowest + at)
            while score:
                stride, score = score, stride % score
            mean += (lowest + at) * chances[at]
    return first, last, stride, mean


@step
def solve_lambda(chances: Array, lowest: int, guess: float) -> float:
    """The positive root of sum(chance * exp(lambda * score)) = 1, or -1 if there is none.

    This is Newton's method on the polynomial in x = exp(-lambda), kept within a bracket by bisection.
    Zeros at the end of `chances` raise its degree, which changes the steps and so the last digits.
    """
    first, last, stride, mean = _support(chances, lowest)
    if mean >= 0 or lowest + last <= 0:
        return -1.0
    x = math.exp(-guess)
    left = 0.0
    right = 1.0
    value = 4.0
    was_newton = False
    for _ in range(_NEWTON_STEPS):
        previous = value
        value = 0.0
        slope = 0.0
        for at in range(first, len(chances), stride):
            slope = x * slope + value
            value = value * x + chances[at] - (lowest + at == 0)
        if value == 0:
            break
        left, right = (x, right) if value > 0 else (left, x)
        if right - left < 2 * left * (1 - right) * _TOLERANCE:
            x = (left + right) / 2
            break
        move = -value / slope
        stalled = was_newton and abs(value) > 0.9 * abs(previous)
        was_newton = not stalled and slope < 0 and left < x + move < right
        x = x + move if was_newton else (left + right) / 2
        if was_newton and abs(move) < _TOLERANCE * x * (1 - x):
            break
    return -math.log(x) / stride


@inline
def _exp_less_one(x: float) -> float:
    """By Taylor's series near 0, where BLAST+ takes it."""
    if abs(x) > 0.33:
        return math.exp(x) - 1
    factorial = 6227020800.0
    total = x / factorial
    for n in range(13, 1, -1):
        factorial /= n
        total = x * (1 / factorial + total)
    return total


@step
def _solve_k(chances: Array, lowest: int, lam: float, entropy: float, sums: Array) -> float:
    """K by the series of Karlin and Altschul (1990), whose n-th term needs the law of a sum of n scores."""
    first, last, stride, mean = _support(chances, lowest)
    low = (lowest + first) // stride
    high = (lowest + last) // stride
    span = (last - first) // stride
    lam = lam * stride
    if low == -1 and high == 1:
        return float((chances[first] - chances[last]) ** 2 / chances[first])
    if low == -1 or high == 1:
        return (entropy / lam if high == 1 else (mean / stride) ** 2 / (entropy / lam)) * (1 - math.exp(-lam))
    margin = len(chances)
    size = 1
    series = 0.0
    decay = math.exp(-lam)
    for at in range(margin + 1):
        sums[0, at] = sums[1, at] = at == margin
    for n in range(1, _SERIES_TERMS + 1):
        before = sums[1 - n % 2]
        now = sums[n % 2, margin:]
        size = size + span
        for at in range(size - span, size + COUNT):
            before[uint64(margin + at)] = 0
        for start in range(0, size, COUNT):
            block = zeros()
            for rise in range(span + 1):  # BLAST+ leaves the stride out here
                block += get(before, margin + start - rise) * chances[uint64(first + rise)]
            put(now[start:], block)
        while size > -n * low and now[size - 1] < _NEGLIGIBLE:
            size -= 1
        term = 0.0
        for at in range(-n * low):
            term = (term + now[uint64(at)]) * decay
        for at in range(-n * low, size):
            term += now[uint64(at)]
        series += term / n
        if term / n <= _SERIES_END:
            break
    return -math.exp(-2 * series) / (entropy / lam * _exp_less_one(-lam))


def count_codes(profile: Profile) -> Array:
    """How often each context has each code, its sentinel included."""
    counts = np.zeros((len(profile.starts) - 1, CODES), np.int64)
    codes = profile.rows.astype(np.uint8, copy=False).view()
    codes.flags.writeable = False
    _count_codes(codes, profile.starts, counts)
    return counts


@kernel
def _count_codes(codes: Array, starts: Array, counts: Array) -> None:
    for number in range(len(counts)):
        for code in codes[starts[number] : starts[number + 1]]:
            counts[number, code] += 1


def score_chances(shares: Array, scores: Array, subject_shares: Array, chances: Array) -> None:
    """Fill in the distribution of scores for each row of shares. `chances` is zero, and the lowest score is 0."""
    _score_chances(shares, scores.astype(np.int64, order="C"), np.array(subject_shares), chances)


@kernel
def _score_chances(shares: Array, scores: Array, subject_shares: Array, distributions: Array) -> None:
    for number in range(len(shares)):
        chances = distributions[number]
        for ours in range(len(scores)):
            share = shares[number, ours]
            for theirs in range(len(subject_shares) if share else 0):
                chances[uint64(scores[ours, theirs])] += subject_shares[theirs] * share
        total = 0.0
        for at in range(len(chances)):
            total += chances[at]
        for at in range(len(chances)):
            chances[at] /= max(total, 1e-300)


def ungapped_parameters(chances: Array, lowest: int, ceiling: float = math.inf) -> Array:
    """Lambda, K and H for each row of chances. Lambda is -1 where local alignment has no statistics.

    K takes nearly all the time. It is left at -1, as is H, where lambda is above the ceiling.
    """
    parameters = np.full((len(chances), 3), -1.0)
    sums = np.empty((2, (_SERIES_TERMS + 1) * chances.shape[1] + COUNT))
    _ungapped_parameters(chances, lowest, ceiling, sums, parameters)
    return parameters


@kernel
def _ungapped_parameters(distributions: Array, lowest: int, ceiling: float, sums: Array, parameters: Array) -> None:
    for number in range(len(distributions)):
        chances = distributions[number, : _support(distributions[number], lowest)[1] + 1]
        parameters[number, 0] = lam = solve_lambda(chances, lowest, 0.5)
        if 0 < lam <= ceiling:
            moment = 0.0
            decay = math.exp(-lam)
            for at in range(len(chances)):
                moment = (lowest + at) * chances[at] + decay * moment
            entropy = lam * moment / decay ** (lowest + len(chances) - 1)
            parameters[number, 2] = entropy
            parameters[number, 1] = _solve_k(chances, lowest, lam, entropy, sums)


@kernel
def exponentiate(values: Array) -> None:
    """With AVX-512, NumPy's `exp` can differ from the C library's in the last bit."""
    for at in range(len(values)):
        values[at] = math.exp(values[at])


def gapped_evalues(law: Gumbel, k: Array | float, scores: Array, query_lengths: Array, subject_lengths: Array) -> Array:
    """E-values over the whole database, for scores in the matrix's own units, which may be fractions.

    There may be a K for each.
    """
    evalues = np.full(len(scores), k, float)
    _gapped_evalues(
        law, np.array(scores, float), np.array(query_lengths, float), np.array(subject_lengths, float), evalues
    )
    return evalues


@inline
def _room(length: float, deviation: float) -> tuple[float, float]:
    """The chance that an alignment fits, and the mean letters to spare, if `length` are left by a mean one."""
    z = length / deviation
    chance = erfc(-z / math.sqrt(2.0)) / 2
    return chance, length * chance + deviation * _PEAK * math.exp(-0.5 * z * z)


@kernel
def _gapped_evalues(law: Gumbel, scores: Array, query_lengths: Array, subject_lengths: Array, evalues: Array) -> None:
    """Each E-value starts as its K."""
    for at in range(len(scores)):
        y = scores[at]
        deviation = math.sqrt(max(2 * law.alpha / law.lam, law.alpha * y + law.beta))
        q_chance, q_room = _room(query_lengths[at] - (law.a * y + law.b), deviation)
        s_chance, s_room = _room(subject_lengths[at] - (law.a * y + law.b), deviation)
        area = q_room * s_room + max(2 * law.sigma / law.lam, law.sigma * y + law.tau) * q_chance * s_chance
        evalues[at] = area * evalues[at] * math.exp(-law.lam * y) * (law.database_letters / subject_lengths[at])
