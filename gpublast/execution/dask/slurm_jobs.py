"""A Slurm job for Dask workers, and the keeper that submits another when one ends."""

import copy
import re
import shlex
import sys
import time
from typing import Any

import dask
from dask_jobqueue.slurm import SLURMJob
from distributed.deploy import Adaptive, ProcessInterface

_TIME_LIMIT = re.compile(r"(?m)^#SBATCH\s+(?:-t\s*|--time[=\s]\s*)(\S+)")
_LONGEST_MARGIN = 300  # seconds


class Job(SLURMJob):  # type: ignore[misc]
    """A Slurm job whose workers retire before its time is up.

    Its paths are quoted, because dask-jobqueue pastes them into the job's script as they are. A profile's path that
    has $ or starts with ~ is left for the node's shell to expand.
    """

    def __init__(self, scheduler: str | None = None, name: str | None = None, **options: Any) -> None:
        security = copy.copy(options.pop("security"))
        for field in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            setattr(security, field, shlex.quote(getattr(security, field)))
        options["python"] = options.get("python") or shlex.quote(sys.executable)
        if (folder := options.get("local_directory")) and not re.search(r"^~|\$", folder):
            options["local_directory"] = shlex.quote(folder)
        super().__init__(scheduler, name, security=security, **options)
        if self.log_directory:
            logs = re.compile(rf"(?m)(?<=^#SBATCH -[eo] ){re.escape(self.log_directory)}/.*")
            self.job_header: str = logs.sub(lambda path: shlex.quote(path[0]), self.job_header)

    def job_script(self) -> str:
        """Give the workers a lifetime, unless the profile does. It is staggered, so that they hand their results on."""
        script: str = super().job_script()
        limits = _TIME_LIMIT.findall(self.job_header)
        seconds = seconds_of(limits[-1]) if limits else 0
        if not seconds or "--lifetime" in script or "distributed.cli.dask_worker" not in script:
            return script
        margin = min(seconds / 10, _LONGEST_MARGIN)
        return f"{script.rstrip()} --lifetime {seconds - 1.5 * margin:.1f}s --lifetime-stagger {margin / 2:.1f}s\n"

    async def close(self) -> None:
        await super().close()
        await ProcessInterface.close(self)  # the cluster insists on this status for a job that something still holds


def seconds_of(limit: str) -> int:
    """Read Slurm's M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. Anything else, such as UNLIMITED, gives 0."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", limit.strip("\"'"), re.ASCII)):
        return 0
    numbers = [int(each) for each in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(numbers) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(number * unit for number, unit in zip(numbers, units, strict=False))


class Keeper(Adaptive):  # type: ignore[misc]
    """Dask's adaptive scaling, which by itself misses the end of a job that has several workers.

    A job is replaced once its workers have all been gone for a while, or if Slurm refused it. One that ends before
    any worker has come is not, since the next would fail in the same way.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._patience = dask.utils.parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._last_seen: dict[tuple[str, str | None], float] = {}  # by a job's name and id

    def will_replace(self, name: str, job_id: str | None) -> bool:
        return job_id is None or (name, job_id) in self._last_seen

    async def recommendations(self, target: int) -> Any:
        now = time.monotonic()
        present = {*self.observed, *(str(worker).rpartition("-")[0] for worker in self.observed)}
        jobs = {(name, job.job_id) for name, job in self.cluster.workers.items()}
        refused = {(name, job_id): now for name, job_id in jobs if job_id is None}
        earlier = {job: seen for job, seen in self._last_seen.items() if job in jobs}
        self._last_seen = refused | earlier | {job: now for job in jobs if job[0] in present}
        if ended := [job for job, seen in self._last_seen.items() if now > seen + self._patience]:
            await self.cluster.scale_down([name for name, _ in ended])
            self._last_seen = {job: seen for job, seen in self._last_seen.items() if job not in ended}
        return await super().recommendations(target)
