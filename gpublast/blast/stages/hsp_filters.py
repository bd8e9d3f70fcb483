"""The filters that weigh a query's HSPs against each other: culling, and BLAST+'s best-hit filters.

As in BLAST+, each acts on the preliminary HSPs in database order, and again on the alignments.
"""

from typing import Protocol

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import joined
from gpublast.blast.plan import Plan
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA

_USUAL_SHARE = 0.1  # of the best-hit setting that is not given
_SPARE_LIVES = 3  # for preliminary HSPs, unless the limit is 1


class HspFilter(Protocol):
    def keeps(self, hsps: Array, settled: int) -> Array:
        """Which of these stay. The first so many are those that stayed in the last call, and the rest come in turn."""

    def save(self) -> dict[str, Array]:
        """What it remembers between calls."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        return


def has_hsp_filter(plan: Plan) -> bool:
    settings = plan.settings
    return bool(settings.culling_limit or settings.best_hit_overhang or settings.best_hit_score_edge)


def defers_filters(plan: Plan) -> bool:
    """BLAST+ filters ungapped linked HSPs only after their last linking, which here comes with the alignments."""
    return (
        plan.evaluator.links
        and not plan.extender.has_gaps
        and bool(has_hsp_filter(plan) or plan.settings.qcov_hsp_perc)
    )


def in_database_order(plan: Plan, hsps: Array) -> Array:
    return hsps.take(order_by(hsps["subject"] // plan.whole.subjects, *by_score_keys(hsps)))


def make_hsp_filter(plan: Plan, contexts: Contexts, is_final: bool) -> HspFilter | None:
    if limit := plan.settings.culling_limit:
        return _Culling(plan, contexts, limit + _SPARE_LIVES * (limit > 1 and not is_final))
    return _BestHits(plan, contexts, is_final) if has_hsp_filter(plan) else None


class _Culling(HspFilter):
    def __init__(self, plan: Plan, contexts: Contexts, limit: int) -> None:
        from gpublast.kernels.cpu.hsp import culling

        self._plan, self._contexts, self._limit = plan, contexts, limit
        self._nodes, self._ranges = culling.plant(contexts.karlin["length"]), np.empty(0, culling.RANGE)

    def keeps(self, hsps: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp import culling

        hsps = hsps[settled:]
        new = np.empty(len(hsps), culling.RANGE)
        new["tree"], new["start"], new["end"] = _ranges(self._plan, self._contexts, hsps)
        new["score"], new["subject"], new["s_start"] = (
            hsps["score"],
            hsps["subject"] // self._plan.whole.subjects,
            hsps["s_start"],
        )
        new["lives"], new["node"] = self._limit, culling.NONE
        ranges = np.concatenate([self._ranges, new])
        self._nodes = culling.cull(ranges, self._nodes)
        kept: Array = ranges["lives"] > 0
        self._ranges = ranges[kept]
        return kept

    def save(self) -> dict[str, Array]:
        return {"nodes": self._nodes, "ranges": self._ranges}

    def restore(self, state: dict[str, Array]) -> None:
        self._nodes, self._ranges = state["nodes"], state["ranges"]


class _BestHits(HspFilter):
    def __init__(self, plan: Plan, contexts: Contexts, is_final: bool) -> None:
        self._plan, self._contexts = plan, contexts
        self._overhang = given(plan.settings.best_hit_overhang, _USUAL_SHARE) * is_final

    def keeps(self, hsps: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_query

        plan, rivals, lengths = self._plan, np.zeros(len(hsps), RIVAL), hsps["q_end"] - hsps["q_start"]
        # In a minus frame, BLAST+ counts codons back from the query's length in bases.
        whole = self._contexts.karlin["length"].reshape(-1, len(plan.strands))
        whole = (
            whole[:, 0]
            if plan.program.frame_group.contexts == 1
            else whole[:, : plan.program.frame_group.contexts].sum(axis=1) + 2
        )
        rivals["group"], rivals["density"], rivals["evalue"] = (
            hsps["context"] // len(plan.strands),
            hsps["score"] / lengths,
            hsps["evalue"],
        )
        rivals["start"] = np.where(
            plan.strands_of(hsps["context"]) < 0, whole[rivals["group"]] - hsps["q_end"], hsps["q_start"]
        )
        rivals["end"], order, kept = rivals["start"] + lengths, order_by(rivals["group"]), np.empty(len(hsps), bool)
        rules = float(self._overhang), float(given(plan.settings.best_hit_score_edge, _USUAL_SHARE))
        most = plan.extender.hit_list_size(plan.targets) if plan.extender.has_gaps else plan.targets
        kept[order] = best_of_query(rivals[order], order < settled, *rules, 2 * most)
        return kept


def best_for_each_subject(plan: Plan, contexts: Contexts, hsps: Array, frames: int) -> Array:
    """Which HSPs no earlier one holds in the query. This many neighbouring subjects count as one."""
    from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_subject

    rivals, kept = np.zeros(len(hsps), RIVAL), np.empty(len(hsps), bool)
    queries, rivals["start"], rivals["end"] = _ranges(plan, contexts, hsps)
    rivals["group"], rivals["strand"] = joined(queries, hsps["subject"] // frames), hsps["context"]
    order = order_by(rivals["group"])
    kept[order] = best_of_subject(rivals[order])
    return kept


def by_score_keys(hsps: Array) -> tuple[Array, Array, Array]:
    return joined(-hsps["score"], hsps["s_start"]), joined(-hsps["s_end"], hsps["q_start"]), -hsps["q_end"]


def _ranges(plan: Plan, contexts: Contexts, hsps: Array) -> tuple[Array, Array, Array]:
    """The context in which each HSP competes, and its range there. The two strands of DNA share one; frames do not."""
    if plan.program.aligned_alphabet is not DNA:
        return hsps["context"], hsps["q_start"], hsps["q_end"]
    lengths, is_minus = contexts.karlin["length"][hsps["context"]], plan.strands_of(hsps["context"]) < 0
    starts = np.where(is_minus, lengths - hsps["q_end"], hsps["q_start"])
    return hsps["context"] - hsps["context"] % len(plan.strands), starts, starts + hsps["q_end"] - hsps["q_start"]
