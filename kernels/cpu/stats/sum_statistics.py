"""The E-value of several hits taken together (Karlin and Altschul, 1993).

Doubles throughout. As in BLAST+, up to four hits use a table and a tail formula, and more use a double integral by
Romberg's method that stops within 0.2%. The stopping rules are BLAST+'s, since they decide the printed digits. So are
the order of each sum and the logarithms of factorials, since the last bits order the chains of a repeat's copies.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.kernels.jit import any_int, inline, step
from gpublast.kernels.layout import Array

HOPELESS = float(2**31 - 1)  # the largest E-value
ANY_DISTANCE = 0.0  # in place of the logarithm of a window

_MOST_TABULATED = 4
_EPSILON = 2.0**-52
_HALVINGS = 20
_TOLERANCE = 0.002
# A sum of fewer hits than the first number is certain to reach the second number times their count.
_CERTAIN = np.array([(8, -2.3), (15, -2.5), (27, -3.0), (51, -3.4), (101, -4.0)])
_LOG_FACTORIALS = np.array([math.log(float(math.factorial(n))) for n in range(34)])
# Of Spouge's approximation to the gamma function, with the values that NCBI's toolkit has.
_SPOUGE = np.array(
    [
        *(4.694580336184385e04, -1.560605207784446e05, 2.065049568014106e05, -1.388934775095388e05),
        *(5.031796415085709e04, -9.601592329182778e03, 8.785855930895250e02, -3.155153906098611e01),
        *(2.908143421162229e-01, -2.319827630494973e-04, 1.251639670050933e-10),
    ]
)
_LOG_ROOT_OF_TAU = (math.log(math.pi) + math.log(2)) / 2


class Sums(NamedTuple):
    chances: Array  # [r - 2, 2 * (s + 2r)]: that r normalised scores add up to s
    decay: float  # each further hit takes this share of the E-value's budget
    estimates: Array  # room for the two integrals


def make_sums(chances: Array, decay: float) -> Sums:
    return Sums(chances, decay, np.empty((2, _HALVINGS)))


@step
def _rough_log_factorial(n: int) -> float:
    series = 0.0
    shifted = n + len(_SPOUGE) + 0.5
    for term in range(len(_SPOUGE), 0, -1):
        series += _SPOUGE[term - 1] / (n + term)
    return math.log(series + 1) + (_LOG_ROOT_OF_TAU + (n + 0.5) * math.log(shifted) - shifted)


@inline
def _log_factorial(n: int) -> float:
    return float(_LOG_FACTORIALS[n]) if n < len(_LOG_FACTORIALS) else _rough_log_factorial(n)


def _integrator(function: Callable[[Sums, float, int, float], float], depth: int) -> Callable[..., float]:
    @step
    def integral(sums: Sums, count: int, given: float, low: float, high: float, least_halvings: int) -> float:
        estimates = sums.estimates[depth]
        width = high - low
        estimates[0] = 0.5 * width * (function(sums, low, count, given) + function(sums, high, count, given))
        for halving in range(1, _HALVINGS):
            total = 0.0
            point = low + 0.5 * width
            for _ in range(1 << halving - 1):
                total = total + function(sums, point, count, given)
                point = point + width
            estimates[halving] = 0.5 * (estimates[halving - 1] + width * total)
            width = width / 2
            for order in range(halving):
                weight = float(4 << 2 * order)
                at = halving - 1 - order
                estimates[at] = (weight * estimates[at + 1] - estimates[at]) / (weight - 1)
            if halving >= least_halvings and not abs(estimates[1] - estimates[0]) > _TOLERANCE * abs(estimates[0]):
                return float(estimates[0])
        return math.inf

    return integral


@step
def _joint_density(sums: Sums, spread: float, count: int, total: float) -> float:
    if spread == 0:
        return 0.0
    scale = (count - 2) * math.log(count) - _log_factorial(count - 2) - _log_factorial(count - 1) - total
    return math.exp((count - 2) * math.log(spread) + scale - math.exp(spread - total / count))


_over_spreads = _integrator(_joint_density, 0)


@step
def _density(sums: Sums, total: float, count: int, _: float) -> float:
    return _over_spreads(sums, count, total, 0.0, max(total, 0.0) / count + 3, any_int(1))


_over_totals = _integrator(_density, 1)


@inline
def _integrated_chance(sums: Sums, count: int, total: float) -> float:
    row = 0
    while row < len(_CERTAIN) and count >= _CERTAIN[row, 0]:
        row += 1
    mean = count * (1 - math.log(count)) - 0.5
    deviation = math.sqrt(count)
    if total <= mean - 4 * deviation or (row < len(_CERTAIN) and total <= _CERTAIN[row, 1] * count):
        return 1.0
    chance = 0.0
    for halvings in range(1 + (total < mean), 5):
        chance = _over_totals(sums, count, 0.0, total, max(total, mean) + 6 * deviation, halvings)
        if total >= mean or chance >= 0.4:
            break
    return min(chance, 1.0)


@inline
def _chance(sums: Sums, count: int, total: float) -> float:
    if count > _MOST_TABULATED:
        return _integrated_chance(sums, count, total)
    if total >= count * count + count - 1:
        orders = _log_factorial(count)
        return count * math.exp((count - 1) * math.log(total) - total - orders - orders)
    place = 2 * total + 4 * count
    if place <= 0:
        return 1.0
    below = int(place)
    share = place - below
    return float(share * sums.chances[count - 2, below + 1] + (1 - share) * sums.chances[count - 2, below])


@inline
def _less_placings(total: float, count: int, window: float, pair_space: float) -> float:
    """Less the logarithm of the ways to place the hits in order."""
    if window == ANY_DISTANCE:
        return total - (count * math.log(pair_space) - _rough_log_factorial(count))
    return total - (math.log(pair_space) + (count - 1) * window) - _rough_log_factorial(count)


@inline
def _expected(chance: float) -> float:
    """`-log(1 - chance)`, by its series near 0."""
    if chance >= 0.2:
        return -math.log(1 - chance)
    total = chance
    power = chance
    n = 1
    while power >= _EPSILON:
        power *= chance
        n += 1
        total += power / n
    return total


@step
def sum_evalue(sums: Sums, count: int, total: float, window: float, pair_space: float, search_space: float) -> float:
    """`total` is the sum of the hits' scores in nats.

    `window` is the logarithm of the cells in which a hit may start after the one before, or ANY_DISTANCE.
    """
    if count == 1:
        evalue = search_space * math.exp(-total)
    else:
        chance = _chance(sums, count, _less_placings(total, count, window, pair_space))
        evalue = (HOPELESS if chance == 1 else _expected(chance)) * (search_space / pair_space)
    budget = (1 - sums.decay) * sums.decay ** (count - 1)
    return min(evalue / budget, HOPELESS) if budget else HOPELESS
