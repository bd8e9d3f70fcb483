"""Which subjects are listed for alignment, and which alignments are reported and in what order."""

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import best_subjects, evalue_key, joined, only, places_in_runs, subject_ranks
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hsp_filters import (
    best_for_each_subject,
    by_score_keys,
    defers_filters,
    has_hsp_filter,
    in_database_order,
    make_hsp_filter,
)
from gpublast.kernels.cpu.util.order import distinct, order_by
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA

_TOP_DOUBT = 0.7  # a subject's preliminary scores may add up to only this share of what would put it near the top


def cut_to_hit_list(plan: Plan, hsps: Array) -> Array:
    """Any share of the database may be listed first, without changing the result for the whole."""
    count = plan.extender.hit_list_size(plan.targets)
    if defers_filters(plan):
        return hsps
    if plan.settings.top is None:
        return best_subjects(hsps, count, plan.whole)
    queries = hsps["context"] // len(plan.strands)
    _, pairs = distinct(queries, hsps["subject"] // plan.whole.subjects)
    least = _best_of(queries, hsps["score"]) * (_TOP_DOUBT * (1 - plan.settings.top / 100))
    return only(hsps, (subject_ranks(hsps, plan.whole) < count) | (np.bincount(pairs, hsps["score"])[pairs] >= least))


def covers_enough(plan: Plan, contexts: Contexts, hsps: Array) -> Array:
    """BLAST+ rounds the percentage, unless it is 99 or more."""
    percent = 100.0 * (hsps["q_end"] - hsps["q_start"]) / contexts.karlin["length"][hsps["context"]]
    enough: Array = percent + 0.5 * (percent < 99) >= (plan.settings.qcov_hsp_perc or 0)
    return enough


def reported(plan: Plan, contexts: Contexts, a: Array) -> Array:
    """The alignments that the report has, in its order. As in BLAST+, the limit on targets comes before the filters."""
    if defers_filters(plan):
        a = in_database_order(plan, only(a, covers_enough(plan, contexts, a)))
        a = a.compress(first.keeps(a, 0)) if (first := make_hsp_filter(plan, contexts, is_final=False)) else a
    settings, queries, ranks = plan.settings, a["context"] // len(plan.strands), subject_ranks(a, plan.whole)
    kept = (ranks < plan.targets) | plan.iterates | (settings.top is not None)
    # BLAST+ holds a subject's alignments by score, or by E-value if it had to choose among the query's subjects.
    had_to_choose = np.isin(queries, queries[~kept & (a["evalue"] <= plan.extender.rival_evalue)])
    if hsp_filter := make_hsp_filter(plan, contexts, is_final=True):
        order = _held_order(a, joined(queries, ranks), had_to_choose | bool(settings.culling_limit))
        a = a.take(order[kept[order]])
        a = a.compress(hsp_filter.keeps(a, 0))
        queries, ranks = a["context"] // len(plan.strands), subject_ranks(a, plan.whole)
        kept, had_to_choose = np.ones(len(a), bool), np.zeros(len(a), bool)
    subjects = joined(queries, ranks)
    if settings.max_hsps:
        order = _held_order(a, subjects, had_to_choose)
        kept[order] &= places_in_runs(np.diff(subjects[order], prepend=-1) != 0) < settings.max_hsps
    evalues = a["evalue"]
    if settings.qcov_hsp_perc:
        is_dropped = kept & ~covers_enough(plan, contexts, a)
        kept &= ~is_dropped
        evalues = np.where(kept | ~np.isin(subjects, subjects[is_dropped]), evalues, np.inf)
    if settings.subject_besthit:
        order = _held_order(a, subjects, had_to_choose)
        order = order[kept[order]]
        kept[order] = best_for_each_subject(plan, contexts, a.take(order), plan.whole.subjects)
    if settings.top is not None:
        kept &= a["bit_score"] >= _best_of(queries, a["bit_score"] * kept) * (1 - settings.top / 100)
    if settings.max_hsps or settings.qcov_hsp_perc or settings.subject_besthit:
        subjects = joined(queries, _ranks_after_filters(plan, a, evalues, kept))
    order = order_by(*report_keys(a, subjects))
    return a.take(order[kept[order]])


def _ranks_after_filters(plan: Plan, a: Array, evalues: Array, kept: Array) -> Array:
    """BLAST+ finds a subject's best E-value again only if it lost an alignment for its coverage of the query."""
    keys = np.empty(len(a), [(name, a.dtype[name]) for name in ("context", "subject", "evalue", "score")])
    keys["context"] = a["context"]
    keys["subject"] = a["subject"]
    keys["evalue"] = evalues
    keys["score"] = a["score"] * kept
    return subject_ranks(keys, plan.whole)


def report_keys(a: Array, subjects: Array) -> tuple[Array, ...]:
    """`subjects` joins each alignment's query and the rank of its subject."""
    return subjects, evalue_key(a["evalue"]), *by_score_keys(a)


def has_local_hsps(plan: Plan) -> bool:
    """Whether the HSPs of a pair that are out of each other's reach can be extended and aligned apart."""
    return plan.program.aligned_alphabet is DNA and not plan.evaluator.links


def judges_singly(plan: Plan) -> bool:
    """Whether an alignment and the rank of its subject alone decide if it is reported."""
    settings = plan.settings
    weighs = has_hsp_filter(plan) or defers_filters(plan) or settings.max_hsps or settings.subject_besthit
    return not (weighs or plan.iterates) and settings.top is None


def _held_order(a: Array, subjects: Array, is_by_evalue: Array) -> Array:
    return order_by(subjects, np.where(is_by_evalue, evalue_key(a["evalue"]), -a["scaled_score"]), *by_score_keys(a))


def _best_of(queries: Array, scores: Array) -> Array:
    """For each HSP, the best score of its query."""
    best = np.zeros(queries.max(initial=0) + 1)
    np.maximum.at(best, queries, scores.astype(float))
    return best.take(queries)
