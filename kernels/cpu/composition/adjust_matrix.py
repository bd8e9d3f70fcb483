"""A score matrix fitted to the compositions of one query and one subject.

Mode 1 rescales the matrix so that its lambda is the usual one (Schaffer et al., 2001). Mode 3 derives it from new
target frequencies (Yu and Altschul, 2005). Mode 2 does that unless the two sequences are unlike in both length and
composition. Scores are in 1/SCALE of the matrix's units, and are exact: BLAST+'s after rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels import layout
from gpublast.kernels.cpu.composition.residue_vectors import get, put
from gpublast.kernels.cpu.composition.target_frequencies import SOLVER, logarithms, solve_frequencies
from gpublast.kernels.cpu.stats.karlin import solve_lambda
from gpublast.kernels.jit import any_int, inline, step
from gpublast.kernels.layout import ADJUSTED, CODES, MASKED, NEVER, RESCALED, STANDARD, STOP, UNADJUSTED, Array

SCALE = 32

_N = len(STANDARD)
_PSEUDOCOUNTS = 20
# Work is done on the standard letters, then B, Z and J, each of which stands for two of them, then X.
_CODES = np.array([*STANDARD, layout.B, layout.Z, layout.J, layout.X])
_EITHER = np.array([[list(STANDARD).index(layout.PROTEIN_LETTERS.index(c)) for c in two] for two in ("DN", "EQ", "IL")])
_X = len(_CODES) - 1
_PLACES = np.full(CODES, -1)
_PLACES[_CODES] = range(len(_CODES))
_PLACES[[layout.U, layout.O, MASKED]] = _PLACES[[layout.C, layout.X, layout.X]]

_SCRATCH = np.dtype(
    [
        ("solver", SOLVER),
        ("shares", "f8", (2, _N)),  # the query's composition, and the subject's
        ("odds", "f8", (_X + 1, _X + 1)),
        ("mass", "f8", (_X, _X)),
        ("ratios", "f8", (2, _X * _X - _N * _N)),  # of the pairs with B, Z or J, and their logarithms
        ("margins", "f8", (2, _X)),
        ("chances", "f8", (2048,)),
    ]
)
Scratch = Any


class Adjuster(NamedTuple):
    mode: int
    lam: float  # ungapped, for the usual composition, in scaled units
    log_ratios: Array  # [CODES, CODES]: the matrix, unrounded, in nats
    usual: Array  # int16 [CODES, CODES]: the same, scaled and rounded
    joint: Array  # the matrix's target frequencies
    log_joint: Array
    background: Array
    scratch: Array
    scores: Array  # int16 [CODES, CODES]: the result
    signs: Array  # uint32 [any, CODES]: room to note which scores of some results are above 0


def make_adjuster(mode: int, lam: float, ratios: Array, joint: Array) -> Adjuster:
    log_ratios = np.log(ratios, out=np.full_like(ratios, -np.inf), where=ratios > 0)
    usual = np.rint(log_ratios / (lam / SCALE)).clip(NEVER).astype(np.int16)
    tables = log_ratios, usual, np.ascontiguousarray(joint), np.log(joint, order="C"), joint.sum(axis=1)
    return Adjuster(mode, lam / SCALE, *tables, np.zeros(1, _SCRATCH), usual.copy(), np.zeros((0, CODES), np.uint32))


@step
def note_signs(adjuster: Adjuster, row: int) -> None:
    """Give this row of `signs`, if there is one, a bit for each of the present scores that is above 0."""
    for a in range(CODES if row < len(adjuster.signs) else 0):
        word = 0
        for b in range(CODES):
            word |= any_int(adjuster.scores[a, b] > 0) << b
        adjuster.signs[row, a] = word


@step
def count_composition(adjuster: Adjuster, side: int, letters: Array) -> int:
    """Record the composition of the query (side 0) or the subject (1), and return its standard letters."""
    shares = adjuster.scratch[0].shares
    total = 0
    for place in range(_N):
        shares[side, place] = 0
    for at in range(len(letters)):
        place = _PLACES[letters[at]]
        if 0 <= place < _N:
            shares[side, place] += 1
            total += 1
    for place in range(_N):
        shares[side, place] /= max(total, 1)
    return total


@step
def _distance(a: Array, b: Array) -> float:
    """The square root of the Jensen-Shannon divergence."""
    total = 0.0
    for place in range(_N):
        for share in (a[place], b[place]):
            if share > 0:
                total += share * math.log(2 * share / (a[place] + b[place])) / 2
    return math.sqrt(max(total, 0.0))


@inline
def _two_letters_dominate(shares: Array, length: int) -> bool:
    first = second = 0.0
    for place in range(_N):
        second = max(second, min(first, shares[place]))
        first = max(first, shares[place])
    return length > 50 and first + second > 0.4


@inline
def _are_unlike(adjuster: Adjuster, query_length: int, subject_length: int) -> bool:
    """Whether lengths differ threefold, and the compositions are far apart, in directions over 70 degrees apart."""
    query = adjuster.scratch[0].shares[0]
    subject = adjuster.scratch[0].shares[1]
    if max(query_length, subject_length) <= 3 * min(query_length, subject_length):
        return False
    if _two_letters_dominate(query, query_length) or _two_letters_dominate(subject, subject_length):
        return False
    apart = _distance(subject, query)
    q = _distance(query, adjuster.background)
    s = _distance(subject, adjuster.background)
    return apart > 0.16 and math.acos((s * s + q * q - apart * apart) / 2 / s / q) > math.radians(70)


@step
def _rescale(adjuster: Adjuster) -> None:
    work = adjuster.scratch[0]
    lowest = -1024
    highest = 0
    for at in range(len(work.chances)):
        work.chances[at] = 0
    for i in range(_N):
        work.margins[0, i] = work.shares[0, i]
        work.margins[1, i] = work.shares[1, i]
        for j in range(_N):
            score = adjuster.usual[_CODES[i], _CODES[j]]
            work.chances[score - lowest] += work.shares[0, i] * work.shares[1, j]
            highest = max(highest, score)
    lam = solve_lambda(work.chances[: highest - lowest + 1], lowest, adjuster.lam)
    ratio = min(1.0, max(0.5, lam / adjuster.lam))
    for i in range(_X):
        for j in range(_X):
            work.odds[i, j] = adjuster.log_ratios[_CODES[i], _CODES[j]] / (adjuster.lam / ratio)


@step
def _adjust(adjuster: Adjuster, query_letters: int, subject_letters: int) -> bool:
    work = adjuster.scratch[0]
    solver = work.solver
    margins = work.margins
    mass = work.mass
    for side in range(2):
        weight = _PSEUDOCOUNTS / ((subject_letters if side else query_letters) + _PSEUDOCOUNTS)
        for i in range(_N):
            margins[side, i] = (1 - weight) * work.shares[side, i] + weight * adjuster.background[i]
        for i in range(_N, _X):
            margins[side, i] = margins[side, _EITHER[i - _N, 0]] + margins[side, _EITHER[i - _N, 1]]
    for i in range(_N):
        solver.rows[i] = margins[0, i]
        solver.columns[i] = margins[1, i]
    if not solve_frequencies(solver, adjuster.joint, adjuster.log_joint):
        return False
    odds = work.odds
    ratios = work.ratios
    inverse = 1 / adjuster.lam
    count = 0
    for i in range(_N):
        put(mass[i], get(solver.x[i]))
        put(odds[i], (get(solver.log_x[i]) - solver.log_rows[i] - get(solver.log_columns)) * inverse)
    for i in range(_X):
        for j in range(_N if i < _N else 0, _X):
            if i >= _N:
                mass[i, j] = mass[_EITHER[i - _N, 0], j] + mass[_EITHER[i - _N, 1], j]
            else:
                mass[i, j] = mass[i, _EITHER[j - _N, 0]] + mass[i, _EITHER[j - _N, 1]]
            ratios[0, count] = mass[i, j] / (margins[0, i] * margins[1, j])
            count += 1
    logarithms(ratios[0], ratios[1])
    count = 0
    for i in range(_X):
        for j in range(_N if i < _N else 0, _X):
            odds[i, j] = ratios[1, count] * inverse
            count += 1
    return True


@step
def _round(adjuster: Adjuster) -> None:
    """X scores the mean of its row or column, at most -1. Stops keep their usual scores."""
    odds = adjuster.scratch[0].odds
    margins = adjuster.scratch[0].margins
    both = 0.0
    for i in range(_X):
        row = column = 0.0
        for j in range(_N):
            row += odds[i, j] * margins[1, j]
            column += odds[j, i] * margins[0, j]
        odds[i, _X] = min(row, -1.0)
        odds[_X, i] = min(column, -1.0)
        both += row * margins[0, i] if i < _N else 0.0
    odds[_X, _X] = min(both, -1.0)
    for a in range(1, MASKED + 1):
        for b in range(1, MASKED):
            if a != STOP and b != STOP:
                score = odds[_PLACES[a], _PLACES[b]]
                adjuster.scores[a, b] = int(score + math.copysign(0.5, score))


@step
def fit_matrix(adjuster: Adjuster, query_length: int, query_letters: int, subject_length: int, subject: Array) -> int:
    """Fill `adjuster.scores` for these letters of a subject and the query last counted, and return how they were made.

    UNADJUSTED means that one of the two has no standard letter, so there is no matrix.
    """
    subject_letters = count_composition(adjuster, any_int(1), subject)
    if query_letters == 0 or subject_letters == 0:
        return UNADJUSTED
    wanted = adjuster.mode == 3 or (adjuster.mode == 2 and not _are_unlike(adjuster, query_length, subject_length))
    adjusted = wanted and _adjust(adjuster, query_letters, subject_letters)
    if not adjusted:
        _rescale(adjuster)
    _round(adjuster)
    return ADJUSTED if adjusted else RESCALED
