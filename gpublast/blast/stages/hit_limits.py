"""The limits of the preliminary search: which HSPs are significant, and which subjects make the hit list."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score
from gpublast.blast.hsp_store import HspStore, only
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hsp_filters import best_for_each_subject, covers_enough, defers_filters, subject_order
from gpublast.blast.subject_table import tabulate
from gpublast.execution.joint_work import JointWork, part_size, team_size
from gpublast.kernels.layout import Array

CROWDED = 4  # a query is worth pruning for if it has so many times the subjects that its hit list holds
_TOP_MARGIN = 0.7  # a subject's preliminary scores may add up to only this share of what would put it near the top
_FOR_A_LINKED_HSP = 240  # bytes
_FOR_A_QUERY_COLUMN = 12
_LEAST_LINKED = 1 << 13  # HSPs in a part that another thread may link


def significant(
    plan: Plan, contexts: Contexts, hsps: HspStore, lengths_of: Callable[[Array], Array], budget: Budget
) -> Iterator[Array]:
    """Given all the HSPs of some whole sequences, yield those that go on to the hit list, with their E-values.

    `lengths_of` gives the length of each HSP's sequence. The store is used up.
    """
    if plan.hit_saving.subject_besthit:
        hsps = hsps.holding(best_for_each_subject(plan, contexts, hsps.sorted_by(subject_order(plan)), frames=1))
    if not plan.evaluator.links:
        for block in hsps.blocks():
            _give_evalues(plan, contexts, lengths_of, block)
            yield _passing(plan, contexts, block)
        return
    for parts in hsps.in_whole_groups(plan.program.frame_group.keys_of):
        count = sum(map(len, parts))
        size = _FOR_A_LINKED_HSP * count
        for_the_query = _FOR_A_QUERY_COLUMN * len(contexts.profile.rows)
        budget.require(size + for_the_query, f"linking {count:,} HSPs with one strand of a subject")
        with budget.claim(size):
            group = joined_records(parts)
            parts.clear()
            group = by_score(group)
            link = functools.partial(_give_evalues, plan, contexts, lengths_of)
            JointWork(functools.partial(link, part) for part in _linked_apart(plan, group)).results()
            group = _passing(plan, contexts, group)
        yield group


def _linked_apart(plan: Plan, hsps: Array) -> list[Array]:
    """Cut HSPs that are in order of context into views that threads can link side by side, if they are many."""
    if team_size() == 1 or len(hsps) < 2 * _LEAST_LINKED:
        return [hsps]
    groups = hsps["context"] // plan.program.frame_group.contexts
    cuts = groups.searchsorted(groups[:: part_size(len(hsps), _LEAST_LINKED)]).tolist()
    return [hsps[start:stop] for start, stop in itertools.pairwise(sorted({*cuts, len(hsps)}))]


def _give_evalues(plan: Plan, contexts: Contexts, lengths_of: Callable[[Array], Array], hsps: Array) -> None:
    hsps["evalue"] = plan.evaluator.preliminary(contexts, hsps, lengths_of(hsps))


def _passing(plan: Plan, contexts: Contexts, hsps: Array) -> Array:
    """Return the HSPs whose preliminary E-values pass."""
    is_kept = hsps["evalue"] <= plan.evalue * plan.extender.evalue_stretch
    if plan.hit_saving.qcov_hsp_perc and not (plan.extender.has_gaps or plan.evaluator.links):
        is_kept &= covers_enough(plan, contexts, hsps)
    return only(hsps, is_kept)


def cut_to_hit_list(plan: Plan, hsps: HspStore) -> HspStore:
    """Return the HSPs of each query's best subjects, which may be the same store.

    Any part of the database may be cut first, without changing the result for the whole.
    """
    size = plan.hit_list_size
    if len(hsps) <= size or defers_filters(plan):
        return hsps
    is_crowded = _has_more_hsps(plan, hsps, size)
    if not is_crowded.any():
        return hsps
    subjects = tabulate(plan.whole, hsps.blocks(), is_crowded)
    if np.diff(subjects.firsts).max() <= size:
        return hsps
    is_listed = subjects.ranks < size
    if plan.hit_saving.top is not None:
        best_scores = np.zeros(subjects.queries[-1] + 1, np.int64)
        np.maximum.at(best_scores, subjects.queries, subjects.scores)
        least = best_scores[subjects.queries] * (_TOP_MARGIN * (1 - plan.hit_saving.top / 100))
        is_listed |= subjects.score_sums >= least
    is_kept = np.append(is_listed, True)  # the last is for NO_ROW
    return hsps.where(lambda block: is_kept[subjects.rows_of(block)])


def _has_more_hsps(plan: Plan, hsps: HspStore, most: int) -> Array:
    """Return, for each query up to the last that has an HSP, whether it has more than `most`."""
    counts = [np.bincount(block["context"] // plan.whole.contexts) for block in hsps.blocks()]
    totals = np.zeros(max(map(len, counts)), np.int64)
    for count in counts:
        totals[: len(count)] += count
    return totals > most
