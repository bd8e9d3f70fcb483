"""One queue of work units, from which the cores and the cards each take at the rate that they are seen to have.

A core takes one portion of a pass. A card takes as many neighbouring ones as it does in about 0.15 s, and runs them as
one unit. Units that only a core can run, such as tracebacks, go before the portions, so they overlap the cards' scans.

Where the cores share the portions, a card has one seat until it has been faster than a core. A unit that is late is
taken back, and a kind of work on which a card is slower three times in a row stays with the cores.
"""

import collections
import functools
import logging
import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from gpublast.kernels.jit import loading_seconds
from gpublast.runtime.gpu.cards import STREAMS, Card, NoRoom, Seat
from gpublast.runtime.gpu.devices import Device
from gpublast.runtime.gpu.paces import Pace, Rate
from gpublast.runtime.gpu.streams import Unseated
from gpublast.runtime.scheduler import on_core, seconds_off_core
from gpublast.runtime.shared import Placed, Portion

_LEAST_SEATS = STREAMS + 1  # so that a unit is ready whenever a stream is
_PROBE_SECONDS = 0.06  # what a card's first units would take a core; in smaller ones only the overhead would show
_PATIENCE = 2  # a card's unit is late once it has taken so many times as long as it would take a core
_WATCH_SECONDS = 0.05
_AHEAD = 4  # units for each core and each seat
_MOST_THREADS = 1024
_CLOSING_SECONDS = 5  # a device that hangs must not hold up the end of a search
_log = logging.getLogger("gpublast")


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

    @functools.cached_property
    def work(self) -> float:
        return sum(job.unit.work for job in self.jobs)

    @property
    def kind(self) -> Hashable:
        return self.jobs[0].unit.task.kind

    def run(self) -> list[Any]:
        unit = self.jobs[0].unit
        return unit.task.run([job.unit.part for job in self.jobs]) if isinstance(unit, Portion) else [unit()]


