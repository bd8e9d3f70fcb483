"""A position-specific scoring matrix, and its scores from its columns' letter frequencies."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.composition.adjust_matrix import SCALE
from gpublast.kernels.cpu.pssm.profile_columns import RARE, Defaults
from gpublast.kernels.cpu.pssm.profile_scale import FINE, fit_factor, fit_scaled_factor
from gpublast.kernels.cpu.stats.karlin import ungapped_parameters
from gpublast.kernels.layout import CODES, NEVER, STANDARD, STOP, Array, U, X
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import Records
from gpublast.stats.matrices import Matrix, background

ALPHABETICAL = np.sort(STANDARD)
WIDEST_SCALED = 10_000  # from a scaled PSSM's lowest score to its highest


class KarlinParameters(NamedTuple):
    """Karlin and Altschul's parameters."""

    lam: float
    k: float
    h: float


class Query(NamedTuple):
    id: str
    title: str
    letters: Array
    defline: Defline | None = None  # as a checkpoint or an alignment has it

    @classmethod
    def named(cls, defline: Defline, letters: Array) -> "Query":
        """Reports put an accession before the title, and leave a local id out."""
        name = defline.best.label()
        title = defline.title if defline.best.kind == "lcl" else f"{name} {defline.title}".rstrip()
        return cls(name, title, letters, defline)

    def records(self) -> Records:
        return Records("the PSSM", [self.title.encode()], PROTEIN.decode(self.letters).encode() + b"\0")


class Evidence(NamedTuple):
    """What each column was made from. Only the files show it."""

    weights: Array  # [column, CODES]: the letters' weighted shares
    information: Array  # in bits
    support: Array  # the weight of real letters against pseudocounts
    kinds: Array  # of cell, summed over the block in which the rows were weighed
    block_sizes: Array
    rows: Array


@dataclass(frozen=True)
class Pssm:
    query: Query
    scores: Array  # int16 [column, CODES]
    frequencies: Array  # [column, CODES], with pseudocounts; all 0 where the query was alone
    ungapped: KarlinParameters | None  # a checkpoint may lack either
    gapped: KarlinParameters | None
    evidence: Evidence | None = None
    pseudocount: int = 0


class Rescaling(NamedTuple):
    """What composition-based statistics start from. BLAST+ makes it anew from the frequencies, with no factor."""

    log_ratios: Array  # [column, CODES]
    usual: Array  # the same in 1/SCALE of the matrix's units, rounded
    law: KarlinParameters


