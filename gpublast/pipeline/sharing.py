"""What the work units of a search share. Threads use this process's objects, and a cluster's workers make their own."""

import dataclasses
import functools
import sys
from collections.abc import Callable

from gpublast.database.store import Store
from gpublast.kernels.layout import Array
from gpublast.pipeline.align import Aligned, align_hits
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.score import Pass, Scored, score_slice
from gpublast.pipeline.seeders import Seeder
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects, subjects_of
from gpublast.runtime.backends import Backend
from gpublast.runtime.choice import Choice
from gpublast.runtime.shared import Shared, as_it_is
from gpublast.setting_values import backend_name
from gpublast.settings import Settings


class Sharing:
    def __init__(self, plan: Plan, store: Shared[Store], subjects: Subjects) -> None:
        self._subjects = Shared(subjects_of, store, plan.subject_code).known(subjects)
        self._backend = Shared(_workers_backend, plan.settings)

    def scorer(self, plan: Plan, contexts: Contexts, seeder: Seeder, facts: Pass) -> Shared[Callable[[Slice], Scored]]:
        its = as_it_is((plan, contexts))
        shared_seeder = Shared(_seeder, its, self._backend).known(seeder)
        return Shared(_scorer, its, self._subjects, shared_seeder, facts)

    def aligner(
        self, plan: Plan, contexts: Contexts, keeps_letters: bool, room: int
    ) -> Shared[Callable[[Array], Aligned]]:
        return Shared(functools.partial, align_hits, plan, self._subjects, contexts, keeps_letters, room)


def _seeder(its: tuple[Plan, Contexts], backend: Backend) -> Seeder:
    return its[0].seeding.seeder(its[1], backend)


def _scorer(its: tuple[Plan, Contexts], subjects: Subjects, seeder: Seeder, facts: Pass) -> Callable[[Slice], Scored]:
    return functools.partial(score_slice, its[0], subjects, its[1], seeder, facts)


def _workers_backend(settings: Settings) -> Backend:
    """A worker uses any GPUs from the start. dask-cuda shows each of its workers all the cards, with its own first."""
    if "dask_cuda" in sys.modules and backend_name(settings) != "cpu" and settings.devices is None:
        settings = dataclasses.replace(settings, devices=0)
    choice = Choice(settings, 1)
    if settings.scheduler != "local":  # whose workers would all take the same cards
        choice.moves_for(float("inf"))
    return choice.backend
