"""The factor that gives a profile's rounded scores the lambda of its matrix.

Recurrence  Steps from 1 double until they pass that lambda, and then ten bisections close in on it.
Layout      A row for each column, in 1/FINE of the matrix's units, and a chance for each rounded score.
Range       A factor must be above 0 and at most 8, which the chances have room for. Otherwise the result is -1.
Result      Exact. Rounding makes lambda a step function of the factor, so this is BLAST+'s bisection, step for step.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.stats.karlin import solve_lambda
from gpublast.kernels.jit import kernel, step
from gpublast.kernels.layout import NEVER, Array

FINE = 200  # scores come in 1/FINE of the matrix's units

_FIRST_STEP = 0.05
_HALVINGS = 10
_LARGEST_FACTOR = 8


class _Units(NamedTuple):
    """How fine scores become whole ones."""

    size: float  # in fine scores
    rounding: float  # is added to a score's magnitude before its fraction is cut off
    guess: float  # of lambda


def fit_factor(fine: Array, shares: Array, lam: float) -> float:
    """`fine` has a column's scores in each row, for letters with these shares. The factor is -1 if none will do."""
    return _fit(fine, shares, lam, _Units(float(FINE), 0.5, 0.5))


def fit_scaled_factor(fine: Array, shares: Array, lam: float, scale: int, guess: float) -> float:
    """The same for scores that are `scale` times the matrix's. Here BLAST+ cuts the fractions off, as IMPALA did."""
    return _fit(fine, shares, lam / scale, _Units(FINE / scale, 0.0, guess / scale))


def _fit(fine: Array, shares: Array, lam: float, units: _Units) -> float:
    reach = int(np.abs(fine[fine != NEVER]).max(initial=0) * _LARGEST_FACTOR / units.size) + 1
    chances = np.empty(2 * reach + 1)
    return _fit_factor(np.ascontiguousarray(fine, float), shares / max(len(fine), 1), lam, units, chances)


@step
def _lambda_at(factor: float, fine: Array, shares: Array, units: _Units, chances: Array) -> float:
    if not 0 < factor <= _LARGEST_FACTOR:
        return -1.0
    reach = len(chances) // 2
    highest = 0
    for at in range(len(chances)):
        chances[at] = 0
    for column in range(len(fine)):
        for letter in range(len(shares)):
            if fine[column, letter] != NEVER:
                score = factor * fine[column, letter] / units.size
                at = reach + int(score + math.copysign(units.rounding, score))
                chances[at] += shares[letter]
                highest = max(highest, at)
    return solve_lambda(chances[: highest + 1], -reach, units.guess)


@kernel
def _fit_factor(fine: Array, shares: Array, wanted: float, units: _Units, chances: Array) -> float:
    lam = _lambda_at(1.0, fine, shares, units, chances)
    is_high = lam > wanted
    factor = far = 1.0 + _FIRST_STEP if is_high else 1.0 - _FIRST_STEP
    while lam > 0:
        lam = _lambda_at(far, fine, shares, units, chances)
        if (lam > wanted) != is_high:
            break
        far += far - 1.0
    if lam <= 0:
        return -1.0
    low = min(far, 1.0)
    high = max(far, 1.0)
    for _ in range(_HALVINGS):
        factor = (low + high) / 2
        low, high = (factor, high) if _lambda_at(factor, fine, shares, units, chances) > wanted else (low, factor)
    return factor
