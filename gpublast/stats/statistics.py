"""E-values, bit scores and cutoffs. They depend on the whole database's size, and never on a chunk's."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gpublast.kernels.cpu.stats.karlin import Gumbel, count_codes, exponentiate, gapped_evalues
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import Array, Profile
from gpublast.stats.matrices import Matrix, PublishedParameters, Scores, background

LN2 = math.log(2)

# What a context's E-values depend on. Lambda, K and H are ungapped, for its composition; lambda is -1 if none exist.
# The margin is the length of a chance alignment, which the search space leaves out.
KARLIN = np.dtype(
    [("lam", "f8"), ("k", "f8"), ("h", "f8"), ("length", "i8"), ("length_adjustment", "i8"), ("search_space", "i8")]
)
PROFILE_KARLIN = np.dtype([*KARLIN.descr, ("gapped_k", "f8")])


@dataclass(frozen=True)
class DatabaseSize:
    letters: int  # what E-values are for, which the user may set
    sequences: int
    real_letters: int = 0
    shortest: int = 10  # BLAST+ sets the gapped cutoff for a subject of this length, whatever the database holds
    space: int | None = None  # a search space that the user sets; E-values then take no notice of lengths

    @property
    def mean_length(self) -> int:
        return self.real_letters // self.sequences


class Statistics(Protocol):
    """Each method takes KARLIN records: one for each context, or for each hit."""

    fields: ClassVar[tuple[str, ...]]  # those of a record that decide its margin and its cutoff

    @property
    def matrix(self) -> Scores: ...

    @property
    def database(self) -> DatabaseSize: ...

    def margins(self, karlin: Array) -> Array: ...

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        """The score below which a hit is not worth an E-value."""

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array: ...

    def bit_scores(self, karlin: Array, scores: Array) -> Array: ...

    def law(self, karlin: Array) -> tuple[Array | float, Array | float]:
        """Lambda and K."""


def _least_scores(karlin: Array, evalue: float, lam: Array | float, k: Array | float) -> Array:
    odds = np.log(k * karlin["search_space"].clip(1)) - math.log(max(evalue, 1e-297))
    return np.asarray(np.maximum(np.ceil(odds / lam), 1))


@dataclass(frozen=True, eq=False, repr=False)
class KarlinStatistics:
    """Karlin and Altschul's formula, with a published lambda and K, or else with each context's own."""

    fields: ClassVar[tuple[str, ...]] = "length", "lam", "k", "h"
    matrix: Scores
    database: DatabaseSize
    published: PublishedParameters | None = None
    is_even: bool = False  # an odd score has the E-value of the one below it

    def margins(self, karlin: Array) -> Array:
        rows = karlin[["length", "lam", "k", "h"]].tolist()
        return np.array(
            [length_adjustment(self.published or self.matrix.ungapped_fit(*own), n, self.database) for n, *own in rows]
        )

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        return _least_scores(karlin, evalue, *self.law(karlin))

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array:
        return _chance_hits(karlin, scores // 2 * 2 if self.is_even else scores, *self.law(karlin))

    def bit_scores(self, karlin: Array, scores: Array) -> Array:
        return _bit_scores(scores, *self.law(karlin))

    def law(self, karlin: Array) -> tuple[Array | float, Array | float]:
        return (self.published.lam, self.published.k) if self.published else (karlin["lam"], karlin["k"])


@dataclass(frozen=True, eq=False, repr=False)
class GappedStatistics:
    """Published lambda and K, with Spouge's correction for the lengths of both sequences."""

    fields: ClassVar[tuple[str, ...]] = ("length",)
    matrix: Matrix
    database: DatabaseSize
    gap_costs: tuple[int, int]

    @property
    def fit(self) -> PublishedParameters:
        return self.matrix.gapped[self.gap_costs]

    def margins(self, karlin: Array) -> Array:
        fit = self.fit
        return np.array([length_adjustment(fit, length, self.database) for length in karlin["length"].tolist()])

    @property
    def uncorrected(self) -> KarlinStatistics:
        return KarlinStatistics(self.matrix, self.database, self.fit)

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        if self.database.space:
            return _least_scores(karlin, evalue, *self.law(karlin))
        karlin, kinds = _kinds(karlin, self.fields)

        def too_weak(scores: Array) -> Array:
            return self.evalues(karlin, scores, np.full(len(karlin), self.database.shortest)) > evalue

        guess = max(int((math.log(self.database.letters) - math.log(evalue)) / self.fit.lam), 2)
        low = np.zeros(len(karlin), int)
        high = np.full(len(karlin), guess)
        while (weak := too_weak(high)).any():
            low = np.where(weak, high, low)
            high = np.where(weak, 2 * high, high)
        while (high - low > 1).any():
            middle = (low + high) // 2
            weak = too_weak(middle) | (middle == low)
            low = np.where(weak, middle, low)
            high = np.where(weak, high, middle)
        return low.take(kinds)

    def evalues(self, karlin: Array, scores: Array, subject_lengths: Array) -> Array:
        lam, k = self.law(karlin)
        if self.database.space:
            return _chance_hits(karlin, scores, lam, k)
        fit = self.fit
        ungapped = self.matrix.ungapped
        span = 2.0 * sum(self.gap_costs)
        mean = fit.a, span * (ungapped.a - fit.a)
        variance = fit.alpha, span * (ungapped.alpha - fit.alpha)
        covariance = fit.sigma, span * (ungapped.alpha - fit.sigma)
        law = Gumbel(lam, *mean, *variance, *covariance, float(self.database.letters))
        return gapped_evalues(law, k, scores, karlin["length"], subject_lengths)

    def bit_scores(self, karlin: Array, scores: Array) -> Array:
        return _bit_scores(scores, *self.law(karlin))

    def law(self, karlin: Array) -> tuple[float, Array | float]:
        return self.fit.lam, self.fit.k


