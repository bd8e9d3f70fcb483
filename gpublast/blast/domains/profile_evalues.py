"""E-values of HSPs in profiles. BLAST+ takes the two lengths in another way for each kind of search."""

from dataclasses import dataclass

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import evalue_key, joined
from gpublast.blast.stages.evalues import Evaluator
from gpublast.kernels.cpu.util.order import distinct, order_by
from gpublast.kernels.layout import CODON, Array
from gpublast.seqio.translation import FRAMES
from gpublast.stats.statistics import PROFILE_KARLIN, GappedStatistics, ProfileStatistics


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
    final_statistics: ProfileStatistics
    kappas: Array  # each profile's K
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
        evalues = self.final_statistics.evalues(self._with_kappas(karlin, hsps), scores, lengths)
        return evalues, np.ones(len(hsps), np.int32)

    def bit_scores(self, contexts: Contexts, hsps: Array) -> Array:
        karlin = self._with_kappas(contexts.karlin.take(hsps["context"]), hsps)
        return self.final_statistics.bit_scores(karlin, hsps["score"])

    def _with_kappas(self, karlin: Array, hsps: Array) -> Array:
        records = np.empty(len(hsps), PROFILE_KARLIN)
        records[list(karlin.dtype.names or ())] = karlin
        records["gapped_k"] = self.kappas[hsps["subject"]]
        return records

    def _frame(self, contexts: Contexts, hsps: Array, frame: int) -> Array:
        """Return the KARLIN record of each HSP's context, but with the length of this frame of its strand."""
        karlin = contexts.karlin.take(hsps["context"])
        if len(self.strands) > 1:
            karlin["length"] = contexts.karlin["length"][hsps["context"] // CODON * CODON + frame - 1].clip(1)
        return karlin

    def _traced_last(self, hsps: Array) -> Array:
        """Return, for each HSP, the context of its query's last HSP in that profile, by the preliminary E-values."""
        weakest_first = order_by(evalue_key(hsps["evalue"]), joined(hsps["q_start"], -hsps["q_end"]))[::-1]
        firsts, kinds = distinct(joined(hsps["context"] // len(self.strands), hsps["subject"])[weakest_first])
        contexts = np.empty(len(hsps), np.int64)
        contexts[weakest_first] = hsps["context"][weakest_first[firsts]][kinds]
        return contexts
