"""Choose the alignments that a report has, and their order. As in BLAST+, the limit on targets precedes the filters."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import evalue_key, joined, score_keys
from gpublast.blast.hsp_store import HspStore, SortKeys
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hsp_filters import (
    best_for_each_subject,
    covers_enough,
    defers_filters,
    first_of_each_subject,
    make_query_filter,
)
from gpublast.blast.subject_table import SubjectTable, tabulate
from gpublast.kernels.layout import Array


def reported(plan: Plan, contexts: Contexts, alignments: HspStore, budget: Budget) -> Iterator[Array]:
    """Yield the alignments in the report's order: by query, by the rank of the subject, by E-value and by score."""
    options = plan.hit_saving
    if defers_filters(plan):
        alignments = _after_preliminary_filters(plan, contexts, alignments, budget)
    subjects = tabulate(plan.whole, alignments.blocks())
    is_target = subjects.ranks < (len(subjects.keys) if plan.iterates or options.top is not None else plan.targets)
    if not is_target.all():
        alignments = alignments.where(lambda block: is_target[subjects.rows_of(block)])
    is_by_evalue: Array | None = None
    if query_filter := make_query_filter(plan, contexts, budget, is_final=True):
        is_by_evalue = _have_rivals(plan, subjects, is_target) | bool(options.culling_limit)
        in_order = alignments.sorted_by(_held_order(subjects, is_by_evalue))
        alignments = query_filter.apply(in_order, alignments.holding())
        subjects = tabulate(plan.whole, alignments.blocks())
        is_by_evalue = np.zeros(len(subjects.keys), bool)
    if options.max_hsps or options.qcov_hsp_perc or options.subject_besthit:
        is_by_evalue = _have_rivals(plan, subjects, is_target) if is_by_evalue is None else is_by_evalue
        alignments, subjects = _after_subject_filters(plan, contexts, alignments, subjects, is_by_evalue)
    if options.top is not None:
        alignments = _near_the_top(plan, alignments, options.top)
    places = joined(subjects.queries, subjects.ranks)
    return alignments.sorted_by(lambda a: (places[subjects.rows_of(a)], evalue_key(a["evalue"]), *score_keys(a)))


def _have_rivals(plan: Plan, subjects: SubjectTable, is_target: Array) -> Array:
    """BLAST+ holds a subject's alignments by score, or by E-value if it had to choose among the query's subjects."""
    rivals = subjects.queries[~is_target & (subjects.evalues <= plan.extender.rival_evalue)]
    return np.isin(subjects.queries, rivals)


def _after_preliminary_filters(plan: Plan, contexts: Contexts, alignments: HspStore, budget: Budget) -> HspStore:
    covering = alignments.where(lambda block: covers_enough(plan, contexts, block))
    query_filter = make_query_filter(plan, contexts, budget, is_final=False)
    return query_filter.apply_in_database_order(covering, covering.holding()) if query_filter else covering


def _held_order(subjects: SubjectTable, is_by_evalue: Array) -> SortKeys:
    """Return the order in which BLAST+ holds alignments, which is the order in which its filters meet them."""
    places = joined(subjects.queries, subjects.ranks)

    def keys(alignments: Array) -> tuple[Array, ...]:
        rows = subjects.rows_of(alignments)
        merit = np.where(is_by_evalue[rows], evalue_key(alignments["evalue"]), -alignments["scaled_score"])
        return places[rows], merit, *score_keys(alignments)

    return keys


def _after_subject_filters(
    plan: Plan, contexts: Contexts, alignments: HspStore, subjects: SubjectTable, is_by_evalue: Array
) -> tuple[HspStore, SubjectTable]:
    """Return the alignments that stay, and the table that their subjects are now ranked by.

    BLAST+ finds a subject's best E-value again only if the subject lost an alignment for its coverage of the query.
    """
    options = plan.hit_saving
    evalues = subjects.evalues.copy()
    blocks = alignments.blocks()
    if options.max_hsps or options.subject_besthit:
        blocks = alignments.sorted_by(_held_order(subjects, is_by_evalue))
    if options.max_hsps:
        blocks = first_of_each_subject(plan, blocks, options.max_hsps)
    alignments = alignments.holding(blocks)
    if options.qcov_hsp_perc:
        before = tabulate(plan.whole, alignments.blocks())
        alignments = alignments.where(lambda block: covers_enough(plan, contexts, block))
        after = tabulate(plan.whole, alignments.blocks())
        has_lost = after.counts < before.counts[before.keys.searchsorted(after.keys)]
        evalues[subjects.keys.searchsorted(after.keys[has_lost])] = after.evalues[has_lost]
    if options.subject_besthit:
        alignments = alignments.holding(best_for_each_subject(plan, contexts, alignments.blocks(), plan.whole.subjects))
    left = tabulate(plan.whole, alignments.blocks())
    return alignments, dataclasses.replace(left, evalues=evalues[subjects.keys.searchsorted(left.keys)])


def _near_the_top(plan: Plan, alignments: HspStore, percent: float) -> HspStore:
    contexts = len(plan.strands)
    best = np.zeros(max((int(block["context"].max()) for block in alignments.blocks()), default=0) // contexts + 1)
    for block in alignments.blocks():
        np.maximum.at(best, block["context"] // contexts, np.ascontiguousarray(block["bit_score"]))
    least = best * (1 - percent / 100)
    return alignments.where(lambda block: block["bit_score"] >= least[block["context"] // contexts])
