#!/usr/bin/env python3
"""Race `gpublast search --exhaustive` against FASTA's ssearch36, on the queries and database of blastp-quick.

Both get BLOSUM62, the same gap costs and the same threads. Prints the figures as JSON, and a summary on standard
error. Use an idle machine.
"""

import argparse
import json
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import datasets
from benchmark import WORKLOADS

_WORK = WORKLOADS["blastp-quick"]
_OPENING = 11
_EXTENSION = 1
_SIGNIFICANT = 1e-6


def _run(words: list[object], output: Path) -> tuple[float, float]:
    """The wall time and the processor time."""
    command = list(map(str, words))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with output.open("w") as file:
        start = time.perf_counter()
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True)
        seconds = time.perf_counter() - start
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(f"{done.stderr[-2000:]}\nfailed: {shlex.join(command)}")
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _pairs(table: Path, evalue: float) -> set[tuple[str, str]]:
    rows = (line.split("\t") for line in table.read_text().splitlines())
    return {(row[0], row[1]) for row in rows if float(row[10]) <= evalue}


def _race(options: argparse.Namespace, folder: Path) -> dict[str, float]:
    records = datasets.sample(_WORK.queries, _WORK.count, options.seed)
    source = datasets.path_of(_WORK.database)
    queries = datasets.write(folder / "queries.fa", records)
    warm_up = datasets.write(folder / "one.fa", records[:1])
    cells = sum(len(query.letters) for query in records) * sum(len(item.letters) for item in datasets.read(source))
    _run([*options.gpublast, "formatdb", source, "--out", folder / "db"], folder / "formatdb.txt")
    theirs = ["ssearch36", "-q", "-p", "-m", 8, "-E", 10, "-s", "BL62", "-f", -_OPENING, "-g", -_EXTENSION]
    ours = [*options.gpublast, "search", "--exhaustive", "--gap-open", _OPENING, "--gap-extend", _EXTENSION]
    sides = {
        "ssearch": ([*theirs, "-T", options.threads], [source]),
        "ours": ([*ours, "--threads", options.threads, "--db", folder / "db", "--query"], options.search_flags),
    }
    figures: dict[str, float] = {}
    for side, (head, tail) in sides.items():
        table = folder / f"{side}.tsv"
        _run([*head, warm_up, *tail], table)  # fills the page cache and the cache of kernels
        seconds, processor = min(_run([*head, queries, *tail], table) for _ in range(options.repeats))
        figures |= {f"{side}_s": seconds, f"{side}_cpu_s": processor, f"{side}_gcups": cells / seconds / 1e9}
    wanted = _pairs(folder / "ssearch.tsv", _SIGNIFICANT)
    return figures | {
        "speed": figures["ssearch_s"] / figures["ours_s"],
        "recall": len(wanted & _pairs(folder / "ours.tsv", float("inf"))) / max(len(wanted), 1),
    }


def _missing(gpublast: str) -> list[str]:
    """A line for each program or data package that is not here, with the command that gets it."""
    programs = {"ssearch36": "apt-get install fasta3", gpublast: "make install"}
    return datasets.what_is_missing(programs, _WORK.queries, _WORK.database)


def main(words: list[str]) -> None:
    beside_python = shutil.which("gpublast", path=Path(sys.executable).parent)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws another sample of queries")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each search; the fastest counts")
    parser.add_argument("--gpublast", type=shlex.split, default=[beside_python or "gpublast"], help="the command")
    parser.add_argument("--search-flags", type=shlex.split, default=[], help="for gpublast's search alone")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the inputs and outputs here")
    options = parser.parse_args(words)
    if missing := _missing(options.gpublast[0]):
        raise SystemExit("\n  ".join(["this benchmark needs", *missing]))
    with tempfile.TemporaryDirectory() as scratch:
        figures = _race(options, options.keep or Path(scratch))
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))
    print(
        f"exhaustive: {figures['speed']:.2f} times the speed of ssearch36, {figures['ours_gcups']:.0f} GCUPS, "
        f"{figures['recall']:.2%} of its pairs with an E-value up to {_SIGNIFICANT:g}",
        file=sys.stderr,
    )


if __name__ == "__main__":
    main(sys.argv[1:])
