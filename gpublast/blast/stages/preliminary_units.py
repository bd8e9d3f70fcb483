"""Cut each pass over the database into the work units of the preliminary search."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from gpublast.blast.memory import Budget
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.sharing import SharedPass, Sharing
from gpublast.blast.stages.hit_limits import CROWDED
from gpublast.blast.stages.hsp_filters import has_query_filter
from gpublast.blast.stages.index_join import Candidates
from gpublast.blast.stages.preliminary import Pass, PreliminaryResult
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.subject_ranges import SubjectRange, subject_ranges
from gpublast.blast.subjects import Subjects
from gpublast.execution.backend_selection import BackendSelection
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Divisible, Placed, Portion
from gpublast.kernels.layout import CODON, Array

if TYPE_CHECKING:
    from gpublast.blast.stages.pruning.rising_floors import RisingFloors

Units = Iterable[Callable[[], PreliminaryResult]]

_UNITS_FOR_EACH_THREAD = 4  # at least, so that the threads finish together
_LEAST_SHARE = 16  # a unit with less than one part in so many of the usual work is mostly Python
_UNIT_LETTERS = 1 << 23  # about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt
_UNITS_IN_A_PLACE = 8  # a place is a part of the database whose units go to one of a cluster's workers together


def unit_size(usual: float, total: int, threads: int) -> int:
    """Return the usual size, or a smaller one if there is too little work to keep the threads busy with that."""
    least = min(usual / _LEAST_SHARE, total / threads)
    return int(min(usual, max(total / (threads * _UNITS_FOR_EACH_THREAD), least))) + 1


class PreliminaryUnits:
    def __init__(
        self,
        subjects: Subjects,
        candidates: Candidates,
        sharing: Sharing,
        backend_selection: BackendSelection,
        budget: Budget,
        threads: int,
        tally: SearchStatistics,
    ) -> None:
        self.subjects = subjects
        self._candidates = candidates
        self._sharing = sharing
        self._backend_selection = backend_selection
        self._budget = budget
        self._threads = threads
        self._tally = tally
        self._place_letters = 0  # set by the first pass, so that a place is the same part of the database in all

    def for_each(
        self,
        chunks: Iterable[QueryChunk],
        position_in: Callable[[QueryChunk], int | None],
        explained: Array | None,
        scheduler: Scheduler,
    ) -> Iterator[tuple[tuple[QueryChunk, "RisingFloors | None"], Units]]:
        """Yield each query chunk, and its floors if it is pruned, with its units.

        `position_in` gives the place in the database at which a pass starts, or None if it needs no units.
        The ungapped HSPs of the `explained` sequences are kept.
        """
        unprepared = iter(chunks)
        while True:
            with self._tally.timing("prepare"):
                chunk = next(unprepared, None)
            if chunk is None:
                return
            position = position_in(chunk)
            floors, units = (None, ()) if position is None else self._units(chunk, position, explained, scheduler)
            yield (chunk, floors), units

    def _units(
        self, chunk: QueryChunk, position: int, explained: Array | None, scheduler: Scheduler
    ) -> tuple["RisingFloors | None", Units]:
        plan = chunk.batch.plan
        with self._tally.timing("prepare"):
            seeder = plan.seeding.seeder(chunk.contexts, self._budget.for_tables)
            is_indexed = self._candidates.chosen_for(chunk, seeder)
            if not is_indexed:
                seconds = seeder.seconds_for_each_letter() * self.subjects.letters / self._threads
                self._backend_selection.expect(seconds)
        scheduler.queue = self._backend_selection.queue
        usual = min(seeder.unit_letters(), _UNIT_LETTERS)
        letters = unit_size(usual, self.subjects.letters, scheduler.threads)  # a card takes many such at once
        self._place_letters = self._place_letters or self._letters_in_a_place(letters, scheduler.threads)
        facts = Pass(self._budget, self._budget.for_a_result(self._threads), len(chunk.batch.ids) == 1, explained)
        shared = self._sharing.of_pass(plan, chunk.contexts, seeder, facts)
        floors = self._floors(chunk, shared, letters, scheduler) if explained is None else None
        counts_words = bool(floors and floors.counts_words)  # as it does where most subjects have hits
        is_indexed &= not counts_words or self._candidates.is_forced
        ranges = self._subject_ranges(chunk, letters, is_indexed, position)
        if floors:
            ranges = floors.given_to(ranges)
        is_narrowed = is_indexed or counts_words
        return floors, self._placed(shared.narrowed_search if is_narrowed else shared.search, ranges)

    def _floors(
        self, chunk: QueryChunk, shared: SharedPass, letters: int, scheduler: Scheduler
    ) -> "RisingFloors | None":
        """A pass may be pruned only if a subject's place in the hit list follows from its own best score."""
        plan = chunk.batch.plan
        if not plan.extender.is_bounded or has_query_filter(plan) or plan.hit_saving.top is not None:
            return None
        if chunk.start or chunk.following or self.subjects.store.chosen_sequences < CROWDED * plan.hit_list_size:
            return None
        from gpublast.blast.stages.pruning.scouting import Scouting

        return Scouting(chunk, self.subjects, shared, self._tally).floors(letters, self._budget, scheduler)

    def _placed(self, search: Divisible, ranges: Iterable[SubjectRange]) -> Iterator[Placed]:
        for part in ranges:
            yield Placed(int(part.spans[0, 0]) // self._place_letters, Portion(search, part, part.letters))

    def _letters_in_a_place(self, unit_letters: int, threads: int) -> int:
        """A cluster's client hands out a few hundred tasks a second, so more threads need longer tasks."""
        wanted = unit_letters * max(_UNITS_IN_A_PLACE, threads // 8)
        even_share = self.subjects.letters // (threads * _UNITS_FOR_EACH_THREAD)
        return max(min(wanted, even_share), 1) * (CODON if self.subjects.frames > 1 else 1)

    def _subject_ranges(self, chunk: QueryChunk, letters: int, is_indexed: bool, after: int) -> Iterable[SubjectRange]:
        counts = self._tally.counts
        with self._tally.timing("join"):
            narrowing, letters_read = self._candidates.narrowing(chunk) if is_indexed else (None, 0)
            counts.update(passes=1, indexed=int(narrowing is not None))
            if narrowing is None:
                counts.update(join=self.subjects.store.chosen_sequences, letters=self.subjects.store.chosen_letters)
                return subject_ranges(self.subjects, letters, None, after)
            parts = list(subject_ranges(self.subjects, letters, narrowing, after))
            counts["letters"] += letters_read + sum(part.letters_read for part in parts)
        counts["join"] += len({int(part.numbers[0]) for part in parts if part.is_subject_chunk})
        counts["join"] += sum(len(part.numbers) for part in parts if not part.is_subject_chunk)
        return parts
