"""Reach the Dask cluster that `scheduler` names, or start one: on this machine, or through Slurm."""

import contextlib
import logging
import os
import shutil
import tomllib
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import dask
import distributed

from gpublast.errors import ClusterError, SettingError
from gpublast.remote.urls import without_secrets
from gpublast.runtime.cluster import Cluster

_CONNECTING_SECONDS = 10
_LOOPBACK = "127.0.0.1"
_NO_PAGES = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}  # Dask serves some even with no dashboard
_CONFIGURATION = {
    "distributed.scheduler.allowed-failures": 10,  # a node that is pre-empted counts against the units that it had
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "2GB",
    "distributed.admin.tick.limit": "1h",
}
_USUAL_PROFILE: dict[str, Any] = {"processes": 1, "death_timeout": 120, "job_name": "gpublast"}
_OURS = ("security", "protocol", "n_workers", "asynchronous")


@contextlib.contextmanager
def open_cluster(name: str, threads: int, is_one_process: bool) -> Iterator[Cluster]:
    """A local cluster shares these threads among its workers."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIGURATION))
        stack.enter_context(_quiet())
        target: Any = name
        expected = 0
        if name == "local":
            target = stack.enter_context(_local(threads, is_one_process))
        elif name.partition(":")[0] == "slurm":
            target, expected = stack.enter_context(_slurm(name.partition(":")[2]))
        try:
            where = {"scheduler_file": name} if target is name and os.path.isfile(name) else {"address": target}
            client = distributed.Client(**where, timeout=_CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            raise ClusterError(f"{without_secrets(name)}: cannot reach a Dask scheduler there ({cause})") from None
        stack.callback(client.close, timeout=1)
        yield stack.enter_context(Cluster(client, name, threads, expected))


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what it recovers from. What it cannot, it raises."""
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
        host=_LOOPBACK,
        security=True,  # other users of this machine can reach its loopback
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs=_NO_PAGES,
        memory_limit=None,
        silence_logs=logging.CRITICAL + 1,
    )


@contextlib.contextmanager
def _slurm(path: str) -> Iterator[tuple[Any, int]]:
    """The cluster, and the threads that it will have."""
    from dask_jobqueue import SLURMCluster

    file, profile = _profile(path)
    jobs = profile.pop("jobs")
    if not shutil.which("sbatch"):
        raise ClusterError("sbatch is not on PATH: start the search on a node that can submit to Slurm")
    profile = _USUAL_PROFILE | profile
    profile["scheduler_options"] = profile.get("scheduler_options", {}) | _NO_PAGES
    pages = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    profile["worker_extra_args"] = [*profile.get("worker_extra_args", []), *pages]
    profile.setdefault("shared_temp_directory", os.getcwd())
    try:
        cluster = SLURMCluster(**profile, security=True, protocol="tls://", silence_logs=logging.CRITICAL + 1)
    except (TypeError, ValueError) as error:
        raise SettingError(f"{file}: {str(error).partition(chr(10))[0]}") from None
    with cluster:
        try:
            cluster.scale(jobs=jobs)
            cluster.sync(cluster._correct_state)  # a refusal by sbatch would otherwise only be logged
        except RuntimeError as error:
            raise ClusterError(
                f"{file}: Slurm refused the job: {str(error).rpartition('stderr:')[2].strip()}"
            ) from None
        yield cluster, jobs * profile["cores"]


def _profile(path: str) -> tuple[Path, dict[str, Any]]:
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    file = Path(path or os.environ.get("GPUBLAST_SLURM") or home / "gpublast" / "slurm.toml")
    try:
        profile = tomllib.loads(file.read_text())
    except OSError as error:
        example = resources.files("gpublast.conf") / "slurm.toml"
        raise SettingError(f"{file}: {error.strerror}; copy {example} there and edit it") from None
    except ValueError as error:
        raise SettingError(f"{file}: {error}") from None
    for name in ("jobs", "cores"):
        if not isinstance(profile.get(name), int) or profile[name] < 1:
            raise SettingError(f"{file}: {name} must be a whole number from 1")
    if taken := [name for name in _OURS if name in profile]:
        raise SettingError(f"{file}: {taken[0]} cannot be set, since gpublast sets it")
    return file, profile
