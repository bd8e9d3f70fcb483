"""How a memory limit is shared out: among the units that run, a batch's tables, and the HSPs that it holds."""

import contextlib
import logging
import resource
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

from gpublast.blast.plan import Plan
from gpublast.db.store import Store
from gpublast.execution.scheduler import off_core
from gpublast.kernels.layout import HSP
from gpublast.seqio.alphabets import DNA

_FIXED = 240 << 20  # Python, numba, the kernels, and the database's pages that are mapped at one time
_LEAST_SPARE = 32 << 20
_FOR_A_UNIT = 32 << 20
_FOR_AN_HSP = 6 * HSP.itemsize  # it is held with as many others that will be pruned, and copied to be sorted
_FOR_A_BASE, _FOR_A_RESIDUE = 120, 600  # of a context, in its tables; the next batch's are made before it ends
_USUAL_HSPS = 200  # of a query, until a batch has shown better
_CACHED_DATABASE = 1 << 30
_LARGEST_SCALE = 16
_log = logging.getLogger("gpublast")


_claims: list[int] = []
_claims_change = threading.Condition()


@contextlib.contextmanager
def claim(size: int, room: int) -> Iterator[None]:
    """Wait until a unit of so many bytes fits beside the others that have claims, or is the only one."""

    def take() -> bool:
        if fits := not _claims or sum(_claims) + size <= room:
            _claims.append(size)
        return fits

    with _claims_change:
        is_taken = take()
    if not is_taken:
        with off_core(), _claims_change:
            _claims_change.wait_for(take)
    try:
        yield
    finally:
        with _claims_change:
            _claims.remove(size)
            _claims_change.notify_all()


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@dataclass
class Budget:
    limit: int  # in bytes, for the whole process
    _was_passed: bool = field(init=False)

    def __post_init__(self) -> None:
        self._was_passed = _peak() > self.limit

    @property
    def _spare(self) -> int:
        return max(self.limit - _FIXED, _LEAST_SPARE)

    @property
    def hsps(self) -> int:
        """How many a batch may keep."""
        return self._spare // 2 // _FOR_AN_HSP

    @property
    def for_units(self) -> int:
        """The bytes that the HSPs of all running units may take."""
        return self._spare // 2

    @property
    def for_ranking(self) -> int:
        return self._spare // 3

    def for_a_result(self, threads: int) -> int:
        """Of a unit that has run ahead, as a few for each thread do."""
        return self._spare // 32 // threads

    def check_peak(self, names: list[str]) -> None:
        """Say once if the process has passed the limit, which the HSPs of a lone query can force."""
        if len(names) == 1 and not self._was_passed and (peak := _peak()) > self.limit:
            self._was_passed = True
            _log.warning("%s: the search took %d MB, which is over its memory limit", names[0], peak >> 20)

    def threads(self, wanted: int, is_given: bool) -> int:
        most = max(self._spare // 4 // _FOR_A_UNIT, 2)
        if wanted > most and is_given:
            _log.warning("the memory limit leaves room for %d threads, not %d", most, wanted)
        return min(wanted, most)


class BatchSizes:
    """Batches are as large as is fastest. Where each pass must read the disk, they are as large as memory allows."""

    def __init__(self, plan: Plan, store: Store, budget: Budget) -> None:
        self.budget, self.hsps, (letters, queries) = budget, budget.hsps, plan.seeding.batch_size
        stored = store.chosen_letters // (4 if store.alphabet is DNA else 1)
        scale = _LARGEST_SCALE if stored > min(budget.limit // 2, _CACHED_DATABASE) else 1
        columns = len(plan.strands) / plan.program.frame_group.contexts
        tables = columns * (_FOR_A_BASE if plan.program.aligned_alphabet is DNA else _FOR_A_RESIDUE)
        self._letters, self._queries = min(letters * scale, int(budget._spare // 4 / tables)), queries * scale
        self._fitting = max(budget.hsps // _USUAL_HSPS, queries)  # queries whose HSPs would fit

    def next(self) -> tuple[int, int]:
        """The most letters and queries."""
        return self._letters, min(self._queries, self._fitting)

    def held(self, queries: int, hsps: int) -> None:
        """Learn from a batch that has ended."""
        self._fitting = max(min(queries * self.hsps * 2 // (3 * hsps + 1), 2 * self._fitting), 1)

    def overflowed(self, queries: int, share: float) -> None:
        self._fitting = max(int(queries * min(max(share, 1 / 16), 1 / 2)), 1)
