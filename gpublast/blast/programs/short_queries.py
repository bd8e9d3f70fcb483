"""Give short queries the task that was made for them, where the user has named none.

A batch that holds both kinds of query is searched once for each task. Each search sees the other's queries as empty,
so that a query has the same number in both, and their results are then put back into the order of the file.
"""

import dataclasses
from dataclasses import dataclass

from gpublast.blast.plan import Plan
from gpublast.blast.programs.planning import make_plan
from gpublast.errors import SettingError
from gpublast.kernels.layout import Array
from gpublast.stats.statistics import DatabaseSize


@dataclass(frozen=True, eq=False, repr=False)
class Tasks:
    """The plan for each length of query."""

    usual: Plan
    short: Plan | None = None
    short_below: int = 0  # queries with fewer letters get the short plan

    def are_short(self, lengths: Array) -> Array:
        """An empty query has no HSPs by either task, so it stays with the usual one."""
        are_short: Array = (lengths > 0) & (lengths < self.short_below)
        return are_short

    def shares(self, lengths: Array) -> list[tuple[Plan, Array]]:
        """List each plan that some of these queries need, with a mask of the queries that it is for."""
        are_short = self.are_short(lengths)
        shares = (self.usual, ~are_short), (self.short, are_short)
        return [(plan, is_its) for plan, is_its in shares if plan and is_its.any()]


def with_short_task(usual: Plan, database: DatabaseSize) -> Tasks:
    """The user's other settings hold for both tasks. If the short one cannot take them, all queries get the usual."""
    task = next((task for task in usual.program.tasks if task.for_queries_below), None)
    if task is None or usual.options.is_given("task") or usual.options.seeding.exhaustive:
        return Tasks(usual)
    try:
        short = make_plan(
            usual.program, dataclasses.replace(usual.settings, task=task.name, fast=False, faster=False), database
        )
    except SettingError:
        return Tasks(usual)
    short = dataclasses.replace(short, subject_lengths=usual.subject_lengths, subject_masking=usual.subject_masking)
    return Tasks(usual, short, task.for_queries_below)
