"""Cores and cards share one queue. The work here is made up, and a wait times out only when the queue is wrong."""

import contextlib
import itertools
import threading
import time

import pytest

from gpublast.execution.gpu import card_set, cards, crew, paces
from gpublast.execution.gpu.emulated_device import EmulatedDevice, EmulatedFault
from gpublast.execution.gpu.unit_queue import UnitQueue
from gpublast.execution.joint_work import JointWork
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Divisible, Portion
from gpublast.execution.units import UnitTooLarge, current_device, running

PATIENCE = 30
CORE_SECONDS = 0.01


class Work:
    """A portion takes a core 10 ms. On a card, each unit is one launch, which `on_card` stands for."""

    def __init__(self, on_card=lambda parts: None, kind="scan", most_letters=10**9, all_letters=10**9):
        self.units, self._on_card = [], on_card
        self.task = Divisible(self._run, kind, 1, most_letters, None, all_letters)

    def portions(self, count):
        return (Portion(self.task, number, 1) for number in range(count))

    def on(self, device):
        return [parts for where, parts in self.units if where == device]

    def _run(self, parts):
        self.units.append((current_device(), parts))
        if running.seat:
            with running.seat.stream() as stream:
                stream.launch(self._on_card, 1, (tuple(parts),))
        else:
            time.sleep(CORE_SECONDS)
        return parts


@contextlib.contextmanager
def scheduler(cards=1, threads=2, cores_share=True):
    devices, queue = [EmulatedDevice(number) for number in range(cards)], UnitQueue(threads, cores_share)
    for device in devices:
        device.is_checked, device.launch = True, lambda kernel, count, arguments: kernel(*arguments)
    queue.cards.add(devices)
    with Scheduler(threads) as pool, contextlib.closing(queue):
        pool.queue = queue
        yield pool


@pytest.mark.thorough
@pytest.mark.parametrize("cores_share", [False, True])
def test_a_fast_card_takes_ever_more_neighbours_at_once(cores_share):
    work = Work(most_letters=500)
    with scheduler(cores_share=cores_share) as pool:
        assert list(pool.map(work.portions(20_000))) == list(range(20_000))
    sizes = list(map(len, work.on(0)))
    assert (sizes[0] <= 6, max(sizes)) == (True, 500)
    assert bool(work.on(None)) == cores_share
    assert sum(sizes) > 19_000


def test_cards_take_work_at_their_own_rates():
    work = Work(lambda parts: time.sleep(len(parts) * [1e-4, 2e-3][current_device()]))
    with scheduler(cards=2, cores_share=False) as pool:
        assert list(pool.map(work.portions(12_000))) == list(range(12_000))
    fast, slow = (sum(map(len, work.on(device))) for device in range(2))
    assert fast > 3 * slow > 0


def test_a_kind_of_work_on_which_a_card_is_slow_goes_back_to_the_cores_and_another_does_not():
    slow, fast = Work(lambda parts: time.sleep(10 * CORE_SECONDS * len(parts)), "dna"), Work(kind="protein")
    with scheduler() as pool:
        pace = next(iter(pool.queue.cards)).paces["dna"]
        results = pool.map(itertools.takewhile(lambda _: not pace.is_retired, slow.portions(5000)))
        assert all(number == place for place, number in enumerate(results))
        assert list(pool.map(slow.portions(30))) == list(range(30))
        assert list(pool.map(fast.portions(3000))) == list(range(3000))
    assert len(slow.on(0)) == paces._MOST_STRIKES
    assert sum(map(len, fast.on(0))) > 1000


def test_the_cores_take_over_from_a_card_that_hangs(monkeypatch):
    monkeypatch.setattr(card_set, "_CLOSING_SECONDS", 0)
    released = threading.Event()
    work = Work(lambda parts: released.wait(PATIENCE))
    with scheduler() as pool:
        assert list(pool.map(work.portions(60))) == list(range(60))
    assert (released.is_set(), len(work.on(0)), len(work.on(None))) == (False, 1, 60)
    released.set()


