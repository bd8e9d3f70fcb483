"""Measure the cost of appending, the memory of formatdb and of a pass, and the size of reads with their qualities."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

GPUBLAST = [sys.executable, "-m", "gpublast"]


def measure(label: str, *arguments: object) -> None:
    started = time.perf_counter()
    process = subprocess.Popen([*GPUBLAST, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: gpublast {' '.join(map(str, arguments))}")
    seconds = time.perf_counter() - started
    cpu = usage.ru_utime + usage.ru_stime
    print(f"{label:40}{seconds:7.2f} s{cpu:7.2f} s of CPU{usage.ru_maxrss // 1024:6} MB", flush=True)


def write_proteins(path: Path, count: int) -> None:
    letters = np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8)
    pick = np.random.default_rng(count)
    with path.open("wb") as file:
        for number in range(count):
            file.write(b">%b-%d\n%b\n" % (path.stem.encode(), number, letters[pick.integers(20, size=500)].tobytes()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--letters", type=int, default=200_000_000, help="in the smaller database")
    parser.add_argument("--times", type=int, default=5, help="the larger one is so many times the size")
    parser.add_argument("--reads", type=Path, help="a FASTQ file, such as the one in Debian's gasic-examples")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        base, added, query, db = (Path(folder, name) for name in ("base.fa", "added.fa", "query.fa", "db"))
        for path, count in ((base, options.letters // 500), (added, options.letters // 50_000), (query, 1)):
            write_proteins(path, count)
        measure("warming up", "search", "--db", added, "--query", query)
        for times in (1, options.times):
            measure(f"{times}x: formatdb", "formatdb", *[base] * times, "--out", db, "--chunk-size", "64M")
            measure(f"{times}x: append 1% of 1x", "formatdb", added, "--out", db, "--append")
            measure(f"{times}x: search", "search", "--db", db, "--query", query, "--threads", 1)
            measure(f"{times}x: info --verify", "info", db, "--verify")
        for coding in ("binned", "exact") if options.reads else ():
            measure(f"reads, {coding}", "formatdb", options.reads, "--out", f"{db}-reads", "--qualities", coding)
            facts = json.loads(subprocess.check_output([*GPUBLAST, "info", f"{db}-reads", "--json"]))
            size = facts["qualities"]["bytes"] + facts["qualities"]["base_bytes"]
            print(f"{8 * size / facts['letters']:.3f} bits for each base and its quality")


if __name__ == "__main__":
    main()
