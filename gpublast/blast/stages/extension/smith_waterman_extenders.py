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
    # If profiles and queries have changed places: each context's K, and each subject's search space.
    kappas: Array | None = field(default=None, kw_only=True)
    spaces: Array | None = field(default=None, kw_only=True)

    def traced(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, adjuster: Adjuster, side: int, windows: Array
    ) -> tuple[Array, Array]:
        least = np.asarray(self._least_scores(hsps, contexts).clip(1, NO_HIT), np.int64)
        rules = Rules(self.final, scaled_bit(self.gapped_lambda), least, side, windows, self.low_complexity)
        if not self.mode:
            adjuster = adjuster._replace(scores=contexts.profile.scores.copy())
        return realign(hsps, contexts.profile, subjects, rules, adjuster, self.columns)

    def _least_scores(self, hsps: Array, contexts: Contexts) -> Array:
        """An alignment must reach the E-value by the plain formula, or the preliminary cutoff if it can be linked."""
        if self.linked_contexts:
            return self.least_linked(hsps, contexts)
        if self.kappas is not None and self.spaces is not None:
            chances = self.kappas[hsps["context"]] * self.spaces[hsps["subject"]]
        else:
            karlin = contexts.karlin.take(hsps["context"])
            k = karlin["gapped_k"] if "gapped_k" in (karlin.dtype.names or ()) else self.gapped_k
            chances = k * karlin["search_space"]
        nats = np.log(chances.clip(1e-300)) - np.log(self.evalue)
        return np.asarray(np.floor(nats * self.scale / self.gapped_lambda) + 1)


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
