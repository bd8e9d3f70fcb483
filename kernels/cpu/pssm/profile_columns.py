"""Make the columns that composition-based statistics rescale, for many profiles at once, from their frequencies.

Recurrence  A score is the logarithm of a letter's frequency over its usual one, rounded first in fine units. A column
            with no frequencies has the matrix's scores for its consensus letter. Lambda is that of the scores in the
            matrix's own units, against the usual composition, without the columns whose consensus is X.
Layout      A row for each column, and one for each sentinel, as in kernels/cpu/pssm/profile_rescale.py.
Range       A fine score is held between NEVER and its negative.
Result      Exact: BLAST+'s after rounding. Lambda is negative if the scores have none.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.composition.adjust_matrix import SCALE
from gpublast.kernels.cpu.pssm.profile_rescale import Columns
from gpublast.kernels.cpu.pssm.profile_scale import FINE
from gpublast.kernels.cpu.stats.karlin import solve_lambda
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, NEVER, STANDARD, STOP, Array, Sequences, X

RARE = 1e-4  # BLAST+ takes a frequency up to this for none

_ALPHABETICAL = np.sort(STANDARD)
_REACH = -NEVER // FINE + 1


class Defaults(NamedTuple):
    """What a column takes from the matrix. The tables have a row for each consensus letter."""

    log_ratios: Array
    fine: Array  # the scores of a column with no frequencies
    stops: Array  # the fine score of a stop in any other
    shares: Array  # the usual composition
    lam: float  # the matrix's, for that composition


def make_columns(frequencies: Array, consensus: Sequences, defaults: Defaults) -> Columns:
    """Only the standard letters and the stop get usual scores, since no others are read."""
    log_ratios = np.empty((len(frequencies), CODES))
    usual = np.zeros(log_ratios.shape, np.int16)
    lams = np.empty(len(consensus.starts) - 1)
    reach = _make_columns(frequencies, consensus, defaults, np.empty(2 * _REACH + 1), log_ratios, usual, lams)
    return Columns(log_ratios, usual, lams, reach)


@inline
def _nearest(value: float) -> int:
    return int(value + math.copysign(0.5, value))


@inline
def _scaled(fine: int) -> int:
    return NEVER if fine == NEVER else _nearest(fine * (SCALE / FINE))


@kernel
def _make_columns(
    frequencies: Array,
    consensus: Sequences,
    defaults: Defaults,
    chances: Array,
    log_ratios: Array,
    usual: Array,
    lams: Array,
) -> int:
    shares = defaults.shares
    reach = 0
    for number in range(len(lams)):
        first = consensus.starts[number]
        stop = consensus.starts[number + 1] - 1
        known = 0
        for column in range(first, stop):
            known += consensus.letters[column] != X
        weight = 1 / max(known, 1)
        highest = _REACH
        for at in range(len(chances)):
            chances[at] = 0
        for column in range(uint64(first), uint64(stop)):
            letter = consensus.letters[column] & CODES - 1
            own = frequencies[column]
            logs = log_ratios[column]
            for code in range(CODES):
                logs[code] = defaults.log_ratios[letter, code]
            is_alone = True
            for code in _ALPHABETICAL:
                is_alone &= own[code] == 0
            for code in _ALPHABETICAL:
                fine = int(defaults.fine[letter, code]) if is_alone else NEVER
                if own[code] > 0:
                    log = math.log(own[code] / shares[code])
                    fine = min(max(_nearest(FINE * (log / defaults.lam)), NEVER), -NEVER)
                    if own[code] > RARE and shares[letter] > 0:
                        logs[code] = log
                usual[column, code] = score = _scaled(fine)
                if fine != NEVER:
                    reach = max(reach, abs(score))
                if fine != NEVER and letter != X:
                    at = _REACH + _nearest(fine / FINE)
                    chances[uint64(at)] += shares[code] * weight
                    highest = max(highest, at)
            usual[column, STOP] = _scaled(int(defaults.fine[letter, STOP] if is_alone else defaults.stops[letter]))
        lams[number] = solve_lambda(chances[: highest + 1], -_REACH, 0.5) / SCALE
    return reach
