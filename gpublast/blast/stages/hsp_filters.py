"""BLAST+'s filters of HSPs, by the scope within which they compare them.

Scope    Filters                              What it holds while it reads a stream of blocks
HSP      Identity and coverage                Nothing
Subject  `max_hsps` and `subject_besthit`     A count, or the survivors, of the subject that the last block ended in
Query    Culling, and the best-hit filters    The survivors so far, since a later HSP can still remove one

A filter whose scope is the query acts on the preliminary HSPs in database order, and again on the alignments.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import FrameGroup, places_in_runs, score_keys
from gpublast.blast.hsp_store import HspStore, SortKeys, only
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA

_SPARE_LIVES = 3  # for preliminary HSPs, unless the limit is 1
_FOR_A_SURVIVOR = 600  # bytes


def covers_enough(plan: Plan, contexts: Contexts, hsps: Array) -> Array:
    """Return which HSPs pass `qcov_hsp_perc`. BLAST+ rounds the percentage, unless it is 99 or more."""
    lengths = contexts.karlin["length"][hsps["context"]]
    return _is_enough(hsps["q_end"] - hsps["q_start"], lengths, plan.hit_saving.qcov_hsp_perc)


def _is_enough(letters: Array, lengths: Array, least: float) -> Array:
    percent = 100.0 * letters / lengths
    enough: Array = percent + 0.5 * (percent < 99) >= least
    return enough


def has_own_filter(plan: Plan) -> bool:
    """Whether a filter that BLAST+ lacks is asked for. As in BLAST+, DNA's extenders see to the identity."""
    is_protein = plan.program.aligned_alphabet is not DNA
    return bool(plan.hit_saving.scov_hsp_perc or (plan.hit_saving.perc_identity and is_protein))


