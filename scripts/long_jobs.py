#!/usr/bin/env python3
"""Check with real processes that clusters, shards, kills, appends and memory limits change no output.

It also times large searches: docs/benchmarks.md has the figures. --quick needs no data but the bundled example.
"""

import argparse
import contextlib
import filecmp
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import datasets

_EXAMPLE = Path(__file__).resolve().parents[1] / "conf/example"
_GPUBLAST = [sys.executable, "-m", "gpublast"]
_DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PATIENCE_SECONDS = 300
_LEAST_SECONDS = 3  # a quick search must outlast a few checkpoints, to be stopped after one
# A child of this process would inherit its peak memory.
_MEASURING = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open("peak", "w").write(str(peak // 1024 if sys.platform == "darwin" else peak))
"""


@dataclass
class Job:
    """Commands run in the working folder, where "db" is the database."""

    records: list[datasets.Record]
    queries: list[datasets.Record]
    is_quick: bool = False
    expected: bytes = b""
    seconds: float = 0.0  # of the plain run, on two threads

    def command(self, *flags: object, db: str = "db", query: str = "queries.fa") -> list[str]:
        return [*_GPUBLAST, "search", "--db", db, "--query", query, "--threads", "2", *map(str, flags)]

    def is_same(self, path: str) -> bool:
        return Path(path).read_bytes() == self.expected


def _run(command: list[str]) -> float:
    start = time.perf_counter()
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise SystemExit(f"{done.stderr}failed: {' '.join(command)}")
    return time.perf_counter() - start


def _cost(command: list[str]) -> tuple[float, int]:
    """Its seconds, and its peak memory in megabytes."""
    return _run([sys.executable, "-c", _MEASURING, *command]), int(Path("peak").read_text()) // 1024


def _wait_for(condition: Callable[[], object]) -> None:
    limit = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > limit:
            raise SystemExit("waited too long for a process")
        time.sleep(0.02)


@contextlib.contextmanager
def _started(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def cluster(job: Job) -> tuple[bool, str]:
    file = ["--scheduler-file", "scheduler.json"]
    worker = [*_DASK, "worker", *file, "--nthreads", "1", "--no-nanny", *_LOOPBACK]
    with (
        _started([*_DASK, "scheduler", *file, "--port", "0", *_LOOPBACK]),
        _started(worker),
        _started(worker) as doomed,
    ):
        import distributed

        with distributed.Client(scheduler_file="scheduler.json", timeout=_PATIENCE_SECONDS) as client:
            client.wait_for_workers(2)
            search = job.command("--scheduler", client.scheduler.address, "--stats", "stats.json")
        _run([*search, "--out", "first"])  # the workers load their kernels
        seconds = _run([*search, "--out", "second"])
        both = json.loads(Path("stats.json").read_text())["workers"] == 2
        with _started([*search, "--out", "third"]) as process:
            _wait_for(lambda: Path("third.journal/state.npz").exists() or process.poll() is not None)
            was_running = process.poll() is None
            doomed.kill()
            survived = process.wait(_PATIENCE_SECONDS) == 0
    is_right = both and was_running and survived and all(map(job.is_same, ("first", "second", "third")))
    return is_right, f"two workers, then one killed; they had {job.seconds / seconds:.0%} of the speed of two threads"


def local(job: Job) -> tuple[bool, str]:
    seconds = _run(job.command("--scheduler", "local", "--out", "local"))
    return job.is_same("local"), f"{seconds - job.seconds:.1f} s more than threads"


def shards(job: Job) -> tuple[bool, str]:
    for number in (1, 2, 3):
        _run(job.command("--shard", f"{number}/3", "--out", f"part{number}"))
    _run([*_GPUBLAST, "merge", "part3", "part1", "part2", "--out", "merged"])
    return job.is_same("merged"), "3 merged"


def kills(job: Job) -> tuple[bool, str]:
    """Every other kill waits for a checkpoint first. A search that ends before its kill is checked, and begun again."""
    rng = random.Random(0)
    search = job.command("--out", "killed", "--resume")
    out = Path("killed")
    count = 4 if job.is_quick else 20
    killed = 0
    resumed = 0
    is_right = True
    while killed < count:
        resumed += Path("killed.journal/state.npz").exists()
        with _started(search) as process, contextlib.suppress(subprocess.TimeoutExpired):
            if killed % 2:
                _wait_for(lambda: Path("killed.journal/state.npz").exists() or process.poll() is not None)
            is_right &= process.wait(rng.uniform(0, min(job.seconds / 2, 3))) == 0
        killed += process.returncode == -signal.SIGKILL
        if out.exists():
            is_right &= job.is_same("killed")
            out.unlink()
    _run(search)
    return is_right and resumed > 0 and job.is_same("killed"), f"{count} at random moments, {resumed} left a journal"


def signals(job: Job) -> tuple[bool, str]:
    search = job.command("--out", "stopped", "--resume")
    seconds = []
    is_right = True
    for number, code in ((signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 128 + signal.SIGTERM)):
        Path("stopped.journal/state.npz").unlink(missing_ok=True)
        with _started(search) as process:
            _wait_for(lambda: Path("stopped.journal/state.npz").exists() or process.poll() is not None)
            start = time.perf_counter()
            process.send_signal(number)
            is_right &= process.wait() == code and not Path("stopped").exists()
            seconds.append(time.perf_counter() - start)
    _run(search)
    return is_right and job.is_same("stopped"), f"Ctrl-C and SIGTERM took at most {max(seconds):.2f} s"


def appends(job: Job) -> tuple[bool, str]:
    size = len(job.records) // 3 + 1
    for first in range(0, len(job.records), size):
        datasets.write(Path("third.fa"), job.records[first : first + size])
        _run([*_GPUBLAST, "formatdb", "third.fa", "--out", "grown", *["--append"] * bool(first)])
    _run(job.command("--out", "appended", db="grown"))
    return job.is_same("appended"), "a database in 3 parts"


def scale(job: Job) -> tuple[bool, str]:
    """The same queries ten times over, so that the work is exactly tenfold."""

    def cost(db: str = "base", query: str = "once.fa") -> tuple[float, int]:
        return _cost(job.command("--max-memory", "1G", "--out", "large", db=db, query=query))

    def tenfold(records: list[datasets.Record]) -> Iterator[datasets.Record]:
        return (record._replace(title=f"{copy}_{record.title}") for copy in range(10) for record in records)

    if job.is_quick:
        job = Job(job.records[:1000], job.queries[:10])
    datasets.write(Path("once.fa"), job.queries)
    _run([*_GPUBLAST, "formatdb", str(datasets.write(Path("base.fa"), job.records)), "--out", "base"])
    datasets.write(Path("more.fa"), tenfold(job.queries))
    _run([*_GPUBLAST, "formatdb", str(datasets.write(Path("larger.fa"), tenfold(job.records))), "--out", "larger"])
    (once, _), *costs = cost(), cost(db="larger"), cost(query="more.fa")
    notes = (
        f"{name}: {s / once:.1f} times as long, {mb} MB"
        for name, (s, mb) in zip(("database", "queries"), costs, strict=True)
    )
    return all(megabytes < 1024 for _, megabytes in costs), f"{once:.1f} s; ten times the {'; the '.join(notes)}"


def repeats(job: Job) -> tuple[bool, str]:
    """One unmasked query whose hits, all in one subject, need more memory than the limit if they are held whole."""
    if job.is_quick:
        rng = random.Random(0)
        query = "CA" * 30
        limit = 256
        flags = ["--ungapped"]
        subject = "".join("CA" * rng.randrange(20, 40) + "".join(rng.choices("ACGT", k=200)) for _ in range(15_000))
    else:
        query = "A" * 500
        limit = 512
        flags = ["--task", "blastn"]
        subject = next(datasets.read(datasets.path_of("genomes"))).letters[:40_000_000]  # of human chromosome X
    datasets.write(Path("repeat.fa"), [datasets.Record("repeat", query)])
    datasets.write(Path("repeats.fa"), [datasets.Record("repeats", subject)])
    _run([*_GPUBLAST, "formatdb", "repeats.fa", "--out", "repeats"])
    search = job.command("--dust", "no", *flags, db="repeats", query="repeat.fa")
    free_seconds, free = _cost([*search, "--max-memory", "64G", "--out", "free"])
    seconds, peak = _cost([*search, "--max-memory", f"{limit}M", "--out", "limited"])
    with Path("limited").open("rb") as file:
        rows = sum(1 for _ in file)
    note = (
        f"{rows:,} rows in {peak} MB of {limit} and {seconds:.1f} s; with no limit, {free} MB and {free_seconds:.1f} s"
    )
    return peak < limit < free and filecmp.cmp("free", "limited", shallow=False), note


CHECKS: dict[str, Callable[[Job], tuple[bool, str]]] = {
    check.__name__: check for check in (cluster, local, shards, kills, signals, appends, scale, repeats)
}


def _quick_job() -> Job:
    """The example's proteins, and copies with some letters changed."""
    rng = random.Random(0)
    proteins = list(datasets.read(_EXAMPLE / "proteins.fa"))

    def changed(number: int) -> datasets.Record:
        letters = rng.choice(proteins).letters
        return datasets.Record(f"s{number}", "".join(rng.choice(letters) if rng.random() < 0.7 else c for c in letters))

    return Job([*proteins, *map(changed, range(12_000))], proteins[:100], is_quick=True)


def _run_plain(job: Job) -> None:
    """Set what the job expects. A quick one first gets as many queries as this machine needs."""
    search = job.command("--out", "plain")
    datasets.write(Path("queries.fa"), job.queries)
    _run(search)  # fills the caches
    while (seconds := _run(search)) < _LEAST_SECONDS and job.is_quick and len(job.queries) < len(job.records):
        job.queries = job.records[: len(job.queries) * 3 // 2]
        datasets.write(Path("queries.fa"), job.queries)
    job.seconds, job.expected = seconds, Path("plain").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small inputs, and few kills")
    parser.add_argument("--queries", type=int, default=30, help="UniProt proteins to search Swiss-Prot for")
    options = parser.parse_args()
    if unknown := set(options.checks) - set(CHECKS):
        parser.error(f"no such check: {min(unknown)}")
    if not options.quick and (missing := datasets.missing_packages("swissprot", "uniprot-500", "genomes")):
        raise SystemExit("\n".join(["first run:", *map(datasets.command_that_gets, missing)]))
    checks = {name: CHECKS[name] for name in options.checks or CHECKS}
    if options.quick:
        job = _quick_job()
    else:
        job = Job(
            list(datasets.read(datasets.path_of("swissprot"))), datasets.sample("uniprot-500", options.queries, 0)
        )
    failed = False
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would pass on ignoring it
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["DASK_TEMPORARY_DIRECTORY"] = folder
        _run([*_GPUBLAST, "formatdb", str(datasets.write(Path("db.fa"), job.records)), "--out", "db"])
        _run_plain(job)
        print(f"plain: {job.seconds:.1f} s", flush=True)
        for name, check in checks.items():
            is_right, note = check(job)
            print(f"{name}: {'right' if is_right else 'WRONG'}: {note}", flush=True)
            failed |= not is_right
    sys.exit(failed)


if __name__ == "__main__":
    main()
