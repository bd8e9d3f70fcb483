"""How a memory limit is shared out: among the units that run, a batch's tables, and the hits that it holds."""

import logging
import math
from dataclasses import dataclass

from gpublast.database.store import Store
from gpublast.kernels.layout import HIT
from gpublast.pipeline.plan import Plan
from gpublast.runtime.units import Overfull
from gpublast.sequences.alphabets import DNA

_FIXED = 240 << 20  # Python, numba, the kernels, and the database's pages that are mapped at one time
_LEAST_SPARE = 32 << 20
_FOR_A_UNIT = 32 << 20
_FOR_A_HIT = 6 * HIT.itemsize  # it is held with as many others that will be pruned, and copied to be sorted
_FOR_A_BASE, _FOR_A_RESIDUE = 120, 600  # of a context, in its tables; the next batch's are made before it ends
_USUAL_HITS = 200  # of a query, until a batch has shown better
_CACHED_DATABASE = 1 << 30
_LARGEST_SCALE = 16
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class Budget:
    limit: int  # in bytes, for the whole process

    @property
    def _spare(self) -> int:
        return max(self.limit - _FIXED, _LEAST_SPARE)

    @property
    def hits(self) -> int:
        """How many a batch may keep."""
        return self._spare // 2 // _FOR_A_HIT

    def threads(self, wanted: int, is_given: bool) -> int:
        most = max(self._spare // 4 // _FOR_A_UNIT, 2)
        if wanted > most and is_given:
            _log.warning("the memory limit leaves room for %d threads, not %d", most, wanted)
        return min(wanted, most)


class BatchSizes:
    """Batches are as large as is fastest. Where each pass must read the disk, they are as large as memory allows."""

    def __init__(self, plan: Plan, store: Store, budget: Budget) -> None:
        self.hits, (letters, queries) = budget.hits, plan.seeding.batch_size
        stored = store.chosen_letters // (4 if store.alphabet is DNA else 1)
        scale = _LARGEST_SCALE if stored > min(budget.limit // 2, _CACHED_DATABASE) else 1
        columns = len(plan.strands) / plan.program.kin.contexts
        tables = columns * (_FOR_A_BASE if plan.program.aligned_alphabet is DNA else _FOR_A_RESIDUE)
        self._letters, self._queries = min(letters * scale, int(budget._spare // 4 / tables)), queries * scale
        self._fitting = max(budget.hits // _USUAL_HITS, queries)  # queries whose hits would fit
        self._has_warned = False

    def next(self) -> tuple[int, int]:
        """The most letters and queries."""
        return self._letters, min(self._queries, self._fitting)

    def held(self, queries: int, hits: int) -> None:
        """Learn from a batch that has ended."""
        self._fitting = max(min(queries * self.hits * 2 // (3 * hits + 1), 2 * self._fitting), 1)

    def overflowed(self, queries: int, share: float) -> None:
        self._fitting = max(int(queries * min(max(share, 1 / 16), 1 / 2)), 1)

    def room(self, queries: int) -> float:
        """The word hits that one unit may hold, before the batch is cut."""
        return 2 * self.hits if queries > 1 else math.inf

    def check(self, hits: int, names: list[str], share: float) -> None:
        """Raise Overfull if the batch should be cut. `share` is how much of its pass is done."""
        if hits <= self.hits:
            return
        if len(names) > 1:
            raise Overfull(share)
        if not self._has_warned:
            self._has_warned = True
            _log.warning("%s alone has so many hits that the search may pass its memory limit", names[0])
