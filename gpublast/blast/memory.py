"""How the memory limit is shared out: among the units that run, a batch's tables, and the stores of HSPs."""

import contextlib
import logging
import resource
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gpublast.db.mapped import USUAL_RESIDENT
from gpublast.errors import SettingError
from gpublast.execution.limits import return_freed_memory
from gpublast.execution.scheduler import off_core
from gpublast.kernels.layout import HSP

_FIXED = 240 << 20  # Python, the kernels, and the database's pages that are mapped at one time
_LEAST_FIXED = 130 << 20  # the same, with few pages mapped
_LEAST_SPARE = 32 << 20
_FOR_A_UNIT = 32 << 20
_STORES = 12  # each gets 1/12 of the spare memory, since a stage has two or three at once and copies them to sort them
_log = logging.getLogger("gpublast")

_claims: list[int] = []
_claims_change = threading.Condition()


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@dataclass(eq=False, repr=False)
class Budget:
    """All its figures are in bytes, except `hsps`."""

    limit: int  # for the whole process
    is_a_workers: bool = False
    worker_limit: int | None = None  # of the smallest worker of a cluster, which also holds tables and results
    held: int = 0  # by the filters of subjects, throughout the search
    _was_passed: bool = field(init=False)

    def __post_init__(self) -> None:
        self._was_passed = _peak() > self.limit
        if self.held > _LEAST_SPARE:
            self.require(_LEAST_SPARE, "the filter of subjects")

    def __reduce__(self) -> tuple[Any, ...]:
        """A budget that is sent to a cluster's worker arrives as that worker's own."""
        return _workers_budget, ()

    @property
    def _spare(self) -> int:
        return max(self.limit - _FIXED - self.held, _LEAST_SPARE)

    @property
    def _spare_everywhere(self) -> int:
        return min(self._spare, max((self.worker_limit or self.limit) - _FIXED, _LEAST_SPARE))

    @property
    def for_a_store(self) -> int:
        return self._spare // _STORES

    @property
    def hsps(self) -> int:
        """How many HSPs a hit list can keep in memory."""
        return self.for_a_store // HSP.itemsize

    @property
    def for_units(self) -> int:
        """The bytes for all the work units that run at one time."""
        return self._spare // 2

    @property
    def for_tables(self) -> int:
        return self._spare_everywhere // 4

    def for_a_result(self, threads: int) -> int:
        """Return the bytes for the HSPs of a finished unit. A few for each thread wait for their turn to be merged."""
        return self._spare_everywhere // 32 // threads

    def for_mapped_pages(self, threads: int) -> int:
        """Threads that share too few pages keep faulting in each other's. More are allowed only by a loose limit."""
        return max(min(_FOR_A_UNIT * threads, self._spare // 32), USUAL_RESIDENT)

    def threads(self, wanted: int, is_given: bool) -> int:
        most = max(self._spare // 4 // _FOR_A_UNIT, 2)
        if wanted > most and is_given:
            _log.warning("the memory limit leaves room for %d threads, not %d", most, wanted)
        return min(wanted, most)

    @contextlib.contextmanager
    def claim(self, size: int) -> Iterator[None]:
        """Wait until work of this size fits beside the other work that has claims, or is the only one."""

        def take() -> bool:
            if fits := not _claims or sum(_claims) + size <= self.for_units:
                _claims.append(size)
            return fits

        with _claims_change:
            is_taken = take()
        if not is_taken:
            with off_core(), _claims_change:
                _claims_change.wait_for(take)
        try:
            if size > self.for_units:
                return_freed_memory()
            yield
        finally:
            with _claims_change:
                _claims.remove(size)
                _claims_change.notify_all()

    def require(self, size: int, work: str) -> None:
        """Refuse work that cannot be divided any further, if it would pass the limit even with nothing beside it."""
        needed = _LEAST_FIXED + self.held + size
        if needed > self.limit and self.is_a_workers:
            raise SettingError(
                f"{work} cannot be divided, and needs {-(-needed >> 20)}M, but a worker keeps to {self.limit >> 20}M; "
                "give each worker more memory"
            )
        if needed > self.limit:
            raise SettingError(
                f"{work} cannot be divided, and needs a `max_memory` of at least {-(-needed >> 20)}M; "
                f"the limit is {self.limit >> 20}M"
            )

    def check_peak(self, names: list[str]) -> None:
        """Say once if a lone query has taken the process past the limit, which means that an estimate was too low."""
        if len(names) == 1 and not self._was_passed and (peak := _peak()) > self.limit:
            self._was_passed = True
            _log.warning("%s: the search took %d MB, which is over its memory limit", names[0], peak >> 20)


def _workers_budget() -> Budget:
    from gpublast.execution.dask.worker_tasks import worker_memory

    return Budget(worker_memory(), is_a_workers=True)
