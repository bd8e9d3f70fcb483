"""E-values of HSPs in profiles. BLAST+ takes the two lengths in another way for each kind of search."""

from dataclasses import dataclass

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import joined, score_keys
from gpublast.blast.stages.evalues import Evaluator
from gpublast.kernels.cpu.util.order import distinct, order_by
from gpublast.kernels.layout import CODON, Array
from gpublast.seqio.translation import FRAMES
from gpublast.stats.statistics import LN2, GappedStatistics


class FrameStatistics(GappedStatistics):
    """For its cutoffs, BLAST+ shares a search space that is given among the frames of a query."""

    def cutoffs(self, karlin: Array, evalue: float) -> Array:
        shared = karlin.copy()
        shared["search_space"] //= len(FRAMES)
        return super().cutoffs(shared, evalue)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileEvaluator(Evaluator):
    scale: float  # of preliminary scores
    strands: tuple[int, ...]  # of a query's contexts
    k_ratios: Array | None  # for each profile: its K over the matrix's, unless all take the matrix's
    is_adjusted: bool  # for composition

    def preliminary(self, contexts: Contexts, hsps: Array, lengths: Array) -> Array:
        """All frames count as long as the last. With a search space that is given, every HSP passes."""
        if self.statistics.database.space:
            return np.zeros(len(hsps))
        return self.statistics.evalues(self._frame(contexts, hsps, CODON), hsps["score"] / self.scale, lengths)

    def final(self, contexts: Contexts, hsps: Array, scores: Array, lengths: Array) -> tuple[Array, Array]:
        """Without composition, BLAST+ takes the length of any frame but the first for the profile's."""
        if self.is_adjusted:
            karlin = self._frame(contexts, hsps, 2)
        else:
            karlin = contexts.karlin.take(self._traced_last(hsps))
            is_first = np.take(self.strands, hsps["context"] % len(self.strands)) == 1
            lengths = np.where(is_first, lengths, contexts.karlin["length"][hsps["context"]])
        evalues = self.statistics.evalues(karlin, scores, lengths) * self._k_ratios(hsps)
        return evalues, np.ones(len(hsps), np.int32)

    def bit_scores(self, contexts: Contexts, hsps: Array) -> Array:
        return np.asarray(super().bit_scores(contexts, hsps) - np.log(self._k_ratios(hsps)) / LN2)

    def _k_ratios(self, hsps: Array) -> Array | float:
        return 1.0 if self.k_ratios is None else self.k_ratios[hsps["subject"]]

    def _frame(self, contexts: Contexts, hsps: Array, frame: int) -> Array:
        """Return the KARLIN record of each HSP's context, but with the length of this frame of its strand."""
        karlin = contexts.karlin.take(hsps["context"])
        if len(self.strands) > 1:
            karlin["length"] = contexts.karlin["length"][hsps["context"] // CODON * CODON + frame - 1].clip(1)
        return karlin

    def _traced_last(self, hsps: Array) -> Array:
        """Return, for each HSP, the context of the weakest HSP of the same query in the same profile."""
        weakest_first = order_by(*score_keys(hsps))[::-1]
        firsts, kinds = distinct(joined(hsps["context"] // len(self.strands), hsps["subject"])[weakest_first])
        contexts = np.empty(len(hsps), np.int64)
        contexts[weakest_first] = hsps["context"][weakest_first[firsts]][kinds]
        return contexts
