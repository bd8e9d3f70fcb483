"""What the work units of a search share. Threads use this process's objects, and a cluster's workers make their own."""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from gpublast.blast.contexts import Contexts
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.preliminary import Pass, PreliminarySearch
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.stages.traceback import TracebackResult, trace_back
from gpublast.blast.subjects import Subjects, subjects_of
from gpublast.db.store import Store
from gpublast.execution.backend_selection import BackendSelection
from gpublast.execution.shared import Divisible, Shared, as_it_is
from gpublast.kernels.layout import Array
from gpublast.options.runtime import runtime_options
from gpublast.options.settings import Settings

_MOST_LETTERS = 1 << 26  # in a card's unit


class SharedPass(NamedTuple):
    """The portions of its two tasks are subject ranges."""

    subjects: Shared[Subjects]
    seeder: Shared[Any]
    search: Divisible
    narrowed_search: Divisible  # for ranges that an index or floors have narrowed, which a card takes one by one


def subjects_maker(plan: Plan) -> Callable[[Store], Subjects]:
    if plan.program.searches_profiles:
        from gpublast.blast.domains.profile_subjects import ProfileSubjects

        return ProfileSubjects
    return functools.partial(subjects_of, code=plan.subject_code, masking=plan.subject_masking)


class Sharing:
    def __init__(self, plan: Plan, store: Shared[Store], subjects: Subjects) -> None:
        self._subjects = Shared(subjects_maker(plan), store).known(subjects)
        self._queue = Shared(_workers_queue, plan.settings)

    def of_pass(self, plan: Plan, contexts: Contexts, seeder: Seeder, facts: Pass) -> SharedPass:
        queries = as_it_is((plan, contexts))
        shared_seeder = Shared(_seeder, queries, facts.budget.for_tables).known(seeder)
        columns = len(contexts.profile.rows)
        search = Shared(_preliminary_search, queries, self._subjects, shared_seeder, facts)
        is_pssm = len(contexts.profile.scores) > columns
        subjects = self._subjects.get()
        most_letters = min(_MOST_LETTERS, facts.budget.for_units // subjects.bytes_for_a_letter)
        task = Divisible(search, (columns.bit_length(), is_pssm), columns, most_letters, self._queue, subjects.letters)
        narrowed = dataclasses.replace(task, kind=(task.kind, "narrowed"), most_letters=0)
        return SharedPass(self._subjects, shared_seeder, task, narrowed)

    def tracer(
        self, plan: Plan, contexts: Contexts, keeps_letters: bool, budget: Budget
    ) -> Shared[Callable[[Array], TracebackResult]]:
        return Shared(functools.partial, trace_back, plan, self._subjects, contexts, keeps_letters, budget)


def _seeder(queries: tuple[Plan, Contexts], table_bytes: int) -> Seeder:
    plan, contexts = queries
    return plan.seeding.seeder(contexts, table_bytes)


def _preliminary_search(
    queries: tuple[Plan, Contexts], subjects: Subjects, seeder: Seeder, facts: Pass
) -> Callable[..., Any]:
    plan, contexts = queries
    return PreliminarySearch(plan, subjects, contexts, seeder, facts)


def _workers_queue(settings: Settings) -> Any:
    """A worker calls in any GPUs from the start. dask-cuda shows each of its workers all the cards, its own first."""
    from gpublast.execution.dask.worker_tasks import worker_threads

    runtime = runtime_options(settings)  # with the defaults of the worker's own environment
    if "dask_cuda" in sys.modules and runtime.backend != "cpu" and settings.devices is None:
        runtime = dataclasses.replace(runtime, devices=(0,), demands_devices=True)
    backend_selection = BackendSelection(runtime, worker_threads())
    if settings.scheduler != "local":  # whose workers would all take the same cards
        backend_selection.expect(math.inf)
    return backend_selection.queue
