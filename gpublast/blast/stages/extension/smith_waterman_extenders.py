"""Extenders whose final alignments are Smith-Waterman's. Their preliminary search is the usual one."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.extension.extenders import Extender, Fits
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender
from gpublast.kernels.cpu.composition.adjust_matrix import Adjuster
from gpublast.kernels.cpu.composition.rescore import scaled_bit
from gpublast.kernels.cpu.smith_waterman.local_traceback import Rules, realign
from gpublast.kernels.layout import NO_HIT, Array, Sequences


@dataclass(frozen=True, eq=False, repr=False)
class SmithWatermanExtender(CompositionExtender):
    evalue: float = field(kw_only=True)
    gapped_k: float = field(kw_only=True)  # of the contexts that have none of their own
    linked_contexts: int = field(kw_only=True)  # a query's, if its HSPs are linked, and otherwise 0

    def traced(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, adjuster: Adjuster, side: int, windows: Array
    ) -> tuple[Array, Array]:
        rules = Rules(self.final, scaled_bit(self.gapped_lambda), self._least_scores(contexts), side, windows)
        if not self.mode:
            adjuster = adjuster._replace(scores=contexts.profile.scores.copy())
        return realign(hsps, contexts.profile, subjects, rules, adjuster, self.columns)

    def _least_scores(self, contexts: Contexts) -> Array:
        """An alignment must reach the E-value by the plain formula, or the preliminary cutoff if it can be linked."""
        karlin = contexts.karlin
        if self.linked_contexts:
            cutoffs = contexts.cutoffs.reshape(-1, self.linked_contexts).min(axis=1).repeat(self.linked_contexts)
            least = cutoffs * float(self.scale)
        else:
            k = karlin["gapped_k"] if "gapped_k" in (karlin.dtype.names or ()) else self.gapped_k
            nats = np.log((karlin["search_space"] * k).clip(1e-300)) - np.log(self.evalue)
            least = np.floor(nats * self.scale / self.gapped_lambda) + 1
        return np.asarray(least.clip(1, NO_HIT), np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class UnadjustedSmithWatermanExtender(SmithWatermanExtender):
    """Its mode is 0, so it masks no subject and scores by the profile."""

    scale: ClassVar[int] = 1

    def hit_list_size(self, targets: int) -> int:
        return Extender.hit_list_size(self, targets)

    def align_with_fits(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array
    ) -> tuple[Array, Array, Fits | None]:
        return *self.align(hsps, contexts, subjects, lengths), None
