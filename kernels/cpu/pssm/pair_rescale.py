"""Rescale a profile's own scores for one sequence, as `rpsblast` does without composition-based statistics.

Recurrence  The scores are multiplied by their lambda against the sequence's composition, over the one that is wanted.
            X does not count in the composition, and keeps its scores.
Layout      Each HSP gets a context of its own, with a row of CODES scores for each column.
Range       int16. A score past that is held at its limit.
Result      Exact: BLAST+'s after rounding.
"""

import math

import numpy as np

from gpublast.kernels.common.hsp_lists import pair_of
from gpublast.kernels.cpu.stats.karlin import solve_lambda
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, NEVER, Array, Profile, Sequences, X


def rescaled_profiles(hsps: Array, profile: Profile, subjects: Sequences, lam: float) -> tuple[Profile, Array]:
    """Return a context for each HSP, and which of them could be made. The others' scores have no lambda."""
    starts = np.append(0, np.diff(profile.starts)[hsps["context"]].cumsum())
    scores = np.full((starts[-1] + 1, CODES), NEVER, np.int16)
    rescaled = Profile(np.arange(1, len(scores), dtype=np.int32), starts, scores)
    is_fitted = np.empty(len(hsps), bool)
    _rescale(hsps, profile, subjects, lam, np.empty(CODES), np.empty(-2 * NEVER), rescaled, is_fitted)
    return rescaled, is_fitted


@inline
def _fill_shares(letters: Array, shares: Array) -> None:
    for code in range(CODES):
        shares[code] = 0
    for letter in letters:
        shares[letter] += 1
    known = max(len(letters) - shares[X], 1.0)
    for code in range(CODES):
        shares[code] = shares[code] / known if code != X else 0


@inline
def _lambda(scores: Array, rows: Array, shares: Array, guess: float, chances: Array) -> float:
    lowest = highest = 0
    for row in rows:
        for code in range(CODES):
            score = scores[uint64(row), code] if code != X else NEVER
            lowest = min(lowest, score if score != NEVER else 0)
            highest = max(highest, score)
    for at in range(highest - lowest + 1):
        chances[at] = 0
    for row in rows:
        for code in range(CODES):
            if shares[code] and scores[uint64(row), code] != NEVER:
                chances[uint64(scores[uint64(row), code] - lowest)] += 1.0 / len(rows) * shares[code]
    return solve_lambda(chances[: highest - lowest + 1], lowest, guess)


@kernel
def _rescale(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    lam: float,
    shares: Array,
    chances: Array,
    rescaled: Profile,
    is_fitted: Array,
) -> None:
    for number in range(len(hsps)):
        rows, letters = pair_of(hsps[number], profile, subjects)
        _fill_shares(letters, shares)
        factor = _lambda(profile.scores, rows, shares, lam, chances) / lam
        is_fitted[number] = factor > 0
        for column in range(len(rows)):
            old = profile.scores[rows[column]]
            new = rescaled.scores[rescaled.starts[number] + column + 1]
            for code in range(CODES):
                score = old[code] * factor
                nearest = int(min(max(score + math.copysign(0.5, score), NEVER), -NEVER - 1))
                new[code] = old[code] if old[code] == NEVER or code == X else nearest
