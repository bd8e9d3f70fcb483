"""Open the scheduler that a job asks for."""

import contextlib
import importlib.util

from gpublast.errors import SettingError
from gpublast.execution.scheduler import Scheduler


def open_scheduler(
    threads: int, cluster: str | None = None, uses_devices: bool = False
) -> contextlib.AbstractContextManager[Scheduler]:
    """Open a pool of threads, or the cluster with this name. One process drives all of this machine's devices."""
    if cluster is None:
        return Scheduler(threads)
    if not all(map(importlib.util.find_spec, ("distributed", "dask_jobqueue", "cryptography"))):
        raise SettingError("`scheduler` needs Dask: install gpublast with its cluster extra")
    from gpublast.execution.dask.connect import open_cluster

    return open_cluster(cluster, threads, uses_devices)