def test_the_cores_leave_nothing_to_a_card_that_has_hung_in_another_kind_of_work(monkeypatch):
    monkeypatch.setattr(card_set, "_CLOSING_SECONDS", 0)
    released = threading.Event()
    hanging, other = Work(lambda parts: released.wait(PATIENCE), "dna"), Work(kind="protein")
    with scheduler() as pool:
        (card,) = pool.queue.cards
        card.is_ready = True
        for kind in ("dna", "protein"):
            card.paces[kind] = paces.Pace(paces.Rate(1000, 1), paces.Rate(1000, 1), is_proven=True)
            pool.queue._core_rates[kind].add(1, CORE_SECONDS)
        assert list(pool.map(hanging.portions(3))) == [0, 1, 2]
        hung = set(card.seats)
        assert list(pool.map(other.portions(3))) == [0, 1, 2]
        assert (len(hung), card.seats) == (3, hung)
    released.set()


def test_the_cores_work_while_the_cards_are_being_opened():
    def find_devices():
        assert finished.wait(PATIENCE)
        return []

    finished, work = threading.Event(), Work()
    with scheduler(cards=0) as pool:
        pool.queue.cards.add_later(find_devices)
        assert list(pool.map(work.portions(20))) == list(range(20))
        finished.set()


def test_a_card_scans_the_next_group_while_the_cores_trace_this_one():
    last_is_scanned = threading.Event()
    work = [Work(), Work(lambda parts: 199 in parts and last_is_scanned.set()), Work()]
    with scheduler(cores_share=False) as pool:
        groups = pool.map_groups((number, each.portions(200)) for number, each in enumerate(work))
        assert list(next(groups)[1]) == list(range(200))
        assert list(pool.map([lambda: last_is_scanned.wait(PATIENCE)])) == [True]
        assert not work[2].units, "a third batch would hold memory"


def test_a_card_runs_ahead_past_groups_that_share_their_memory():
    last_is_scanned = threading.Event()
    work = [Work(), Work(), Work(lambda parts: 199 in parts and last_is_scanned.set()), Work(), Work()]
    with scheduler(cores_share=False) as pool:
        groups = pool.map_groups(enumerate(each.portions(200) for each in work), lambda number: number % 2 == 0)
        assert list(next(groups)[1]) == list(range(200))
        assert last_is_scanned.wait(PATIENCE)
        assert not work[4].units, "a third batch would hold memory"


def test_a_pass_has_a_unit_for_each_stream_of_each_card():
    work = Work(all_letters=8000)
    with scheduler(cards=2, cores_share=False) as pool:
        assert list(pool.map(work.portions(8000))) == list(range(8000))
    assert max(len(parts) for _, parts in work.units) == pytest.approx(8000 / 2 / cards.STREAMS, abs=1)


@pytest.mark.parametrize(("card_seconds", "cores_help"), [(CORE_SECONDS / 3, True), (CORE_SECONDS / 5, False)])
def test_four_cores_leave_the_portions_to_a_card_that_outdoes_them_all(card_seconds, cores_help):
    work = Work()
    with scheduler(threads=4) as pool:
        (card,) = pool.queue.cards
        card.paces["scan"] = paces.Pace(paces.Rate(1, card_seconds), is_proven=True)
        pool.queue._core_rates["scan"].add(1, CORE_SECONDS)
        pool.queue._waiting_work = 1000
        assert pool.queue._suits_a_core(next(work.portions(1))) == cores_help


def test_idle_cores_join_in_a_units_joint_work():
    meeting = threading.Barrier(2, timeout=PATIENCE)
    with scheduler() as pool:
        (places,) = pool.map([JointWork([meeting.wait, meeting.wait]).results])
    assert sorted(places) == [0, 1]


def test_the_loops_joint_work_gets_only_the_cores_that_units_leave_free():
    def task():
        time.sleep(CORE_SECONDS)
        return threading.current_thread()

    is_over = threading.Event()
    meeting = threading.Barrier(2, timeout=PATIENCE)
    with scheduler(cards=0, threads=2) as pool, pool.help():
        jobs = [pool.queue.submit(lambda: is_over.wait(PATIENCE)) for _ in range(2)]
        threads = JointWork([task] * 4).results()
        is_over.set()
        assert [job.result() for job in jobs] == [[True], [True]]
        assert set(threads) == {threading.current_thread()}
        assert sorted(JointWork([meeting.wait, meeting.wait]).results()) == [0, 1]


def test_a_closed_queue_refuses_a_unit_that_no_thread_would_run():
    with scheduler(cards=0) as pool:
        assert list(pool.map([int])) == [0]
    with pytest.raises(RuntimeError, match="search is over"):
        pool.queue.submit(int)


