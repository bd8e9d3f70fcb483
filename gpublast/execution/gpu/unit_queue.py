"""One queue of work units, from which the cores and the cards each take at the rate that they are seen to have.

A core takes one portion of a pass. A card takes as many neighbouring ones as it does in about a second, and runs them
as one unit. Units that only a core can run, such as tracebacks, go before the portions, and so overlap the scans.

Where the cores share the portions, a card has one seat until it has been faster than a core. A unit that is late is
taken back, and a kind of work on which a card is slower three times in a row stays with the cores.
"""

import collections
import contextlib
import functools
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from gpublast.execution.gpu.card_set import CardSet
from gpublast.execution.gpu.cards import STREAMS, Card, NoRoom, Seat
from gpublast.execution.gpu.crew import Crew
from gpublast.execution.gpu.paces import Pace, Rate
from gpublast.execution.gpu.streams import Unseated
from gpublast.execution.joint_work import as_guest
from gpublast.execution.scheduler import on_core, seconds_off_core
from gpublast.execution.shared import Divisible, Placed, Portion
from gpublast.kernels.jit import loading_seconds

_LEAST_SEATS = STREAMS + 1  # so that a unit is ready whenever a stream is
_FIRST_PORTIONS = 3  # in each of a card's first units; with fewer, only the overhead would show
_PATIENCE = 2  # a proven card's unit is late once it has taken so many times as long as it would take a core
_LEAST_PATIENCE = 0.06  # seconds
_WATCH_SECONDS = 0.05
_AHEAD = 4  # units for each core and each seat


@dataclass(eq=False)
class Job:
    """A unit in the queue. Of neighbours that ran as one, the first has all the results."""

    unit: Any
    queue: "UnitQueue"
    outcome: Future[list[Any]] = field(default_factory=Future)
    is_awaited: bool = False
    is_cancelled: bool = False

    def result(self) -> list[Any]:
        return self.queue.wait_for(self)

    def cancel(self) -> None:
        self.is_cancelled = True
        self.queue.forget(self)


@dataclass(eq=False)
class _Attempt:
    jobs: list[Job]
    seat: Seat | None = None
    start: float = field(default_factory=time.perf_counter)

    @property
    def task(self) -> Divisible | None:
        unit = self.jobs[0].unit
        return unit.task if isinstance(unit, Portion) else None

    @functools.cached_property
    def work(self) -> int:
        return sum(job.unit.work for job in self.jobs)

    def run(self) -> list[Any]:
        return self.task.run([job.unit.part for job in self.jobs]) if self.task else [self.jobs[0].unit()]


@dataclass(frozen=True, eq=False)
class _Helpers:
    """Joint work goes to the cores that the queue has free."""

    queue: "UnitQueue"

    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> Job:
        return self.queue.submit(functools.partial(work, *arguments))


