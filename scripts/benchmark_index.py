"""Print a table of docs/benchmarks.md: each codec's size, build time and join times, on one thread.

    python scripts/benchmark_index.py genome-pieces.fa 16s.fa

Each build and each join runs in a process of its own. Queries are cut from the database at seeded random places.
"""

import argparse
import multiprocessing
import random
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gpublast
from gpublast.db.index.qgram import open_index
from gpublast.db.index.qgram.layout import CODECS
from gpublast.kernels.layout import COMPLEMENTS, Array

BATCHES = [(100, 25, 23), (4000, 25, 11), (5000, 150, 28)]  # queries, their length, and the word size
Clock = Callable[[], float]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def build(fasta: Path, name: Path, codec: str, clock: Clock) -> tuple[dict[str, Any], float, int]:
    """The index's summary, the seconds of the whole formatdb, and its peak memory in MB."""
    gpublast.format_database("ACGT" * 9, out=name, index="qgram", codec=codec)  # loads the kernels
    started = clock()
    database = gpublast.format_database(fasta, out=name, type="dna", index="qgram", codec=codec)
    return database.indexes["qgram"], clock() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def cut_queries(name: Path, count: int, length: int) -> Array:
    """Both strands of each query, with sentinels between them."""
    store = gpublast.Database(name)._store
    rng = random.Random(1)
    spans = store.spans(
        np.array(sorted(rng.sample(range(store.manifest.sequences), min(count, store.manifest.sequences))))
    )
    starts = [(rng.randrange(start, max(stop - length, start + 1)), stop) for start, stop in spans.tolist()]
    letters = store.read(np.array([[start, min(start + length + 1, stop)] for start, stop in starts])).letters
    return np.append(letters, COMPLEMENTS[letters[::-1]])


def join(name: Path, letters: Array, word_size: int, clock: Clock) -> float:
    index = open_index(gpublast.Database(name)._store)
    assert index is not None
    index.load()
    started = clock()
    index.join(letters, word_size)
    return clock() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fasta", nargs="+", type=Path, help="DNA databases")
    parser.add_argument("--codecs", nargs="+", choices=CODECS, default=CODECS)
    parser.add_argument("--repeats", type=int, default=3, help="of each join; the fastest counts")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter

    joins = [f"Join {count:,} x {length}, word {size} (ms)" for count, length, size in BATCHES]
    columns = ["Database", "Codec", "Size (MB)", "Bits a posting", "Build (s)", "Build memory (MB)", *joins]
    print("| " + " | ".join(columns) + " |\n|---|---|" + "--:|" * (len(columns) - 2))
    for fasta in options.fasta:
        for codec in options.codecs:
            with tempfile.TemporaryDirectory() as folder:
                name = Path(folder, "db")
                facts, seconds, memory = in_new_process(build, fasta, name, codec, clock)
                cells = [fasta.stem, codec, f"{facts['bytes'] / 2**20:,.0f}"]
                cells += [f"{8 * facts['bytes'] / facts['postings']:.2f}", f"{seconds:.1f}", f"{memory:,}"]
                for count, length, size in BATCHES:
                    letters = in_new_process(cut_queries, name, count, length)
                    best = min(in_new_process(join, name, letters, size, clock) for _ in range(options.repeats))
                    cells.append(f"{1000 * best:,.1f}")
                print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
