"""Composition-based statistics for a profile with a row for each column (Schaffer et al., 2001).

Recurrence  Its scores are scaled down, at most by half, until against one subject's composition they have the lambda
            that they have against the usual one.
Layout      A row of CODES scores for each column, in 1/SCALE of the matrix's units.
Range       int16. A score below NEVER becomes NEVER.
Result      Exact: BLAST+'s after rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.composition.adjust_matrix import Adjuster, count_composition
from gpublast.kernels.cpu.stats.karlin import solve_lambda
from gpublast.kernels.jit import any_int, inline, step
from gpublast.kernels.layout import CODES, NEVER, RESCALED, STANDARD, STOP, UNADJUSTED, Array, C, O, U, X

_ALPHABETICAL = STANDARD.argsort()  # places in STANDARD, in the order of BLAST+'s sums


class Columns(NamedTuple):
    """The contexts' columns, laid out as in their `Profile`. Plain queries have none."""

    log_ratios: Array  # [column, CODES]: the scores, unrounded, in nats
    usual: Array  # int16 [column, CODES]: scaled and rounded
    lams: Array  # for each context: ungapped, for the usual composition, in scaled units
    reach: int  # no usual score is further from 0, but for NEVER


NO_COLUMNS = Columns(np.empty((0, CODES)), np.empty((0, CODES), np.int16), np.empty(0), 0)


class Rescaler(NamedTuple):
    columns: Columns
    chances: Array
    rows: Array  # 0, 1, 2, ...
    scores: Array  # int16 [column, CODES]: the result, for one context


def make_rescaler(columns: Columns, starts: Array) -> Rescaler:
    longest = int(np.diff(starts).max()) if len(columns.lams) else 0
    rows = np.arange(longest, dtype=np.int32)
    scores = np.empty((longest, CODES), np.int16)
    return Rescaler(columns, np.empty(2 * columns.reach + 1), rows, scores)


@inline
def _rounded(score: float) -> int:
    return int(max(score + math.copysign(0.5, score), NEVER))


@step
def fit_columns(rescaler: Rescaler, adjuster: Adjuster, context: int, starts: Array, subject: Array) -> int:
    """Fill `rescaler.scores` for this context and subject. UNADJUSTED means that it has no standard letter."""
    (all_ratios, all_usual, lams, reach), chances, _, scores = rescaler
    if count_composition(adjuster, any_int(1), subject) == 0:
        return UNADJUSTED
    first = starts[context]
    stop = starts[context + 1] - 1
    shares = adjuster.scratch[0].shares[1]
    log_ratios = all_ratios[first:stop]
    usual = all_usual[first:stop]
    highest = 0
    for at in range(len(chances)):
        chances[at] = 0
    for column in range(len(usual)):
        for place in _ALPHABETICAL:
            score = usual[column, STANDARD[place]]
            if score != NEVER:
                chances[np.uint64(reach + score)] += 1.0 / len(usual) * shares[place]
                highest = max(highest, score)
    ratio = solve_lambda(chances[: reach + highest + 1], -reach, lams[context]) / lams[context]
    lam = lams[context] / min(1.0, max(0.5, ratio))
    for column in range(len(usual)):
        row = scores[column]
        own = log_ratios[column]
        mean = 0.0
        for code in range(CODES):
            row[code] = _rounded(own[code] / lam)
        for place in _ALPHABETICAL:
            mean += max(own[STANDARD[place]], NEVER) * shares[place]
        row[X] = row[O] = _rounded(min(mean / lam, -1.0))
        row[U], row[STOP] = row[C], usual[column, STOP]
    return RESCALED
