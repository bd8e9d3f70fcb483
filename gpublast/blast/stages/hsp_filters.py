"""The filters that weigh a query's hits against each other: culling, and BLAST+'s best-hit filters.

As in BLAST+, each acts on the preliminary hits in database order, and again on the alignments.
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
_SPARE_LIVES = 3  # for preliminary hits, unless the limit is 1


class Sieve(Protocol):
    def keeps(self, hits: Array, settled: int) -> Array:
        """Which of these stay. The first so many are those that stayed in the last call, and the rest come in turn."""

    def save(self) -> dict[str, Array]:
        """What it remembers between calls."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        return


def has_sieve(plan: Plan) -> bool:
    settings = plan.settings
    return bool(settings.culling_limit or settings.best_hit_overhang or settings.best_hit_score_edge)


def defers_filters(plan: Plan) -> bool:
    """BLAST+ filters ungapped linked hits only after their last linking, which here comes with the alignments."""
    return plan.evaluator.links and not plan.extender.has_gaps and bool(has_sieve(plan) or plan.settings.qcov_hsp_perc)


def in_database_order(plan: Plan, hits: Array) -> Array:
    return hits.take(order_by(hits["subject"] // plan.whole.subjects, *by_score_keys(hits)))


def make_sieve(plan: Plan, contexts: Contexts, is_final: bool) -> Sieve | None:
    if limit := plan.settings.culling_limit:
        return _Culling(plan, contexts, limit + _SPARE_LIVES * (limit > 1 and not is_final))
    return _BestHits(plan, contexts, is_final) if has_sieve(plan) else None


class _Culling(Sieve):
    def __init__(self, plan: Plan, contexts: Contexts, limit: int) -> None:
        from gpublast.kernels.cpu.hsp import culling

        self._plan, self._contexts, self._limit = plan, contexts, limit
        self._nodes, self._ranges = culling.plant(contexts.karlin["length"]), np.empty(0, culling.RANGE)

    def keeps(self, hits: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp import culling

        hits = hits[settled:]
        new = np.empty(len(hits), culling.RANGE)
        new["tree"], new["start"], new["end"] = _ranges(self._plan, self._contexts, hits)
        new["score"], new["subject"], new["s_start"] = (
            hits["score"],
            hits["subject"] // self._plan.whole.subjects,
            hits["s_start"],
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


class _BestHits(Sieve):
    def __init__(self, plan: Plan, contexts: Contexts, is_final: bool) -> None:
        self._plan, self._contexts = plan, contexts
        self._overhang = given(plan.settings.best_hit_overhang, _USUAL_SHARE) * is_final

    def keeps(self, hits: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_query

        plan, rivals, lengths = self._plan, np.zeros(len(hits), RIVAL), hits["q_end"] - hits["q_start"]
        # In a minus frame, BLAST+ counts codons back from the query's length in bases.
        whole = self._contexts.karlin["length"].reshape(-1, len(plan.strands))
        whole = whole[:, 0] if plan.program.kin.contexts == 1 else whole[:, : plan.program.kin.contexts].sum(axis=1) + 2
        rivals["group"], rivals["density"], rivals["evalue"] = (
            hits["context"] // len(plan.strands),
            hits["score"] / lengths,
            hits["evalue"],
        )
        rivals["start"] = np.where(
            plan.strands_of(hits["context"]) < 0, whole[rivals["group"]] - hits["q_end"], hits["q_start"]
        )
        rivals["end"], order, kept = rivals["start"] + lengths, order_by(rivals["group"]), np.empty(len(hits), bool)
        rules = float(self._overhang), float(given(plan.settings.best_hit_score_edge, _USUAL_SHARE))
        most = plan.extender.shortlist(plan.targets) if plan.extender.has_gaps else plan.targets
        kept[order] = best_of_query(rivals[order], order < settled, *rules, 2 * most)
        return kept


def best_for_each_subject(plan: Plan, contexts: Contexts, hits: Array, frames: int) -> Array:
    """Which hits no earlier one holds in the query. This many neighbouring subjects count as one."""
    from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_subject

    rivals, kept = np.zeros(len(hits), RIVAL), np.empty(len(hits), bool)
    queries, rivals["start"], rivals["end"] = _ranges(plan, contexts, hits)
    rivals["group"], rivals["strand"] = joined(queries, hits["subject"] // frames), hits["context"]
    order = order_by(rivals["group"])
    kept[order] = best_of_subject(rivals[order])
    return kept


def by_score_keys(hits: Array) -> tuple[Array, Array, Array]:
    return joined(-hits["score"], hits["s_start"]), joined(-hits["s_end"], hits["q_start"]), -hits["q_end"]


def _ranges(plan: Plan, contexts: Contexts, hits: Array) -> tuple[Array, Array, Array]:
    """The context in which each hit competes, and its range there. The two strands of DNA share one; frames do not."""
    if plan.program.aligned_alphabet is not DNA:
        return hits["context"], hits["q_start"], hits["q_end"]
    lengths, is_minus = contexts.karlin["length"][hits["context"]], plan.strands_of(hits["context"]) < 0
    starts = np.where(is_minus, lengths - hits["q_end"], hits["q_start"])
    return hits["context"] - hits["context"] % len(plan.strands), starts, starts + hits["q_end"] - hits["q_start"]