class UnitQueue:
    def __init__(self, threads: int, cores_share: bool) -> None:
        """Unless the cores share the portions, they take only those that no card will."""
        self.cards: list[Card] = []
        self._threads, self._cores_share = threads, cores_share
        self._pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="gpublast")
        self._feeding = threading.Semaphore(threads)  # the cores that seated units may hold
        self._changed = threading.Condition()
        self._portions: collections.deque[Job] = collections.deque()
        self._for_cores: collections.deque[Job] = collections.deque()
        self._waiting_work = 0.0  # of the portions
        self._portion_work = math.inf  # of the latest
        self._attempts: set[_Attempt] = set()
        self._unclaimed: set[Job] = set()  # portions that have started, and whose results have not been taken
        self._core_rates: dict[Hashable, Rate] = collections.defaultdict(Rate)
        self._chores = 0  # cards that are being opened or checked
        self._checked: set[Card] = set()  # or being checked
        self._mourned: set[Card] = set()
        self._closed = threading.Event()
        self._error: BaseException | None = None  # of a chore
        self.ahead = _AHEAD * threads  # how many units to keep in the queue

    def add_cards(self, devices: Sequence[Device]) -> None:
        self.cards = [*self.cards, *map(Card, devices)]
        self.ahead += _AHEAD * _LEAST_SEATS * len(devices)

    def add_cards_later(self, find_devices: Callable[[], Sequence[Device]]) -> None:
        with self._changed:
            self._start_chore(lambda: self.add_cards(find_devices()))

    def submit(self, unit: Callable[[], Any]) -> Job:
        """A portion waits for `dispatch`, so that a card can take its neighbours too."""
        job = Job(unit.unit if isinstance(unit, Placed) else unit, self)
        with self._changed:
            if isinstance(job.unit, Portion):
                self._portions.append(job)
                self._waiting_work += job.unit.work
                self._portion_work = job.unit.work
            else:
                self._for_cores.append(job)
                self._start_for_cores()
        return job

    def wait_for(self, job: Job) -> list[Any]:
        with self._changed:
            job.is_awaited = True
            while not job.outcome.done():
                if self._error:
                    raise self._error
                self.dispatch()
                self._changed.wait(_WATCH_SECONDS)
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
            if self._closed.is_set():
                return
            self._recall_late_units()
            self._check_new_cards()
            while (first := self._first_portion()) and (card := self._card_for(first.task.kind)):
                self._start(_Attempt(self._take_for(card), Seat(card, first.task.kind)))
            self._start_for_cores()
            while (first := self._first_portion()) and self._load() < self._threads and self._suits_a_core(first):
                self._start(_Attempt([self._take()]))

    def close(self) -> None:
        """Hand the devices' memory back, on a thread of its own so that the caller's current device stays as it is."""
        with self._changed:
            self._closed.set()
            self._portions.clear()
            self._for_cores.clear()
            for attempt in self._seated():
                assert attempt.seat
                attempt.seat.recalled.set()
            try:
                for card in self._checked:
                    self._start_chore(functools.partial(self._empty, card))
            except RuntimeError:  # Python is shutting down
                return
            self._changed.wait_for(lambda: not self._chores, _CLOSING_SECONDS)
        self._pool.shutdown(wait=False)

    # Choosing what starts. The lock is held.

    def _seated(self, card: Card | None = None) -> list[_Attempt]:
        return [each for each in self._attempts if each.seat and card in (None, each.seat.card)]

    def _load(self) -> int:
        """The cores that are in use, with seated units at their share."""
        return round(sum(each.seat.pace.host_share if each.seat else 1 for each in self._attempts))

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
        """The least busy one with a free seat. Work that is mostly the host's gets seats until the cores are full."""
        if self._chores and not self._cores_share:
            return None
        free = []
        for card in self._willing(kind):
            pace, seated = card.paces[kind], len(self._seated(card))
            seats = _LEAST_SEATS if self._is_trusted(pace) else 1
            has_idle_stream = self._is_trusted(pace) and seated * (1 - pace.host_share) < STREAMS
            if card.is_ready and (seated < seats or (has_idle_stream and self._load() < self._threads)):
                free.append((seated, pace.whole.work, card.device.number, card))
        return min(free)[-1] if free else None

    def _suits_a_core(self, portion: Portion) -> bool:
        """Not if the cards would be through the whole queue before a core was through this one portion."""
        cards, rate = self._willing(portion.task.kind), self._core_rates[portion.task.kind]
        if not self._cores_share:
            return not cards
        paces = [pace for card in cards if (pace := card.paces[portion.task.kind]).is_proven]
        meanwhile = sum(pace.whole.work_in(rate.seconds_for(portion.work)) for pace in paces)
        return not paces or meanwhile < self._waiting_work

    def _take(self) -> Job:
        job = self._portions.popleft()
        self._waiting_work -= job.unit.work
        return job

    def _take_for(self, card: Card) -> list[Job]:
        jobs = [self._take()]
        task, work, letters = jobs[0].unit.task, jobs[0].unit.work, jobs[0].unit.letters
        pace, rate = card.paces[task.kind], self._core_rates[task.kind]
        most_work = pace.unit_work if self._is_trusted(pace) else rate.work_in(_PROBE_SECONDS) if rate else 0
        while self._portions and (portion := self._portions[0].unit).task is task:
            work, letters = work + portion.work, letters + portion.letters
            if work > most_work or letters > task.most_letters:
                break
            jobs.append(self._take())
        return jobs

    def _start_for_cores(self) -> None:
        while self._for_cores and (self._load() < self._threads or self._attempts.issubset(self._seated())):
            if not (job := self._for_cores.popleft()).is_cancelled:
                self._start(_Attempt([job]))

    def _start(self, attempt: _Attempt) -> None:
        self._attempts.add(attempt)
        if isinstance(attempt.jobs[0].unit, Portion):
            self._unclaimed.add(attempt.jobs[0])
        self._pool.submit(self._run, attempt)

    def _recall_late_units(self) -> None:
        for attempt in self._seated():
            assert attempt.seat
            rate, seconds = self._core_rates[attempt.kind], time.perf_counter() - attempt.start
            is_late = self._cores_share and rate and seconds > _PATIENCE * rate.seconds_for(attempt.work)
            if is_late and not attempt.seat.recalled.is_set() and seconds > _PROBE_SECONDS:
                attempt.seat.pace.judge(is_faster=False)
                self._put_back(attempt, self._for_cores)

    def _put_back(self, attempt: _Attempt, queue: collections.deque[Job]) -> None:
        assert attempt.seat
        attempt.seat.recalled.set()
        self._unclaimed.discard(attempt.jobs[0])
        queue.extendleft(reversed(attempt.jobs))
        self._waiting_work += attempt.work * (queue is self._portions)

    # Running units, on the pool's threads.

    def _run(self, attempt: _Attempt) -> None:
        start = time.perf_counter() - seconds_off_core() - loading_seconds()
        outcome: list[Any] | BaseException
        try:
            if attempt.seat:
                with attempt.seat:
                    outcome = on_core(self._feeding, attempt.run)
            else:
                outcome = attempt.run()
        except BaseException as error:
            outcome = error
        host_seconds = time.perf_counter() - seconds_off_core() - loading_seconds() - start
        with self._changed:
            self._attempts.remove(attempt)
            self._finish(attempt, outcome, host_seconds)
            del attempt, outcome  # an error's traceback may hold a device's memory
            self.dispatch()
            self._changed.notify_all()

    def _finish(self, attempt: _Attempt, outcome: list[Any] | BaseException, host_seconds: float) -> None:
        (first, *others), seat = attempt.jobs, attempt.seat
        if seat and seat.card.failure:
            self._mourn(seat.card)
        if seat and seat.recalled.is_set():
            return
        if isinstance(outcome, Unseated):
            self._put_back(attempt, self._for_cores if isinstance(outcome, NoRoom) else self._portions)
            return
        for job in others:
            job.outcome.set_result([])
        if isinstance(outcome, BaseException):
            first.outcome.set_exception(outcome)
            return
        first.outcome.set_result(outcome)
        if seat:
            self._learn(attempt, seat, host_seconds)
        elif isinstance(first.unit, Portion):
            self._core_rates[attempt.kind].add(attempt.work, host_seconds)

    def _learn(self, attempt: _Attempt, seat: Seat, host_seconds: float) -> None:
        seat.pace.add(attempt.work, host_seconds, seat.device_seconds, seat.was_crowded)
        if self._cores_share and (rate := self._core_rates[attempt.kind]):
            seat.pace.judge(is_faster=host_seconds + seat.device_seconds < rate.seconds_for(attempt.work))
        most = attempt.jobs[0].unit.task.most_letters * attempt.jobs[0].unit.task.weight
        sizes = (min(card.paces[attempt.kind].unit_work, most) / self._portion_work for card in self.cards)
        self.ahead = _AHEAD * (self._threads + _LEAST_SEATS * sum(max(int(size), 1) for size in sizes))

    # Opening, checking and emptying cards.

    def _start_chore(self, chore: Callable[[], None]) -> None:
        def run() -> None:
            try:
                chore()
            except BaseException as error:
                self._error = error
            with self._changed:
                self._chores -= 1
                self.dispatch()
                self._changed.notify_all()

        self._pool.submit(run)
        self._chores += 1

    def _check_new_cards(self) -> None:
        """Not before there is work for them, since to touch a device takes memory there."""
        for card in self.cards if self._portions else ():
            if card not in self._checked:
                self._checked.add(card)
                self._start_chore(functools.partial(self._check, card))

    def _check(self, card: Card) -> None:
        from gpublast.runtime.gpu.first_use import check_once  # it imports numba, which the cores need not wait for

        try:
            check_once(card.device, self._closed)
            card.is_ready = True
        except Unseated:
            pass  # the search is over
        except (MemoryError, *card.device.faults) as error:
            if card.device.is_strict:
                raise
            card.fail(error)
            with self._changed:
                self._mourn(card)

    def _mourn(self, card: Card) -> None:
        if card in self._mourned or self._closed.is_set():
            return
        self._mourned.add(card)
        heirs = "the CPU" if len(self._mourned) == len(self.cards) else "the other devices"
        _log.warning("%s failed (%s); its work goes to %s", card.device, card.failure, heirs)
        self._start_chore(functools.partial(self._empty, card))

    def _empty(self, card: Card) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._seated(card))
        card.empty()
