"""Reach the Dask cluster that `scheduler` names, or start one: on this machine, or through Slurm."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from typing import Any

import dask
import distributed

from gpublast.errors import ClusterError
from gpublast.execution.dask.dask_scheduler import LOOPBACK, NO_PAGES, Cluster, Promise
from gpublast.execution.limits import allowed_memory
from gpublast.remote.urls import without_secrets

_CONNECTING_SECONDS = 10
_CONFIGURATION = {
    "distributed.scheduler.allowed-failures": 10,  # a node that is pre-empted counts against the units that it had
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "2GB",
    "distributed.admin.tick.limit": "1h",
    # Local workers inherit these. They keep to their shares by themselves, and one that Dask paused might never go on.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause", "terminate")},
}


@contextlib.contextmanager
def open_cluster(name: str, threads: int, is_one_process: bool) -> Iterator[Cluster]:
    """Connect to the cluster, or start it. A local cluster shares these threads and the memory among its workers."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIGURATION))
        stack.enter_context(_quiet())
        target: Any = name
        promise: list[Promise] = []
        if name == "local":
            target = stack.enter_context(_local(threads, is_one_process))
        elif name.partition(":")[0] == "slurm":
            from gpublast.execution.dask.slurm import open_slurm

            target, *promise = stack.enter_context(open_slurm(name.partition(":")[2]))
        try:
            where = {"scheduler_file": name} if target is name and os.path.isfile(name) else {"address": target}
            client = distributed.Client(**where, timeout=_CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            raise ClusterError(f"{without_secrets(name)}: cannot reach a Dask scheduler there ({cause})") from None
        stack.callback(client.close, timeout=1)
        yield stack.enter_context(Cluster(client, name, threads, *promise))


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask, which logs tracebacks for errors that it recovers from. It raises the others."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed|dask")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _local(threads: int, is_one_process: bool) -> distributed.LocalCluster:
    from distributed.deploy.utils import nprocesses_nthreads

    workers = 1 if is_one_process else nprocesses_nthreads(threads)[0]
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads // workers,
        host=LOOPBACK,
        security=True,  # other users of this machine can reach its loopback
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs=NO_PAGES,
        memory_limit=allowed_memory() // workers,
        silence_logs=logging.CRITICAL + 1,
    )