class UnitQueue:
    def __init__(self, threads: int, cores_share: bool) -> None:
        """Unless the cores share the portions, they take only those that no card will."""
        self._threads = threads
        self._cores_share = cores_share
        self._changed = threading.Condition()
        self.cards = CardSet(self._changed, self.dispatch)
        self._crew = Crew()
        self.helpers = _Helpers(self)
        self._feeding = threading.Semaphore(threads)  # the cores that seated units may hold
        self._portions: collections.deque[Job] = collections.deque()
        self._for_cores: collections.deque[Job] = collections.deque()
        self._waiting_work = 0  # of the portions
        self._attempts: set[_Attempt] = set()
        self._unclaimed: set[Job] = set()  # portions that have started, and whose results have not been taken
        self._core_rates: dict[Hashable, Rate] = collections.defaultdict(Rate)

    def submit(self, unit: Callable[[], Any]) -> Job:
        """A portion waits for `dispatch`, so that a card can take its neighbours too."""
        job = Job(unit.unit if isinstance(unit, Placed) else unit, self)
        with self._changed:
            if isinstance(job.unit, Portion):
                self._portions.append(job)
                self._waiting_work += job.unit.work
            else:
                self._for_cores.append(job)
                self._start_for_cores()
        return job

    def wants_more_like(self, job: Any) -> bool:
        """Whether this is a portion, and the cards could soon run out of those."""
        if not (isinstance(job, Job) and isinstance(job.unit, Portion)):
            return False
        task = job.unit.task
        with self._changed:
            sizes = [min(card.paces[task.kind].unit_work, task.most_work) for card in self._willing(task.kind)]
            return self._waiting_work < _AHEAD * _LEAST_SEATS * sum(max(size, job.unit.work) for size in sizes)

    def wait_for(self, job: Job) -> list[Any]:
        with self._changed:
            job.is_awaited = True
            while not (job.outcome.done() or self.cards.error):
                self.dispatch()
                self._changed.wait(_WATCH_SECONDS)
            if self.cards.error:
                raise self.cards.error
        self.forget(job)
        return job.outcome.result()

    def forget(self, job: Job) -> None:
        with self._changed:
            if job in self._unclaimed:
                self._unclaimed.remove(job)
                self.dispatch()

    def dispatch(self) -> None:
        """Start whatever can start now."""
        with self._changed:
            if self.cards.closed.is_set():
                return
            if self._cores_share:
                self._recall_late_units()
            if self._portions:
                self.cards.check_new()
            while (first := self._first_portion()) and (card := self._card_for(first.task.kind)):
                self._start(_Attempt(self._take_for(card), Seat(card, first.task.kind)))
            self._start_for_cores()
            while (first := self._first_portion()) and self._load() < self._threads and self._suits_a_core(first):
                self._start(_Attempt([self._take()]))

    def close(self) -> None:
        try:
            self.cards.close()
        finally:
            self._crew.dismiss()

    # Choosing what starts. The lock is held.

    def _load(self) -> int:
        """The cores that are in use, with seated units at their share."""
        return round(sum(each.seat.load if each.seat else 1 for each in self._attempts))

    def _first_portion(self) -> Portion | None:
        """None too if enough results are waiting to be taken, since they hold memory."""
        while self._portions and self._portions[0].is_cancelled:
            self._take()
        most = _AHEAD * (self._threads + _LEAST_SEATS * len(self.cards))
        if self._portions and (len(self._unclaimed) < most or self._portions[0].is_awaited):
            first: Portion = self._portions[0].unit
            return first
        return None

    def _willing(self, kind: Hashable) -> list[Card]:
        return [card for card in self.cards if not card.failure and not card.paces[kind].is_retired]

    def _is_trusted(self, pace: Pace) -> bool:
        return pace.is_proven or not self._cores_share

    def _card_for(self, kind: Hashable) -> Card | None:
        """The least busy one that has a free seat. Where only cards take portions, they all start together."""
        cards = self._willing(kind)
        if not self._cores_share and not all(card.is_ready for card in cards):
            return None
        free = (card for card in cards if card.is_ready and self._has_a_free_seat(card, card.paces[kind]))
        return min(free, key=lambda card: (len(card.seats), card.paces[kind].whole.work), default=None)

    def _has_a_free_seat(self, card: Card, pace: Pace) -> bool:
        """Work that is mostly the host's gets more seats, until the streams or the cores are full."""
        if not self._is_trusted(pace):
            return not card.seats
        has_idle_stream = len(card.seats) * (1 - pace.host_share) < STREAMS
        return len(card.seats) < _LEAST_SEATS or (has_idle_stream and self._load() < self._threads)

    def _suits_a_core(self, portion: Portion) -> bool:
        """Not if the cards would be through the whole queue before a core was through this one portion.

        Nor if one stream of each does as much as all the cores, which would then hinder them more than help.
        """
        cards = self._willing(portion.task.kind)
        rate = self._core_rates[portion.task.kind]
        if not self._cores_share:
            return not cards
        paces = [pace for card in cards if (pace := card.paces[portion.task.kind]).is_proven and not card.is_late]
        meanwhile = sum(pace.whole.work_in(rate.seconds_for(portion.work)) for pace in paces)
        return not paces or meanwhile < min(self._waiting_work, self._threads * portion.work)

    def _take(self) -> Job:
        job = self._portions.popleft()
        self._waiting_work -= job.unit.work
        return job

    def _take_for(self, card: Card) -> list[Job]:
        jobs = [self._take()]
        task = jobs[0].unit.task
        work = jobs[0].unit.work
        pace = card.paces[task.kind]
        paced = pace.unit_work if pace.whole and self._is_trusted(pace) else _FIRST_PORTIONS * work
        even_share = task.weight * task.all_letters / (STREAMS * len(self.cards))
        most = min(paced, even_share + work, task.most_work)
        while self._portions and (portion := self._portions[0].unit).task is task and work + portion.work <= most:
            work += portion.work
            jobs.append(self._take())
        return jobs

    def _start_for_cores(self) -> None:
        """One may always run, however busy the seated units keep the cores."""
        while self._for_cores and (self._load() < self._threads or all(each.seat for each in self._attempts)):
            if not (job := self._for_cores.popleft()).is_cancelled:
                self._start(_Attempt([job]))

    def _start(self, attempt: _Attempt) -> None:
        self._crew.start(functools.partial(self._run, attempt))
        self._attempts.add(attempt)
        if attempt.seat:
            attempt.seat.card.seats.add(attempt.seat)
        if attempt.task:
            self._unclaimed.add(attempt.jobs[0])

    def _recall_late_units(self) -> None:
        for attempt in self._attempts:
            if (seat := attempt.seat) and not seat.recalled.is_set() and (rate := self._core_rates[seat.kind]):
                patience = _PATIENCE if seat.pace.is_proven else _PATIENCE / 2
                allowed = max(patience * rate.seconds_for(attempt.work), _LEAST_PATIENCE)
                if time.perf_counter() - attempt.start > allowed:
                    seat.recalled.set()
                    seat.pace.judge(is_faster=False)
                    self._put_back(attempt, self._for_cores)

    def _put_back(self, attempt: _Attempt, queue: collections.deque[Job]) -> None:
        self._unclaimed.discard(attempt.jobs[0])
        queue.extendleft(reversed(attempt.jobs))
        if queue is self._portions:
            self._waiting_work += attempt.work

    # Running units, on the crew's threads.

    def _run(self, attempt: _Attempt) -> None:
        start = _seconds_on_host()
        busy_start = time.thread_time()
        outcome: list[Any] | BaseException
        try:
            with as_guest(self.helpers, self._threads), attempt.seat or contextlib.nullcontext():
                outcome = on_core(self._feeding, attempt.run) if attempt.seat else attempt.run()
        except BaseException as error:
            outcome = error
        host_seconds = _seconds_on_host() - start
        busy_seconds = min(time.thread_time() - busy_start, host_seconds)
        with self._changed:
            self._attempts.remove(attempt)
            if not attempt.seat or self._leave_seat(attempt, attempt.seat, outcome):
                self._finish(attempt, outcome, host_seconds, busy_seconds)
            del outcome  # an error's traceback may hold a device's memory
            self._changed.notify_all()
            self.dispatch()

    def _leave_seat(self, attempt: _Attempt, seat: Seat, outcome: object) -> bool:
        """Returns whether the outcome counts. If it does not, the portions are back in the queue."""
        seat.card.seats.remove(seat)
        if seat.card.failure:
            self.cards.mourn(seat.card)
        if seat.fatal_error:  # it stops the search even if the cores have taken the unit over
            self.cards.error = seat.fatal_error
        if isinstance(outcome, Unseated) and not seat.recalled.is_set():
            self._put_back(attempt, self._for_cores if isinstance(outcome, NoRoom) else self._portions)
        return not (isinstance(outcome, Unseated) or seat.recalled.is_set())

    def _finish(
        self, attempt: _Attempt, outcome: list[Any] | BaseException, host_seconds: float, busy_seconds: float
    ) -> None:
        """The busy seconds leave out the waits for the GIL, which smaller units and more seats would only lengthen."""
        first, *others = attempt.jobs
        for job in others:
            job.outcome.set_result([])
        if isinstance(outcome, BaseException):
            first.outcome.set_exception(outcome)
            return
        first.outcome.set_result(outcome)
        if seat := attempt.seat:
            seat.pace.add(attempt.work, busy_seconds, seat.device_seconds, seat.was_crowded)
            if self._cores_share and (rate := self._core_rates[seat.kind]):
                seat.pace.judge(is_faster=host_seconds + seat.device_seconds < rate.seconds_for(attempt.work))
        elif attempt.task:
            self._core_rates[attempt.task.kind].add(attempt.work, host_seconds)


def _seconds_on_host() -> float:
    """A clock for the calling thread, which stands still while it waits for a device or loads a kernel."""
    return time.perf_counter() - seconds_off_core() - loading_seconds()