@pytest.mark.parametrize("fault", ["fails", "hangs"])
def test_cores_that_stood_aside_take_over_from_a_card(fault):
    def on_card(parts):
        if fault == "fails":
            raise EmulatedFault("lost")
        is_over.wait(PATIENCE)

    is_over = threading.Event()
    work = Work(on_card, most_letters=2)
    with scheduler() as pool:
        (card,) = pool.queue.cards
        card.is_ready = True
        card.paces["scan"] = paces.Pace(paces.Rate(1000, 0.02), paces.Rate(1000, 0.01), is_proven=True)
        pool.queue._core_rates["scan"].add(1, CORE_SECONDS)
        assert list(pool.map(work.portions(30))) == list(range(30))
        assert len(work.on(None)) == 30
        assert card.failure or card.is_late, "the cores waited for the card"
        is_over.set()


def test_threads_are_used_again_and_end_without_being_told(monkeypatch):
    monkeypatch.setattr(crew, "_IDLE_SECONDS", 0.2)
    threads = set()
    queue = UnitQueue(2, cores_share=True)
    for job in [queue.submit(lambda: threads.add(threading.current_thread())) for _ in range(500)]:
        job.result()
    assert len(threads) < 20
    for thread in threads:
        thread.join(PATIENCE)
        assert not thread.is_alive()


def test_a_unit_that_only_a_core_can_run_goes_before_the_portions():
    work = Work()
    with scheduler(cards=0, threads=1) as pool:
        jobs = [pool.queue.submit(portion) for portion in work.portions(50)]
        jobs[0].result()
        assert pool.queue.submit(lambda: len(work.units)).result()[0] < 10


def test_units_for_the_cores_do_not_run_as_far_ahead_as_portions():
    taken = itertools.count()
    with scheduler(cores_share=False) as pool:
        assert len(list(pool.map(Work().portions(5000)))) == 5000
        next(pool.map(int for _ in itertools.islice(taken, 1000)))
    assert next(taken) < 20


def test_results_that_are_not_taken_do_not_pile_up():
    work = Work(most_letters=1)
    with scheduler(cores_share=False) as pool:
        jobs = [pool.queue.submit(portion) for portion in work.portions(500)]
        jobs[0].result()
        time.sleep(0.2)
        assert len(work.units) < 30
        assert [number for job in jobs[1:] for number in job.result()] == list(range(1, 500))


def test_units_shrink_once_one_has_been_crowded():
    def on_card(parts):
        if len(parts) > 20:
            UnitTooLarge(2)

    work = Work(on_card)
    with scheduler(cores_share=False) as pool:
        assert list(pool.map(work.portions(5000))) == list(range(5000))
    assert max(map(len, work.on(0)[-50:])) < 60


@pytest.mark.parametrize(("value", "is_strict"), [("", False), ("0", False), ("1", True)])
def test_a_cards_error_moves_its_work_or_stops_a_strict_search(monkeypatch, caplog, value, is_strict):
    def on_card(parts):
        raise EmulatedFault("it fell off the bus")

    monkeypatch.setenv("GPUBLAST_STRICT_DEVICES", value)
    expectation = pytest.raises(EmulatedFault) if is_strict else contextlib.nullcontext()
    with scheduler(cores_share=False) as pool, expectation:
        assert list(pool.map(Work(on_card).portions(10))) == list(range(10))
    assert len(caplog.messages) == (not is_strict)


def test_a_cards_error_stops_a_strict_search_even_if_the_cores_have_taken_the_unit_over(monkeypatch):
    def on_card(parts):
        assert running.seat.recalled.wait(PATIENCE)
        raise EmulatedFault("it fell off the bus")

    monkeypatch.setenv("GPUBLAST_STRICT_DEVICES", "1")
    with scheduler() as pool, pytest.raises(EmulatedFault):
        list(pool.map(Work(on_card).portions(300)))


def test_an_error_of_the_host_in_a_seated_unit_is_not_taken_for_the_cards():
    task = Divisible(lambda parts: 1 / 0, "scan", 1, 1)
    with scheduler(cores_share=False) as pool, pytest.raises(ZeroDivisionError):
        list(pool.map([Portion(task, 0, 1)]))
