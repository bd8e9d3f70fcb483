"""Gapped extension of proteins, with and without composition-based statistics."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.kernels.cpu.composition import SCALE, Adjuster, make_adjuster
from gpublast.kernels.cpu.covers import drop_covered
from gpublast.kernels.cpu.gapped import score_gapped
from gpublast.kernels.cpu.rescore import rescore
from gpublast.kernels.cpu.traceback import trace
from gpublast.kernels.layout import Array, Gaps, Sequences
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.extenders import Extender
from gpublast.pipeline.hits import by_score, drop_shared_ends
from gpublast.scoring.matrices import Matrix


@dataclass(frozen=True)
class GappedExtender(Extender):
    has_gaps: ClassVar[bool] = True
    preliminary: Gaps
    final: Gaps
    doubt: float  # the share of the cutoff below which a pair first gets restricted extensions

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        doubts = (self.doubt * contexts.cutoffs).astype(np.int32)
        hits, extensions = score_gapped(seeds, contexts.profile, subjects, self.preliminary, contexts.cutoffs, doubts)
        return drop_shared_ends(hits), extensions

    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        traced, script = trace(hits, contexts.profile, subjects, self.final)
        return drop_covered(drop_shared_ends(traced)), script


@dataclass(frozen=True)
class Adjusting(Extender):
    """What the extenders share that fit a matrix to each pair's compositions."""

    scale: ClassVar[int] = SCALE
    mode: int
    matrix: Matrix
    ungapped_lambda: float
    gapped_lambda: float

    @property
    def slack(self) -> int:
        return 5 if self.mode > 1 else 1

    def shortlist(self, targets: int) -> int:
        return 2 * max(targets, 500) + 50

    def adjuster(self) -> Adjuster:
        return make_adjuster(self.mode, self.ungapped_lambda, self.matrix.ratios, self.matrix.joint)


@dataclass(frozen=True)
class CompositionExtender(Adjusting, GappedExtender):
    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        traced, script = rescore(hits, contexts.profile, subjects, self.final, self.adjuster(), self.gapped_lambda)
        return drop_covered(by_score(traced)), script
