"""Let a search say what it is, so that its other kernels are compiled alongside the first one that is missing."""

import functools
from collections.abc import Callable, Iterable

from gpublast.kernels import jit


def expect(task: str, processes: Callable[[], int]) -> None:
    """Note the task that this process is about to run. This costs nothing while its kernels are in the cache."""
    jit.spare_jobs = functools.partial(_spare_jobs, task, processes)


def _spare_jobs(task: str, processes: Callable[[], int]) -> Iterable[Callable[[], object]]:
    from gpublast.kernels.ahead.side_by_side import share_out

    return share_out(task, processes())
