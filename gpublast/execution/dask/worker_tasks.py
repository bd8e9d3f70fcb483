"""What travels to a Dask worker, and what runs there. Dask's scheduler imports this too, so it stays light."""

import functools
import io
import pickle
import threading
import weakref
from collections.abc import Callable
from typing import Any

from gpublast.errors import ClusterError
from gpublast.execution.limits import keep_freed_memory, usual_memory
from gpublast.execution.shared import Placed, Portion, Shared
from gpublast.version import VERSION

_USABLE_SHARE = 0.7  # Dask pauses a worker at 80% of its limit, and kills it at 95%


def pack(value: Any) -> tuple[bytes, list[Shared[Any]]]:
    """Pickle a value. Return the pickle, and the shared values that it refers to but does not hold."""
    import cloudpickle

    needs: list[Shared[Any]] = []

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, each: Any) -> int | None:
            if not isinstance(each, Shared):
                return None
            needs.extend([each] * (each not in needs))
            return needs.index(each)

        def reducer_override(self, each: Any) -> Any:
            if hasattr(each, "py_func") and "<locals>" not in each.__qualname__:  # a kernel would be compiled again
                return _named, (each.__module__, each.__qualname__)
            return super().reducer_override(each)

    Packer(data := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return data.getvalue(), needs


def _named(module: str, name: str) -> Any:
    return getattr(__import__(module, fromlist=[name]), name)


def _unpack(data: bytes, needs: tuple["Parcel", ...]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> Shared[Any]:
            return needs[number].shared

    return Unpacker(io.BytesIO(data)).load()


class Parcel:
    """A shared value's recipe. Dask keeps it while the client needs it, and may copy it between workers."""

    def __init__(self, *fields: Any) -> None:
        self._fields = _, _, data, *needs = fields
        self.shared = Shared(lambda: Shared(*_unpack(data, tuple(needs))).get())

    def __reduce__(self) -> tuple[Callable[..., "Parcel"], tuple[Any, ...]]:
        return receive, self._fields


_parcels: weakref.WeakValueDictionary[str, Parcel] = weakref.WeakValueDictionary()
_receiving = threading.Lock()
_set_up = functools.cache(keep_freed_memory)
_dask_limit: int | None = None  # of this process's worker


def receive(key: str, version: str, data: bytes, *needs: Parcel) -> Parcel:
    if version != VERSION:
        raise ClusterError(f"a worker has gpublast {VERSION}, and this is {version}")
    with _receiving:
        return _parcels.setdefault(key, Parcel(key, version, data, *needs))


def run(data: bytes, *needs: Parcel) -> bytes:
    """Run units on a worker. The results are pickled here, or Dask would search them for arrays."""
    import distributed

    global _dask_limit
    _dask_limit = distributed.get_worker().memory_manager.memory_limit  # a card's threads could not ask for it
    _set_up()
    return pickle.dumps(_results_of(_unpack(data, needs)), pickle.HIGHEST_PROTOCOL)


def _results_of(units: list[Any]) -> list[Any]:
    """Run the units. A worker that has cards shares a task's portions between them and its cores."""
    first = units[0].unit if isinstance(units[0], Placed) else units[0]
    if isinstance(first, Portion) and first.task.queue and (queue := first.task.queue.get()):
        jobs = [queue.submit(unit) for unit in units]
        try:
            return [result for job in jobs for result in job.result()]
        finally:
            for job in jobs:
                job.cancel()
    return [unit() for unit in units]


def wake_stranded(dask_scheduler: Any) -> None:
    """Run on Dask's scheduler, and hand out the units that were left when the last worker went.

    Dask does not give a new worker any task that prefers another, even if that one is gone.
    """
    stranded = [task for task in dask_scheduler.unrunnable if str(task.key).startswith("gpublast_")]
    stranded.sort(key=lambda task: task.priority, reverse=True)  # the last is taken first
    dask_scheduler.transitions({task.key: "processing" for task in stranded}, "gpublast-wake")


def usable_part(dask_limit: int) -> int:
    return int(dask_limit * _USABLE_SHARE)


def worker_memory() -> int:
    """Return the bytes that this worker keeps to, within both Dask's limit and its machine's."""
    return min(usable_part(_dask_limit), usual_memory()) if _dask_limit else usual_memory()


def worker_threads() -> int:
    """Return the number of threads of the Dask worker that calls this."""
    import distributed

    return int(distributed.get_worker().state.nthreads)