def passes_own_filters(plan: Plan, alignments: Array) -> Array:
    """Return which finished alignments have `perc_identity` and `scov_hsp_perc`. Coverage is of the whole sequence."""
    options = plan.hit_saving
    lengths = alignments["subject_length"]
    if plan.subject_lengths is not None:
        lengths = plan.subject_lengths[alignments["subject"] // plan.whole.subjects]
    letters = (alignments["s_end"] - alignments["s_start"]) * plan.program.subject_codon
    columns = alignments["script_end"] - alignments["script_start"]
    is_alike = 100.0 * alignments["identities"] >= options.perc_identity * columns
    passes: Array = is_alike & _is_enough(letters, lengths, options.scov_hsp_perc)
    return passes


def first_of_each_subject(plan: Plan, blocks: Iterable[Array], most: int) -> Iterator[Array]:
    """Apply `max_hsps`. The HSPs of one query and one sequence are neighbours."""
    last_key = -1
    taken = 0  # of the subject that the last block ended in
    for hsps in blocks:
        keys = plan.whole.keys_of(hsps)
        places = places_in_runs(np.diff(keys, prepend=-1) != 0) + taken * (keys == last_key)
        last_key = keys[-1]
        taken = places[-1] + 1
        yield only(hsps, places < most)


def subject_order(plan: Plan) -> SortKeys:
    """Return the order in which `subject_besthit` takes preliminary HSPs, whose frames are subjects of their own."""
    scope = _besthit_scope(plan, frames=1)
    return lambda hsps: (scope.keys_of(hsps), *score_keys(hsps))


def best_for_each_subject(plan: Plan, contexts: Contexts, blocks: Iterable[Array], frames: int) -> Iterator[Array]:
    """Apply `subject_besthit`: drop an HSP if an earlier one with the same subject holds its range of the query.

    The HSPs of one query and one subject are neighbours, and `frames` neighbouring subjects count as one. Each strand
    or frame of the query is settled by itself first. The two strands of DNA are then compared with each other.
    """
    scope = _besthit_scope(plan, frames)
    blocks = _unheld(plan, contexts, blocks, scope, across_strands=False)
    return _unheld(plan, contexts, blocks, scope, True) if plan.program.aligned_alphabet is DNA else blocks


def _besthit_scope(plan: Plan, frames: int) -> FrameGroup:
    return FrameGroup(plan.whole.contexts, frames)


def _unheld(
    plan: Plan, contexts: Contexts, blocks: Iterable[Array], scope: FrameGroup, across_strands: bool
) -> Iterator[Array]:
    from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_subject

    survivors = np.empty(0, RIVAL)
    for hsps in filter(len, blocks):
        rivals = np.zeros(len(hsps), RIVAL)
        _, rivals["start"], rivals["end"] = _ranges(plan, contexts, hsps)
        rivals["group"] = scope.keys_of(hsps)
        rivals["strand"] = hsps["context"]
        rivals = joined_records([survivors, rivals])
        is_kept = best_of_subject(rivals, across_strands)
        yield only(hsps, is_kept[len(survivors) :])
        survivors = rivals.compress(is_kept & (rivals["group"] == rivals["group"][-1]))


def has_query_filter(plan: Plan) -> bool:
    options = plan.hit_saving
    return bool(options.culling_limit or options.best_hit_overhang or options.best_hit_score_edge)


def defers_filters(plan: Plan) -> bool:
    """BLAST+ filters ungapped linked HSPs only after their last linking, which here comes with the alignments."""
    has_filter = has_query_filter(plan) or bool(plan.hit_saving.qcov_hsp_perc)
    return has_filter and plan.evaluator.links and not plan.extender.has_gaps


class QueryFilter:
    """A filter that weighs all the HSPs of a query against each other. Their order can change which survive."""

    def __init__(self, plan: Plan, contexts: Contexts, budget: Budget) -> None:
        self._plan = plan
        self._contexts = contexts
        self._budget = budget

    def apply(self, blocks: Iterable[Array], survivors: HspStore) -> HspStore:
        """Return those that stay, of these HSPs and of the survivors of the last call."""
        held = survivors.whole()
        for block in filter(len, blocks):
            self._budget.require(_FOR_A_SURVIVOR * len(held), f"comparing {len(held):,} HSPs of one query")
            hsps = joined_records([held, block])
            held = only(hsps, self._keeps(hsps, len(held)))
        return survivors.holding([held])

    def apply_in_database_order(self, hsps: HspStore, survivors: HspStore) -> HspStore:
        frames = self._plan.whole.subjects
        return self.apply(hsps.sorted_by(lambda block: (block["subject"] // frames, *score_keys(block))), survivors)

    def save(self) -> dict[str, Array]:
        """Return what it remembers between calls, besides the survivors."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        return

    def _keeps(self, hsps: Array, settled: int) -> Array:
        """Return which HSPs stay. The first `settled` have survived so far, and the others come in turn."""
        raise NotImplementedError


def make_query_filter(plan: Plan, contexts: Contexts, budget: Budget, is_final: bool) -> QueryFilter | None:
    if limit := plan.hit_saving.culling_limit:
        return _Culling(plan, contexts, budget, limit + _SPARE_LIVES * (limit > 1 and not is_final))
    return _BestHits(plan, contexts, budget, is_final) if has_query_filter(plan) else None


class _Culling(QueryFilter):
    def __init__(self, plan: Plan, contexts: Contexts, budget: Budget, limit: int) -> None:
        from gpublast.kernels.cpu.hsp import culling

        super().__init__(plan, contexts, budget)
        self._limit = limit
        self._nodes = culling.plant(contexts.karlin["length"])
        self._ranges = np.empty(0, culling.RANGE)

    def save(self) -> dict[str, Array]:
        return {"nodes": self._nodes, "ranges": self._ranges}

    def restore(self, state: dict[str, Array]) -> None:
        self._nodes = state["nodes"]
        self._ranges = state["ranges"]

    def _keeps(self, hsps: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp import culling

        hsps = hsps[settled:]
        new = np.empty(len(hsps), culling.RANGE)
        new["tree"], new["start"], new["end"] = _ranges(self._plan, self._contexts, hsps)
        new["score"] = hsps["score"]
        new["subject"] = hsps["subject"] // self._plan.whole.subjects
        new["s_start"] = hsps["s_start"]
        new["lives"] = self._limit
        new["node"] = culling.NONE
        ranges = joined_records([self._ranges, new])
        self._nodes = culling.cull(ranges, self._nodes)
        is_kept: Array = ranges["lives"] > 0
        self._ranges = ranges.compress(is_kept)
        return is_kept


class _BestHits(QueryFilter):
    """The kernel widens each survivor's range as it arrives, so the filter remembers by how much."""

    def __init__(self, plan: Plan, contexts: Contexts, budget: Budget, is_final: bool) -> None:
        super().__init__(plan, contexts, budget)
        self._overhang = float(plan.hit_saving.best_hit_overhang * is_final)
        self._score_edge = float(plan.hit_saving.best_hit_score_edge)
        self._slacks = np.empty(0, np.int64)  # of the survivors; they are all 0 before the traceback
        self._crowds = np.zeros(len(contexts.karlin) // len(plan.strands), np.int64)

    def _keeps(self, hsps: Array, settled: int) -> Array:
        from gpublast.kernels.cpu.hsp.best_hits import RIVAL, best_of_query

        plan = self._plan
        lengths = hsps["q_end"] - hsps["q_start"]
        rivals = np.zeros(len(hsps), RIVAL)
        rivals["group"] = hsps["context"] // len(plan.strands)
        rivals["density"] = hsps["score"] / lengths
        rivals["evalue"] = hsps["evalue"]
        rivals["slack"][: len(self._slacks)] = self._slacks
        is_minus = plan.strands_of(hsps["context"]) < 0
        rivals["start"] = np.where(is_minus, self._query_lengths()[rivals["group"]] - hsps["q_end"], hsps["q_start"])
        rivals["end"] = rivals["start"] + lengths
        order = order_by(rivals["group"])
        rivals = rivals.take(order)
        most = plan.extender.hit_list_size(plan.targets) if plan.extender.has_gaps else plan.targets
        self._crowds = np.maximum(self._crowds, 2 * most)
        is_kept = np.empty(len(hsps), bool)
        is_kept[order] = best_of_query(rivals, order < settled, self._overhang, self._score_edge, self._crowds)
        slacks = np.empty(len(hsps), np.int64)
        slacks[order] = rivals["slack"]
        self._slacks = slacks[is_kept]
        return is_kept

    def _query_lengths(self) -> Array:
        """In a minus frame, BLAST+ counts codons back from the query's length in bases."""
        lengths: Array = self._contexts.karlin["length"].reshape(-1, len(self._plan.strands))
        codon = self._plan.program.query_codon
        return lengths[:, 0] if codon == 1 else np.asarray(lengths[:, :codon].sum(axis=1) + 2)


def _ranges(plan: Plan, contexts: Contexts, hsps: Array) -> tuple[Array, Array, Array]:
    """Return the context in which each HSP competes, and its start and end there.

    The two strands of DNA share a context, and frames do not.
    """
    if plan.program.aligned_alphabet is not DNA:
        return hsps["context"], hsps["q_start"], hsps["q_end"]
    lengths = contexts.karlin["length"][hsps["context"]]
    starts = np.where(plan.strands_of(hsps["context"]) < 0, lengths - hsps["q_end"], hsps["q_start"])
    return hsps["context"] - hsps["context"] % len(plan.strands), starts, starts + hsps["q_end"] - hsps["q_start"]
