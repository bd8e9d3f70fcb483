"""The results of PSI-BLAST's iterations, which wait until every query of their batch has had its last."""

import contextlib
import dataclasses
import pickle
import threading
from collections.abc import Callable

import numpy as np

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.results import ResultBlock
from gpublast.execution.limits import return_freed_memory

_ARRAYS = ("owners", "table", "rows", "columns", "notes")
_FOR_A_ROW = 400  # bytes, while one iteration of one query is copied and its PSSM is made
_FOR_A_COLUMN = 8


class HeldResults:
    """They are held in memory while they are few, and on disk once they are many. Any thread may add to them."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._bytes = HspStore(np.uint8, budget.for_a_store)
        self._lock = threading.Lock()

    def room_for(self, block: ResultBlock) -> contextlib.AbstractContextManager[None]:
        """Claim the memory that one query's iteration needs, since its PSSM is made from all its alignments."""
        size = _FOR_A_ROW * len(block.table) + _FOR_A_COLUMN * int(block.table["length"].sum())
        self._budget.require(size, f"making a PSSM from {len(block.table):,} alignments")
        return self._budget.claim(size)

    def add(self, block: ResultBlock) -> Callable[[], ResultBlock]:
        """Return the function that reads the block back."""
        packed = pickle.dumps({name: getattr(block, name) for name in _ARRAYS}, pickle.HIGHEST_PROTOCOL)
        emptied = dataclasses.replace(block, **{name: getattr(block, name)[..., :0].copy() for name in _ARRAYS})
        with self._lock:
            start = np.array([len(self._bytes)])
            self._bytes.add(np.frombuffer(packed, np.uint8))
        stop = start + len(packed)

        def read() -> ResultBlock:
            if stop[0] - start[0] > self._budget.for_a_store:
                return_freed_memory()  # what the workers have freed is of no use to this thread
            return dataclasses.replace(emptied, **pickle.loads(self._bytes.read(start, stop).data))

        return read