@dataclass(frozen=True, eq=False, repr=False)
class ProfileStatistics(GappedStatistics):
    """Gapped statistics in which each record has a K of its own, as in PROFILE_KARLIN."""

    fields: ClassVar[tuple[str, ...]] = "length", "gapped_k"

    def law(self, karlin: Array) -> tuple[float, Array | float]:
        return self.fit.lam, karlin["gapped_k"]


def logarithms_of(k: Array | float) -> Array:
    """Return the C library's logarithms of a few different values. NumPy's can differ in the last bit."""
    if isinstance(k, float):
        return np.array([math.log(k)])
    firsts, kinds = distinct(np.ascontiguousarray(k).view(np.int64))
    logarithms: Array = np.array([math.log(each) if each > 0 else math.nan for each in k[firsts].tolist()])[kinds]
    return logarithms


def _bit_scores(scores: Array, lam: Array | float, k: Array | float) -> Array:
    return np.asarray((scores * lam - logarithms_of(k)) / LN2)


def _chance_hits(karlin: Array, scores: Array, lam: Array | float, k: Array | float) -> Array:
    exponents: Array = logarithms_of(k) - lam * scores  # as one expression, this takes mypy ten minutes
    exponentiate(exponents)
    return np.asarray(karlin["search_space"] * exponents)


def karlin_of(profile: Profile, statistics: Statistics, is_translated: bool = False) -> Array:
    """A KARLIN record for each context. Those that are alike, as most reads are, share the work.

    Stop codons make a frame's lambda too high, so it is held to that of the usual composition.
    """
    karlin = np.zeros(len(profile.starts) - 1, KARLIN)
    matrix = statistics.matrix
    compositions = matrix.compositions(count_codes(profile))
    if is_translated:
        (usual,) = matrix.ungapped_parameters(background()[None])
        laws = matrix.ungapped_parameters(compositions, ceiling=usual[0])
        laws[laws[:, 0] >= usual[0]] = usual
    else:
        laws = matrix.ungapped_parameters(compositions)
    karlin["lam"], karlin["k"], karlin["h"] = laws.T
    karlin["length"] = np.diff(profile.starts) - 1
    valid = karlin["lam"] > 0
    examples, kinds = _kinds(karlin[valid], statistics.fields)
    margins = statistics.margins(examples)
    karlin["length_adjustment"][valid] = margins[kinds]
    karlin["search_space"][valid] = search_spaces(examples["length"], margins, statistics.database)[kinds]
    return karlin


def _kinds(karlin: Array, fields: tuple[str, ...]) -> tuple[Array, Array]:
    """Return a record for each different value of these fields, and which of those each record has."""
    firsts, kinds = distinct(*(karlin[name].view(np.int64) for name in fields))
    return karlin[firsts], kinds


def usual_lambda(matrix: Matrix) -> float:
    """Ungapped lambda when both sequences have the usual composition."""
    return float(matrix.ungapped_parameters(background()[None])[0, 0])


def search_spaces(queries: Array, margins: Array, database: DatabaseSize) -> Array:
    """The cells in which an alignment of the expected length can start, for queries of these lengths."""
    if database.space:
        return np.full(len(queries), database.space)
    pairs = zip(queries.tolist(), margins.tolist(), strict=True)
    spaces = [max(database.letters - database.sequences * margin, 1) * (query - margin) for query, margin in pairs]
    return np.array([min(space, 2**63 - 1) for space in spaces], np.int64)


@functools.lru_cache(1 << 12)
def length_adjustment(fit: PublishedParameters, query: int, database: DatabaseSize) -> int:
    """The length of an alignment with an E-value of 1: a fixed point, since it shrinks the space that sets it."""
    m = float(query)
    n = float(database.letters)
    count = float(database.sequences)

    def implied(length: float) -> float:
        return fit.a / fit.lam * (math.log(fit.k) + math.log((m - length) * (n - count * length))) + fit.beta

    spare = m * n - max(m, n) / fit.k
    if spare < 0:
        return 0
    linear = m * count + n
    low = 0.0
    high = 2 * spare / (linear + math.sqrt(linear * linear - 4 * count * spare))
    length = 0.0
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
