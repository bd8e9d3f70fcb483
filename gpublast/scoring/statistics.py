"""E-values, bit scores and cutoffs. They depend on the whole database's size, and never on a chunk's."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpublast.kernels.cpu.karlin import Gumbel, gapped_evalues, ungapped_parameters
from gpublast.kernels.layout import CODES, MASKED, STANDARD, Array, Profile, X
from gpublast.scoring.matrices import Fit, Matrix, background

LN2 = math.log(2)

# What a context's E-values depend on. Lambda, K and H are ungapped, for its composition; lambda is -1 if none exist.
KARLIN = np.dtype([("lam", "f8"), ("k", "f8"), ("h", "f8"), ("length", "i8"), ("search_space", "i8")])

_SHORTEST_SUBJECT = 10  # BLAST+ sets the gapped cutoff for a subject of this length, whatever the database holds


@dataclass(frozen=True)
class DatabaseSize:
    letters: int
    sequences: int


class Statistics(Protocol):
    """Each method takes KARLIN records: one for each context, or for each hit."""

    def search_spaces(self, karlin: Array) -> Array: ...

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        """The score below which a hit is not worth an E-value."""

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array: ...

    def bit_scores(self, karlin: Array, scores: Array) -> Array: ...


@dataclass(frozen=True)
class UngappedStatistics:
    """Karlin and Altschul's formula, with each context's own lambda and K."""

    matrix: Matrix
    database: DatabaseSize

    def search_spaces(self, karlin: Array) -> Array:
        fits = (self.matrix.ungapped._replace(lam=lam, k=k) for lam, k in karlin[["lam", "k"]].tolist())
        return np.array(
            [search_space(fit, n, self.database) for fit, n in zip(fits, karlin["length"].tolist(), strict=True)]
        )

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        odds = np.log(karlin["k"] * karlin["search_space"].clip(1)) - math.log(max(evalue, 1e-297))
        return np.asarray(np.maximum(np.ceil(odds / karlin["lam"]), 1))

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array:
        return np.asarray(karlin["search_space"] * np.exp(np.log(karlin["k"]) - karlin["lam"] * scores))

    def bit_scores(self, karlin: Array, scores: Array) -> Array:
        return np.asarray((scores * karlin["lam"] - np.log(karlin["k"])) / LN2)


@dataclass(frozen=True)
class GappedStatistics:
    """Published lambda and K, with Spouge's correction for the lengths of both sequences."""

    matrix: Matrix
    database: DatabaseSize
    gap_costs: tuple[int, int]

    @property
    def fit(self) -> Fit:
        return self.matrix.gapped[self.gap_costs]

    def search_spaces(self, karlin: Array) -> Array:
        return np.array([search_space(self.fit, length, self.database) for length in karlin["length"].tolist()])

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        def too_weak(scores: Array) -> Array:
            return self.evalues(karlin, scores, np.full(len(karlin), _SHORTEST_SUBJECT)) > evalue

        guess = max(int((math.log(self.database.letters) - math.log(evalue)) / self.fit.lam), 2)
        low, high = np.zeros(len(karlin), int), np.full(len(karlin), guess)
        while (weak := too_weak(high)).any():
            low, high = np.where(weak, high, low), np.where(weak, 2 * high, high)
        while (high - low > 1).any():
            middle = (low + high) // 2
            weak = too_weak(middle) | (middle == low)
            low, high = np.where(weak, middle, low), np.where(weak, high, middle)
        return low

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array:
        fit, ungapped, span = self.fit, self.matrix.ungapped, 2.0 * sum(self.gap_costs)
        mean = fit.a, span * (ungapped.a - fit.a)
        variance = fit.alpha, span * (ungapped.alpha - fit.alpha)
        covariance = fit.sigma, span * (ungapped.alpha - fit.sigma)
        law = Gumbel(fit.lam, fit.k, *mean, *variance, *covariance, float(self.database.letters))
        return gapped_evalues(law, scores, karlin["length"], subject_lengths)

    def bit_scores(self, karlin: Array, scores: Array) -> Array:
        return np.divide(scores * self.fit.lam - math.log(self.fit.k), LN2)


def karlin_of(profile: Profile, statistics: Statistics) -> Array:
    """A KARLIN record for each context, from its letters against a subject of the usual composition."""
    count, lengths = len(profile.starts) - 1, np.diff(profile.starts)
    places = np.repeat(np.arange(count) * CODES, lengths) + profile.rows
    shares = np.bincount(places, minlength=count * CODES).reshape(count, CODES)[:, 1:MASKED].astype(float)
    shares[:, X - 1] = 0
    shares /= shares.sum(axis=1, keepdims=True).clip(1)
    karlin = np.zeros(count, KARLIN)
    karlin["lam"], karlin["k"], karlin["h"] = _parameters(shares, profile.scores).T
    karlin["length"], valid = lengths - 1, karlin["lam"] > 0
    karlin["search_space"][valid] = statistics.search_spaces(karlin[valid])
    return karlin


def usual_lambda(matrix: Matrix) -> float:
    """Ungapped lambda when both sequences have the usual composition."""
    return float(_parameters(background()[None, 1:MASKED], matrix.scores)[0, 0])


def _parameters(shares: Array, matrix: Array) -> Array:
    scores = matrix[1:MASKED, STANDARD]
    by_letter = (scores[:, :, None] == np.arange(scores.min(), scores.max() + 1)) * background()[STANDARD, None]
    # Not a matrix product, whose rounding would follow the size of the batch.
    chances = (shares[:, :, None] * by_letter.sum(axis=1)).sum(axis=1)
    return ungapped_parameters(chances, int(scores.min()))


def search_space(fit: Fit, query: int, database: DatabaseSize) -> int:
    """The cells in which an alignment of the expected length can start."""
    margin = length_adjustment(fit, query, database)
    return min(max(database.letters - database.sequences * margin, 1) * (query - margin), 2**63 - 1)


def length_adjustment(fit: Fit, query: int, database: DatabaseSize) -> int:
    """The length of an alignment with an E-value of 1: a fixed point, since it shrinks the space that sets it."""
    m, n, count = float(query), float(database.letters), float(database.sequences)

    def implied(length: float) -> float:
        return fit.a / fit.lam * (math.log(fit.k) + math.log((m - length) * (n - count * length))) + fit.beta

    spare = m * n - max(m, n) / fit.k
    if spare < 0:
        return 0
    linear = m * count + n
    low, high, length = 0.0, 2 * spare / (linear + math.sqrt(linear * linear - 4 * count * spare)), 0.0
    for attempt in range(20):
        target = implied(length)
        if target < length:
            high = length
        elif target - length <= 1:
            above = math.ceil(length)
            return above if above <= high and implied(above) >= above else int(length)
        else:
            low = length
            if low == high:
                break
        length = target if low <= target <= high else high if attempt == 0 else (low + high) / 2
    return int(low)