@dataclass(frozen=True)
class Scorer:
    """Turns frequencies into scores on the scale of one matrix."""

    matrix: Matrix
    gap_costs: tuple[int, int]

    @functools.cached_property
    def usual(self) -> KarlinParameters:
        """The matrix's ungapped parameters for the usual composition."""
        return KarlinParameters(*self.matrix.ungapped_parameters(background()[None])[0].tolist())

    @functools.cached_property
    def ratios(self) -> Array:
        """The matrix's odds. In a profile, U has those of X and not of C."""
        codes = np.where(np.arange(CODES) == U, X, np.arange(CODES))
        return self.matrix.ratios.take(codes, axis=0).take(codes, axis=1)

    def pssm(self, query: Query, frequencies: Array) -> Pssm | None:
        """Make a PSSM from frequencies, or return None if no scale gives its scores a negative mean."""
        fine = self._fine_scores(query.letters, frequencies)
        known = query.letters != X
        factor = fit_factor(fine[known][:, ALPHABETICAL], background()[ALPHABETICAL], self.usual.lam)
        scores = _rounded(factor * fine / FINE, fine)
        if factor < 0 or (law := _karlin_of(scores[known])).lam < 0:
            return None
        return Pssm(query, scores, frequencies, law, self.gapped(law))

    def scaled_pssm(self, query: Query, frequencies: Array, scale: int) -> Pssm | None:
        """The same with scores that are `scale` times as large, which must span less than WIDEST_SCALED.

        Its Karlin parameters are those of the scores at the matrix's own scale.
        """
        if scale == 1:
            return self.pssm(query, frequencies)
        fine = self._fine_scores(query.letters, frequencies)
        standard = fine[:, ALPHABETICAL]
        if np.ptp(np.append(0, standard[standard != NEVER])) * scale / FINE >= WIDEST_SCALED:
            return None
        composition = self.matrix.compositions(np.bincount(query.letters, minlength=CODES)[None])
        own = float(self.matrix.ungapped_parameters(composition, ceiling=0)[0, 0])
        guess = own if own > 0 else self.usual.lam
        factor = fit_scaled_factor(standard, background()[ALPHABETICAL], self.usual.lam, scale, guess)
        if factor < 0 or (law := _karlin_of(_rounded(fine * factor / FINE, fine)[query.letters != X])).lam < 0:
            return None
        scores = (fine * factor * (scale / FINE)).clip(NEVER, -NEVER - 1)
        return Pssm(query, _rounded(scores, fine), frequencies, law, self.gapped(law))

    @property
    def standard(self) -> KarlinParameters:
        """The matrix's gapped Karlin parameters."""
        return KarlinParameters(*self.matrix.gapped[self.gap_costs][:3])

    def gapped(self, ungapped: KarlinParameters) -> KarlinParameters:
        """Return a PSSM's gapped parameters, which are the matrix's with K scaled as the ungapped K is."""
        return self.standard._replace(k=ungapped.k * self.standard.k / self.usual.k)

    def rescaling(self, letters: Array, frequencies: Array) -> Rescaling:
        """`letters` have X where the query is masked."""
        fine = self._fine_scores(letters, frequencies)
        shares = background()
        is_own = (shares[letters, None] > 0) & (shares > 0) & (frequencies > RARE)
        ratios = np.divide(frequencies, shares, out=self.ratios[letters], where=is_own)
        law = _karlin_of(_rounded(fine / FINE, fine)[letters != X])
        return Rescaling(_log(ratios), _rounded(fine * (SCALE / FINE), fine), law)

    def defaults(self) -> Defaults:
        """Return the tables with which a kernel makes the rescalings of many profiles."""
        fine = self._fine_scores(np.arange(CODES), np.zeros((CODES, CODES)))
        stops = (FINE * self.matrix.scores[:, STOP].astype(float)).clip(NEVER)
        return Defaults(_log(self.ratios), np.ascontiguousarray(fine), stops, np.array(background()), self.usual.lam)

    def _fine_scores(self, letters: Array, frequencies: Array) -> Array:
        """A column with no frequencies takes the matrix's odds for the query's letter."""
        odds = np.divide(frequencies, background(), out=np.zeros_like(frequencies), where=background() > 0)
        fine = FINE * (_log(odds) / self.usual.lam)
        is_alone = ~odds.any(axis=1)
        fine[:, [X, STOP]] = FINE * self.matrix.scores[letters][:, [X, STOP]].astype(float)
        units_in_a_bit = 3 if self.matrix.name == "BLOSUM45" else 2  # as BLAST+ has them, though two more are in thirds
        fine[is_alone] = FINE * units_in_a_bit * _log(self.ratios[letters[is_alone]]) / math.log(2)
        return _nearest(fine).clip(NEVER)


def _log(odds: Array) -> Array:
    logs: Array = np.log(odds, out=np.full_like(odds, -np.inf), where=odds > 0)
    return logs


def _nearest(values: Array) -> Array:
    nearest: Array = np.trunc(values + np.copysign(0.5, values))
    return nearest


def _rounded(scores: Array, fine: Array) -> Array:
    return np.where(fine == NEVER, NEVER, _nearest(scores)).astype(np.int16)


def _karlin_of(scores: Array) -> KarlinParameters:
    """Compute the ungapped Karlin parameters against a subject of the usual composition."""
    scores = scores[:, ALPHABETICAL]
    shares = np.broadcast_to(background()[ALPHABETICAL] / max(len(scores), 1), scores.shape)[scores != NEVER]
    scores = scores[scores != NEVER]
    lowest = int(scores.min(initial=0))
    chances = np.bincount(scores - lowest, shares, minlength=1).astype(float)
    return KarlinParameters(*ungapped_parameters(chances[None], lowest)[0].tolist())
