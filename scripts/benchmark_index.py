#!/usr/bin/env python3
"""Print the tables of docs/benchmarks.md on the q-gram index. It takes about three minutes, and 5 GB of disk.

Each build and each search is a process of its own, and the files are in the page cache. Use an idle machine.
The script fails if the index changes a row.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import datasets
import gpublast

_READS = "-max_target_seqs 10 -max_hsps 5"
_REPEATED_SECONDS = 1.5  # a search that takes less gets the best of three runs, and any other of two
_PADDING = 1_000_000, 7_000_000  # the least and the most letters in a random sequence
_STAGES = "join", "scan"


class Batch(NamedTuple):
    name: str
    database: str
    sources: tuple[str, ...]
    queries: int
    length: int
    flags: str = ""
    mutate: float = 0.0


BACTERIAL = Batch("1,000 bacterial reads", "genomes", ("ecoli", "pylori"), 1000, 150, _READS, 0.02)
BATCHES = [
    Batch("1 read", "genomes", ("ecoli",), 1, 150, _READS, 0.02),
    BACTERIAL,
    Batch("5,000 reads of all the genomes", "genomes", ("genomes",), 5000, 150, _READS, 0.02),
    Batch("1 probe, word 11", "genome-pieces", ("ecoli",), 1, 25, "-task blastn"),
    Batch("100 probes, word 23", "genome-pieces", ("genomes",), 100, 25, "-task blastn -word_size 23"),
    Batch("100 probes, word 11", "genome-pieces", ("genomes",), 100, 25, "-task blastn"),
    Batch("4,000 probes, word 11", "genome-pieces", ("genomes",), 4000, 25, "-task blastn"),
    Batch("30 amplicons", "16s", ("16s-gold",), 30, 250, "-max_target_seqs 10", 0.005),
]


class Run(NamedTuple):
    seconds: float
    megabytes: int
    stats: dict[str, Any]
    rows: bytes

    @property
    def seeding(self) -> float:
        """The seconds of the join and the scan, summed over the threads."""
        return float(sum(self.stats["stages"][stage]["seconds"] for stage in _STAGES))


class Bench:
    def __init__(self, folder: Path, threads: int, counts_cpu: bool) -> None:
        self._folder = folder
        self._threads = threads
        self._counts_cpu = counts_cpu

    def build(self, name: str, fasta: Iterable[bytes]) -> list[str]:
        """Make NCBI's volumes, index them, and return the cells of their row."""
        path = self._folder / name
        command = _gpublast("makeblastdb", "-dbtype", "nucl", "-title", name, "-out", path)
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            assert process.stdin
            process.stdin.writelines(fasta)
        seconds, megabytes = self._timed("index", path, "--threads", self._threads)
        database = gpublast.Database(path)
        whole = database.indexes["qgram"]
        sampled = whole["sampled"]["bytes"]
        every = f"{(whole['bytes'] - sampled) / database.letters:.2f}" if whole["q"] else "none"
        sizes = f"{database.letters / 1e6:,.0f}", f"{whole['bytes'] / 1e6:,.0f}", f"{sampled / database.letters:.3f}"
        return [name, *sizes, every, f"{seconds:.1f}", f"{megabytes:,}"]

    def compare(self, batch: Batch, database: str, seed: int) -> dict[str, Run]:
        """Search by the index, by the scan, and by whichever `auto` takes."""
        each = batch.queries // len(batch.sources)
        drawn = (
            read for name in batch.sources for read in datasets.sample(name, each, seed, batch.length, batch.mutate)
        )
        queries = self._folder / "queries.fa"
        queries.write_text("".join(f">q{number}\n{letters}\n" for number, (_, letters) in enumerate(drawn)))
        runs = {}
        for use in ("always", "never", "auto"):
            tries = [self._search(queries, database, use, batch.flags) for _ in range(2)]
            if min(run.seconds for run in tries) < _REPEATED_SECONDS:
                tries.append(self._search(queries, database, use, batch.flags))
            runs[use] = min(tries, key=lambda run: run.seconds)
        if len({run.rows for run in runs.values()}) > 1:
            raise SystemExit(f"the index changed the rows of {batch.name}")
        return runs

    def letters(self, database: str) -> int:
        return gpublast.Database(self._folder / database).letters

    def _search(self, queries: Path, database: str, use: str, flags: str) -> Run:
        stats, out = self._folder / "stats.json", self._folder / "rows.tsv"
        words = "-db", self._folder / database, "-query", queries, "-outfmt", 6, "-out", out, *flags.split()
        cost = self._timed("blastn", *words, "-num_threads", self._threads, "--use-index", use, "--stats", stats)
        return Run(*cost, json.loads(stats.read_text()), out.read_bytes())

    def _timed(self, *words: object) -> tuple[float, int]:
        """GNU time measures the memory, since a child of this process would inherit this one's peak."""
        start = time.perf_counter()
        done = subprocess.run(["time", "-f", r"\n%U %S %M", *_gpublast(*words)], capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(done.stderr)
        user, system, kilobytes = map(float, done.stderr.split()[-3:])
        return user + system if self._counts_cpu else seconds, int(kilobytes) // 1024


def _gpublast(*words: object) -> list[str]:
    return [sys.executable, "-m", "gpublast", *map(str, words)]


def padded(fasta: bytes, letters: int, seed: int) -> Iterator[bytes]:
    """Yield a FASTA file, and then random sequences of about so many letters in all."""
    yield fasta
    rng = np.random.default_rng(seed)
    fours = np.frombuffer(b"ACGT", np.uint8)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view("<u4").ravel()
    while letters >= 4:
        length = min(int(rng.integers(*_PADDING)), letters)
        yield b">random%d\n%b\n" % (letters, fours[np.frombuffer(rng.bytes(length // 4), np.uint8)].tobytes())
        letters -= length


def _table(columns: list[str], rows: Iterable[list[str]]) -> None:
    print("\n| " + " | ".join(columns) + " |\n|---|" + "--:|" * (len(columns) - 1))
    for cells in rows:
        print("| " + " | ".join(cells) + " |", flush=True)


def _cells(runs: dict[str, Run]) -> list[str]:
    indexed, scanned, auto = runs.values()
    seeding = (f"{1000 * run.seeding:,.0f}" for run in (indexed, scanned))
    whole = (f"{run.seconds:.2f}" for run in runs.values())
    choice = "index" if auto.stats["indexed_passes"] else "scan"
    return [f"{indexed.stats['letter_share']:.2%}", *seeding, *whole, choice]


def _costs(bench: Bench, small: dict[str, Run], large: dict[str, Run], sizes: list[list[str]]) -> Iterator[list[str]]:
    """Yield what a billion more letters of unrelated sequence cost, from the difference that the padding made."""
    billions = (bench.letters("padded") - bench.letters("genomes")) / 1e9
    for use, name in (("never", "A search by the scan (s)"), ("always", "A search by the index (s)")):
        yield [name, f"{(large[use].seconds - small[use].seconds) / billions:.3f}"]
    for column, name in ((2, "Size of the index (MB)"), (5, "Building it (s)")):
        less, more = (float(cells[column].replace(",", "")) for cells in sizes)
        yield [name, f"{(more - less) / billions:,.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0, help="draws other queries and other padding")
    parser.add_argument("--times", type=int, default=10, help="pad the genomes to so many times their size")
    parser.add_argument("--padded-only", action="store_true", help="leave out all but the bacterial reads")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    options = parser.parse_args()
    batches = [BACTERIAL] if options.padded_only else BATCHES
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.threads, options.cpu_time)
        bench.build("warm-up", padded(b"", 100, 0))  # so that no build is timed while its kernels compile
        names = dict.fromkeys(batch.database for batch in batches)
        sizes = {name: bench.build(name, [datasets.path_of(name).read_bytes()]) for name in names}
        padding = (options.times - 1) * bench.letters("genomes")
        sizes["padded"] = bench.build("padded", padded(datasets.path_of("genomes").read_bytes(), padding, options.seed))
        columns = ["Database", "Letters (millions)", "Index (MB)", "Sampled q-grams (bytes a base)"]
        _table([*columns, "Every q-gram (bytes a base)", "Build (s)", "Build memory (MB)"], sizes.values())

        columns = ["Letters read", "Seeding by the index (ms)", "Seeding by the scan (ms)"]
        columns += ["Whole search, index (s)", "Whole search, scan (s)", "Whole search, `auto` (s)", "`auto` takes"]
        runs = {batch: bench.compare(batch, batch.database, options.seed) for batch in batches}
        _table(["Queries", "Database", *columns], ([each.name, each.database, *_cells(runs[each])] for each in batches))

        small, large = runs[BACTERIAL], bench.compare(BACTERIAL, "padded", options.seed)
        _table([f"{BACTERIAL.name} against", *columns], (["genomes", *_cells(small)], ["padded", *_cells(large)]))
        print(
            f"\nThrough the index, padding takes {large['always'].seconds / small['always'].seconds:.2f} times as long."
        )
        costs = _costs(bench, small, large, [sizes["genomes"], sizes["padded"]])
        _table([f"Cost, for {BACTERIAL.name}", "For each billion letters"], costs)


if __name__ == "__main__":
    main()
