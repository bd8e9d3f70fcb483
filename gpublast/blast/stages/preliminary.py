"""The preliminary search of one subject range: word hits, ungapped HSPs, and gapped HSPs that have only a score."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpublast.arrays import ascending, joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score
from gpublast.blast.hsp_store import HspStore, only
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.search_statistics import SearchStatistics, units_on
from gpublast.blast.stages.hit_limits import cut_to_hit_list, significant
from gpublast.blast.stages.hsp_filters import has_query_filter
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.stages.seeding.unmasked import unmasked
from gpublast.blast.subject_ranges import SubjectRange, joined_where_whole, side_by_side
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import Rows, on_host
from gpublast.execution.units import BatchTooLarge, Unit, UnitTooLarge, current_device, current_unit
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import HSP, Array
from gpublast.seqio.alphabets import DNA

_FOR_A_CANDIDATE = 320  # bytes, with the ungapped and the gapped HSP that it may become, and their copies in sorting
_FOR_A_SEED = 240
_GROUPS_IN_THE_BUDGET = 2


@dataclass(frozen=True, eq=False, repr=False)
class Pass:
    """What the units of one pass over the database have in common, besides the queries."""

    budget: Budget
    result_capacity: int  # in bytes, for the HSPs of a unit that waits for its turn to be merged
    is_alone: bool  # whether the batch is one query, and so cannot be cut
    explained: Array | None  # the sequences whose ungapped HSPs are kept


@dataclass(frozen=True, eq=False, repr=False)
class PreliminaryResult:
    end: int  # the subject range's last position
    share_of_database: float  # up to there
    subject_chunk: SubjectRange | None  # the subject range, if it is a chunk of a long sequence
    seeds: HspStore  # the ungapped HSPs of the explained sequences
    hsps: HspStore  # those of a subject chunk have no E-values yet
    tally: SearchStatistics = field(default_factory=SearchStatistics)


class PreliminarySearch:
    """A core gives it one subject range at a time. A card gives it several neighbours, which it scans as one."""

    def __init__(self, plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass) -> None:
        self._plan = plan
        self._database = database
        self._contexts = contexts
        self._seeder = seeder
        self._facts = facts
        self._scorer = plan.extender.scorer(contexts)

    def __call__(self, parts: list[SubjectRange]) -> list[PreliminaryResult]:
        """Return a result for each subject chunk, and for each run of the other subject ranges."""
        parts = joined_where_whole(parts)
        results = [self._empty_result(part, self._facts.result_capacity // len(parts)) for part in parts]
        if self._database.masks:  # those of a subject chunk are placed by its offset, which a joined range lacks
            for part, result in zip(parts, results, strict=True):
                self._search_in_parts([part], [result])
        else:
            self._search_in_parts(parts, results)
        return results

    def _empty_result(self, part: SubjectRange, capacity: int) -> PreliminaryResult:
        share = part.end / (self._database.store.first_positions[-1] * self._database.frames)
        chunk = part if part.is_subject_chunk else None
        return PreliminaryResult(part.end, share, chunk, HspStore(HSP, capacity), HspStore(HSP, capacity))

    def _search_in_parts(self, parts: list[SubjectRange], results: list[PreliminaryResult]) -> None:
        """Search them as one if their word hits fit in memory, and else divide them."""
        try:
            self._search(parts, results)
            return
        except UnitTooLarge as too_large:
            count = too_large.parts  # its arrays are freed only once this block is left
        if len(parts) == 1:
            for smaller in parts[0].split(count):
                self._search_in_parts([smaller], results)
        else:
            middle = len(parts) // 2
            self._search_in_parts(parts[:middle], results[:middle])
            self._search_in_parts(parts[middle:], results[middle:])

    def _search(self, parts: list[SubjectRange], results: list[PreliminaryResult]) -> None:
        """Scan, extend without gaps, extend with gaps, and fill in each part's result.

        The scan's candidates are word hits for DNA, and stretches of diagonals for protein.
        """
        whole = side_by_side(parts)
        budget = self._facts.budget
        tally = results[0].tally
        most = budget.for_units // _FOR_A_CANDIDATE + 1
        unit = Unit(whole.letters, len(parts) > 1 or whole.can_split)
        with unit:
            with budget.claim(0), tally.timing("scan"):  # no scan runs beside work that needs all the memory
                view = unmasked(self._database, whole)
                subjects, candidates = self._seeder.scan(self._database, view.searched)
            if len(candidates) > most and unit.can_split:
                raise UnitTooLarge(2 * len(candidates) // most)
            if len(candidates) > most and not self._facts.is_alone:
                raise BatchTooLarge(most / len(candidates) / 2)
            # Too many seeds come in groups, and a floor is for a subject as a whole.
            searched = replace(view.searched, floors=None) if len(candidates) > most else view.searched
            found = [HspStore(HSP, budget.for_a_store) for _ in parts]
            with budget.claim(_FOR_A_CANDIDATE * len(candidates)):
                for seeds in _timed(self._independent_seeds(subjects, candidates, most), tally):
                    explained, hsps = map(view.in_subjects, self._extend_with_gaps(searched, subjects, seeds, tally))
                    for store, share in zip(found, _shared_out(hsps, parts), strict=True):
                        store.add(share)
                    self._keep_explained(parts, results, explained)
        with tally.timing("gapped"):
            for part, result, store in zip(parts, results, found, strict=True):
                result.hsps.extend(_placed(block, part) for block in self._link_and_cut(part, store, tally).blocks())
        cells = int(self._contexts.karlin["length"].sum()) * (unit.letters - len(whole.numbers))
        tally.counts.update({units_on(current_device()): 1}, cells=cells, scan=len(candidates))

    def _independent_seeds(self, subjects: Any, candidates: Rows, most: int) -> Iterator[Rows]:
        """Yield the ungapped HSPs. If a lone query has too many word hits, they come in groups that cannot interact."""
        plan = self._plan
        if plan.program.aligned_alphabet is not DNA:
            for group in _by_contexts(plan, candidates) if len(candidates) > most else [candidates]:
                yield from self._seeder.extend(subjects, group, most)
        elif len(candidates) <= most:
            parts = list(self._seeder.extend(subjects, candidates, most))
            yield parts[0] if len(parts) == 1 else joined_records(parts)
        else:
            parts_in_order = self._seeder.extend(subjects, candidates, most // _GROUPS_IN_THE_BUDGET + 1)
            distance = _meeting_distance(plan, self._contexts)
            yield from _far_apart(parts_in_order, subjects.starts, distance, self._facts.budget)

    def _extend_with_gaps(
        self, part: SubjectRange, subjects: Any, seeds: Rows, tally: SearchStatistics
    ) -> tuple[Array, Array]:
        """Return a copy of the ungapped HSPs, if any are to be explained, and the gapped ones."""
        if current_unit().can_split and _FOR_A_SEED * len(seeds) > self._facts.budget.for_units:
            raise UnitTooLarge(2)  # the results are still untouched, since such a unit has one group of seeds
        _require_room(self._facts.budget, len(seeds))
        explained = np.empty(0, HSP) if self._facts.explained is None else by_score(on_host(seeds)).copy()
        with tally.timing("gapped"):
            if self._plan.extender.scores_true_letters:
                letters = self._database.as_scored(self._database.read(part.spans), part.spans)
            else:
                letters = self._seeder.letters(subjects, seeds)
            if part.floors:
                hsps, extensions = part.floors.score(seeds, self._contexts, letters)
            else:
                hsps, extensions = self._scorer(seeds, letters)
        tally.counts.update(ungapped=len(seeds), extensions=extensions)
        return explained, hsps

    def _link_and_cut(self, part: SubjectRange, hsps: HspStore, tally: SearchStatistics) -> HspStore:
        """Give the HSPs their E-values, linked if sum statistics apply, and return those that may make the hit list.

        Those of a subject chunk get theirs in the hit list, once the whole subject has been searched.
        """

        def lengths_of(block: Array) -> Array:
            return part.lengths.take(block["subject"])

        if not part.is_subject_chunk:
            hsps = hsps.holding(significant(self._plan, self._contexts, hsps, lengths_of, self._facts.budget))
        tally.counts["gapped"] += len(hsps)
        return cut_to_hit_list(self._plan, hsps) if part.can_split and not has_query_filter(self._plan) else hsps

    def _keep_explained(self, parts: list[SubjectRange], results: list[PreliminaryResult], seeds: Array) -> None:
        if self._facts.explained is None:
            return
        for part, result, share in zip(parts, results, _shared_out(seeds, parts), strict=True):
            share = _placed(share, part)
            result.seeds.add(only(share, np.isin(share["subject"] // part.frames, self._facts.explained)))


def _timed(groups: Iterator[Rows], tally: SearchStatistics) -> Iterator[Rows]:
    """Count the making of each group of seeds as ungapped extension."""
    while True:
        with tally.timing("ungapped"):
            seeds = next(groups, None)
        if seeds is None:
            return
        yield seeds


def _require_room(budget: Budget, seeds: int) -> None:
    budget.require(_FOR_A_SEED * seeds, f"extending {seeds:,} HSPs with one subject")


def _by_contexts(plan: Plan, stretches: Rows) -> Iterator[Rows]:
    """A protein scan's rows start with their context. Gapped extension and linking take a frame group together."""
    if not isinstance(stretches, np.ndarray) or stretches.ndim != 2:
        yield stretches
        return
    groups = stretches[:, 0] // plan.program.frame_group.contexts
    for group in ascending(groups):
        yield stretches[groups == group]


