"""Events set the order in which units finish. A wait times out only when the scheduler is wrong."""

import functools
import itertools
import threading

import pytest

from gpublast.execution.scheduler import Scheduler

PATIENCE = 30


def units(*values):
    return [functools.partial(lambda value: value, value) for value in values]


def run(threads, groups):
    with Scheduler(threads) as scheduler:
        return [(key, list(results)) for key, results in scheduler.map_groups(groups)]


@pytest.mark.parametrize("threads", [1, 3])
def test_groups_keep_their_keys_and_results_even_empty_ones(threads):
    groups = [("a", [1, None, 0]), (None, []), ("a", list(range(50))), ("b", [])]
    assert run(threads, [(key, units(*values)) for key, values in groups]) == groups
    assert run(threads, []) == []


def test_results_come_in_order_though_units_finish_in_reverse_across_groups():
    finished = [threading.Event() for _ in range(4)]

    def unit(number):
        assert number == 3 or finished[number + 1].wait(PATIENCE)
        finished[number].set()
        return number

    work = [functools.partial(unit, number) for number in range(4)]
    assert run(4, [("a", work[:2]), ("b", work[2:])]) == [("a", [0, 1]), ("b", [2, 3])]


def test_only_a_few_units_are_taken_ahead():
    taken = itertools.count()
    with Scheduler(2) as scheduler:
        _, results = next(scheduler.map_groups([("a", (units(next(taken))[0] for _ in range(1000)))]))
        assert list(itertools.islice(results, 5)) == [0, 1, 2, 3, 4]
    assert 5 < next(taken) < 20


def test_a_units_error_is_raised_in_its_place():
    with Scheduler(2) as scheduler:
        _, results = next(scheduler.map_groups([("a", [*units(1, 2), lambda: 1 / 0, *units(4)])]))
        assert [next(results), next(results)] == [1, 2]
        with pytest.raises(ZeroDivisionError):
            next(results)


@pytest.mark.parametrize("count", [1, 50], ids=["before the first result", "in mid-group"])
def test_an_error_in_making_units_is_not_lost(count):
    def groups():
        yield "a", units(*range(count))
        raise OSError("the queries end too soon")

    with pytest.raises(OSError, match="too soon"):
        run(2, groups())


def test_leaving_neither_waits_for_a_running_unit_nor_starts_another():
    started, left, ran, workers = threading.Event(), threading.Event(), [], []

    def slow():
        workers.append(threading.current_thread())
        started.set()
        ran.append(left.wait(PATIENCE))

    with Scheduler(1) as scheduler:
        next(scheduler.map_groups([("a", [slow, lambda: ran.append("next")])]))
        assert started.wait(PATIENCE)
    left.set()
    workers[0].join(PATIENCE)
    assert ran == [True]


def test_a_group_whose_results_are_left_does_not_shift_the_next():
    with Scheduler(2) as scheduler:
        groups = scheduler.map_groups([("empty", []), ("left", [lambda: 1]), ("taken", [lambda: 2, lambda: 3])])
        assert [list(results) for key, results in groups if key == "taken"] == [[2, 3]]
