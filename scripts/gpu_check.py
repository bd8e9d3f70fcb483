#!/usr/bin/env python3
"""Check gpublast on this machine's GPUs: `gpublast doctor`, the tests marked gpu, and then cuda timed beside cpu.

It makes up its own data, needs no network, and gives up after ten minutes. It exits with 1 if anything is wrong.
"""

import argparse
import hashlib
import io
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpublast

_ROOT = Path(__file__).resolve().parents[1]
_LIMIT_SECONDS = 590
_PROTEIN, _DNA = b"ACDEFGHIKLMNPQRSTVWY", b"ACGT"


class Workload(NamedTuple):
    name: str
    alphabet: bytes
    subjects: int
    subject_length: int
    queries: int
    query_length: int
    changed: float  # the share of a query's letters that are drawn again, after it is cut from a subject
    settings: dict[str, Any]


WORKLOADS = [
    Workload("blastp", _PROTEIN, 60_000, 350, 600, 300, 0.4, {"evalue": 1e-3}),
    Workload("megablast", _DNA, 2000, 50_000, 20_000, 150, 0.02, {}),
    Workload("blastn", _DNA, 1000, 50_000, 100, 1000, 0.2, {"task": "blastn", "evalue": 1e-3}),
]


def generate(work: Workload, scale: float) -> tuple[dict[str, str], Iterator[tuple[str, str]]]:
    """Queries and subjects. Each query has a relative among the subjects."""
    random, alphabet = np.random.default_rng(1), np.frombuffer(work.alphabet, np.uint8)

    def letters(*shape: int) -> Any:
        return alphabet[random.integers(len(alphabet), size=shape, dtype=np.uint8)]

    subjects, count = letters(int(work.subjects * scale) + 1, work.subject_length), int(work.queries * scale) + 1
    starts = random.integers(work.subject_length - work.query_length, size=(count, 1))
    queries = subjects[random.integers(len(subjects), size=(count, 1)), starts + np.arange(work.query_length)]
    queries = np.where(random.random(queries.shape) < work.changed, letters(*queries.shape), queries)
    return (
        {f"q{number}": row.tobytes().decode() for number, row in enumerate(queries)},
        ((f"s{number}", row.tobytes().decode()) for number, row in enumerate(subjects)),
    )


def timed(queries: dict[str, str], database: gpublast.Database, **settings: Any) -> tuple[bytes, dict[str, Any]]:
    """The report's digest, and the statistics. One query goes first, to start the devices and load the kernels."""
    list(gpublast.search(next(iter(queries.values())), database, **settings))
    search = gpublast.search(queries, database, **settings)
    search.write(report := io.StringIO(), "6 std btop")
    return hashlib.sha256(report.getvalue().encode()).digest(), search.stats()


def compare(work: Workload, backend: str, scale: float) -> bool:
    queries, subjects = generate(work, scale)
    with tempfile.TemporaryDirectory() as folder:
        database = gpublast.format_database(subjects, out=Path(folder, "db"))
        expected, cpu = timed(queries, database, backend="cpu", **work.settings)
        found, stats = timed(queries, database, backend=backend, **work.settings)
    rows = cpu["stages"]["write"]["survivors"]
    checks = {"NO HITS": rows, "DIFFERENT BYTES": found == expected, "THE CPU STEPPED IN": not stats["units"]["cpu"]}
    problems = ", ".join(problem for problem, is_fine in checks.items() if not is_fine)
    print(f"{work.name}: {len(queries):,} queries, {database.letters:,} letters, {rows:,} rows: {problems or 'same'}")
    print(f"  cpu   {cpu['seconds']:.2f} s on {cpu['threads']} threads")
    if backend == "cuda":  # the time of an emulated device means nothing
        on_host = sum(stage["seconds"] for stage in stats["stages"].values())
        print(f"  cuda  {stats['seconds']:.2f} s, {cpu['seconds'] / stats['seconds']:.1f} times as fast")
        print(f"        {on_host:.2f} s of the threads' time on the host")
    print(f"  units {stats['units']}", flush=True)
    return not problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["cuda", "emulated"], default="cuda", help="emulated is a rehearsal")
    parser.add_argument("--devices", help="such as 0,2; the default is all that are visible")
    parser.add_argument("--scale", type=float, help="of the queries and of the subjects: 1, or 0.01 if emulated")
    options = parser.parse_args()
    scale = (1 if options.backend == "cuda" else 0.01) if options.scale is None else options.scale
    if not 0 < scale <= 100:
        parser.error("--scale must be above 0, and at most 100")
    os.environ["GPUBLAST_BACKEND"] = options.backend
    if options.devices is not None:
        os.environ["GPUBLAST_DEVICES"] = options.devices
    logging.basicConfig(format="warning: %(message)s")
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("gpu_check: out of time; try a smaller --scale"))
    signal.alarm(_LIMIT_SECONDS)

    start = time.monotonic()
    for command in (
        ["gpublast", "doctor"],
        ["pytest", "-q", "-m", "gpu", "-p", "no:cacheprovider", str(_ROOT / "tests")],
    ):
        print(f"== {' '.join(command[:4])}", flush=True)
        if subprocess.run([sys.executable, "-m", *command]).returncode:
            sys.exit(f"gpu_check: {command[0]} failed")
    print("== benchmark", flush=True)
    is_right = all([compare(work, options.backend, scale) for work in WORKLOADS])  # noqa: C419
    print(f"== {'passed' if is_right else 'FAILED'} in {time.monotonic() - start:.0f} s")
    return not is_right


if __name__ == "__main__":
    sys.exit(main())