def _meeting_distance(plan: Plan, contexts: Contexts) -> int:
    """DNA seeds whose words are further apart than this in the subject have extensions that cannot meet."""
    length = contexts.karlin["length"].max(keepdims=True).astype(np.int64)
    start, end = plan.extender.reach(np.zeros(1, HSP), length, 0 * length)
    return int((end - start + 2 * length)[0])  # a word can lie in the part of the subject before its sample's


def _far_apart(parts: Iterable[Array], starts: Array, distance: int, budget: Budget) -> Iterator[Array]:
    """Regroup the seeds of parts that go along a subject or its pieces, so that groups are over `distance` apart."""
    waiting = [np.empty(0, HSP)]
    count = last = 0
    for part in filter(len, parts):
        positions = starts[part["subject"]] + part["s_seed"]
        order = order_by(positions)
        seeds = part.take(order)
        cuts = np.flatnonzero(np.diff(positions[order], prepend=last) > distance)
        last = max(last, int(positions[order[-1]]))
        if len(cuts):
            waiting = [joined_records([*waiting, seeds[: cuts[-1]]])]
            yield waiting.pop()
            seeds = seeds[cuts[-1] :]
            count = 0
        waiting.append(seeds)
        count += len(seeds)
        _require_room(budget, count)
    waiting = [joined_records(waiting)]
    yield waiting.pop()


def _shared_out(hsps: Array, parts: list[SubjectRange]) -> list[Array]:
    """Return the HSPs of each of the subject ranges that were scanned as one, with the subjects counted within it."""
    if len(parts) == 1:
        return [hsps]
    firsts = np.cumsum([0, *(len(part.numbers) for part in parts)])
    owners = firsts.searchsorted(hsps["subject"], "right") - 1
    order = order_by(owners)
    hsps = hsps.take(order)
    hsps["subject"] -= firsts[owners[order]]
    return [share.copy() for share in np.split(hsps, owners[order].searchsorted(np.arange(1, len(parts))))]


def _placed(hsps: Array, part: SubjectRange) -> Array:
    """Change the HSPs to count in the database and in its whole subjects, and return them."""
    hsps["subject"] = part.numbers[hsps["subject"]]
    for name in ("s_start", "s_end", "s_seed") if part.offset else ():
        hsps[name] += part.offset
    return hsps
