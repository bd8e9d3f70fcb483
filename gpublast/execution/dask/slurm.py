"""Start a Dask cluster through Slurm, from a profile. Its nodes speak TLS, with keys that are made for this run."""

import contextlib
import functools
import logging
import os
import shutil
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster

from gpublast import conf
from gpublast.errors import ClusterError, SettingError
from gpublast.execution.dask.dask_scheduler import LOOPBACK, NO_PAGES, Promise
from gpublast.execution.dask.slurm_jobs import Job, Keeper
from gpublast.options.values import slurm_profile

_USUAL_PROFILE: dict[str, Any] = {"processes": 1, "death_timeout": 120, "job_name": "gpublast"}
_OURS = ("security", "protocol", "n_workers", "asynchronous", "job_cls")


@contextlib.contextmanager
def open_slurm(path: str) -> Iterator[tuple[SLURMCluster, Promise]]:
    file, profile = _profile(path)
    jobs = profile.pop("jobs")
    if not shutil.which("sbatch"):
        raise ClusterError("sbatch is not on PATH: start the search on a node that can submit to Slurm")
    profile = _USUAL_PROFILE | profile
    profile["scheduler_options"] = profile.get("scheduler_options", {}) | NO_PAGES
    pages = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    profile["worker_extra_args"] = [*profile.get("worker_extra_args", []), *pages]
    shared = os.path.abspath(profile.pop("shared_temp_directory", "."))
    with (
        tempfile.TemporaryDirectory(prefix=".gpublast-keys-", dir=shared) as keys,
        _started(profile, keys, file) as cluster,
    ):
        _try_out(cluster.job_script(), file)
        cluster.scale(jobs=jobs)
        keeper = cluster.adapt(Keeper, minimum_jobs=jobs, maximum_jobs=jobs)
        memory = parse_bytes(profile.get("memory") or dask.config.get("jobqueue.slurm.memory")) // profile["processes"]
        check = functools.partial(_check_queue, cluster, keeper, file)
        yield cluster, Promise(jobs * profile["cores"], check, memory)


@contextlib.contextmanager
def _started(profile: dict[str, Any], keys: str, file: Path) -> Iterator[SLURMCluster]:
    secure = {"security": True, "protocol": "tls://", "shared_temp_directory": keys, "job_cls": Job}
    cluster = SLURMCluster.__new__(SLURMCluster)  # one that refuses its profile has already opened its key files
    try:
        try:
            SLURMCluster.__init__(cluster, **profile, **secure, silence_logs=logging.CRITICAL + 1)
        except (TypeError, ValueError) as error:
            raise SettingError(f"{file}: {str(error).partition(chr(10))[0]}") from None
        with cluster:
            yield cluster
    finally:
        for name in ("ca_file", "cert", "key"):  # these would fail to delete themselves later, with their folder gone
            if key_file := getattr(cluster, f"_job_{name}", None):
                key_file.close()


def _try_out(script: str, file: Path) -> None:
    """Raise an error if Slurm would refuse the job. dask-jobqueue would only log the refusal, and wait."""
    tried = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True, errors="replace")
    if tried.returncode:
        raise ClusterError(f"{file}: Slurm refused the job: {' '.join(tried.stderr.split())}")


def _check_queue(cluster: SLURMCluster, keeper: Keeper, file: Path) -> None:
    """Raise an error if no worker will ever come."""
    jobs = {name: job.job_id for name, job in list(cluster.workers.items())}
    ours = set(jobs.values())
    if ours == {None}:
        _try_out(cluster.job_script(), file)
    if not jobs or any(keeper.will_replace(*job) for job in jobs.items()):
        return
    queue = subprocess.run(["squeue", "--noheader", "--format=%i", "--me"], capture_output=True, text=True)
    if not queue.returncode and not ours & set(queue.stdout.split()):
        raise ClusterError(f"the Slurm jobs have all ended; the log of job {min(ours)} may say why")


def _profile(path: str) -> tuple[Path, dict[str, Any]]:
    file = slurm_profile(path)
    try:
        profile = tomllib.loads(file.read_text())
    except OSError as error:
        example = conf.FOLDER / "slurm.toml"
        raise SettingError(f"{file}: {error.strerror}; copy {example} there and edit it") from None
    except ValueError as error:
        raise SettingError(f"{file}: {error}") from None
    for name in ("jobs", "cores"):
        if not isinstance(profile.get(name), int) or profile[name] < 1:
            raise SettingError(f"{file}: {name} must be a whole number from 1")
    if taken := [name for name in _OURS if name in profile]:
        raise SettingError(f"{file}: {taken[0]} cannot be set, since gpublast sets it")
    return file, profile
