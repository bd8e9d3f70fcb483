"""Print a table of docs/benchmarks.md: the FM-index's size, build time, build memory and count times, on one thread.

    python scripts/benchmark_fm.py --dna chrx.fa --protein swissprot.fa --text python

`--text python` stands for the first 50 MB of the .py files of NumPy, numba and Python's standard library.
Each build and each count runs in a process of its own. Patterns are cut from the database at seeded random places.
"""

import argparse
import multiprocessing
import random
import resource
import sysconfig
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gpublast
from gpublast.db.index.fm.search import FmIndex
from gpublast.seqio.patterns import read_patterns

LENGTHS = (100, 1000)
TEXT_BYTES = 50_000_000
Clock = Callable[[], float]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def write_python_source(path: Path) -> None:
    library = Path(sysconfig.get_path("stdlib"))
    packages = Path(sysconfig.get_path("platlib"))
    files = [file for name in ("numpy", "numba") for file in sorted((packages / name).rglob("*.py"))]
    files += sorted(file for file in library.rglob("*.py") if "site-packages" not in file.parts)
    with path.open("wb") as text:
        for file in files:
            text.write(file.read_bytes()[: TEXT_BYTES - text.tell()])


def build(source: Path, kind: str, name: Path, compact: bool, clock: Clock) -> tuple[int, int, float, int]:
    """The letters, the index's bytes, the seconds of the whole formatdb, and its peak memory in bytes."""
    options: dict[str, Any] = {"out": name, "type": kind, "index": "fm", "compact": compact, "threads": 1}
    gpublast.format_database({"kernels": "MKVLW" * 9 if kind == "protein" else "ACGT" * 9}, **options)
    started = clock()
    database = gpublast.format_database(source, **options)
    seconds = clock() - started
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return database.letters, database.indexes["fm"]["bytes"], seconds, memory


def cut_patterns(name: Path, length: int, count: int) -> list[bytes]:
    """Each lies within a record, and has no DNA ambiguity code. There are none if no record is long enough."""
    store = gpublast.Database(name)._store
    rng = random.Random(1)
    spans = store.spans(np.arange(store.manifest.sequences))
    places = np.maximum(spans[:, 1] - spans[:, 0] - length, 0)
    if not places.any():
        return []
    letters = store.letters(0, store.first_positions[-1] - 1)
    patterns = []
    for record in rng.choices(range(len(spans)), places.tolist(), k=count):
        start = spans[record, 0] + rng.randrange(places[record])
        patterns.append(store.alphabet.decode(letters[start : start + length]).encode(errors="surrogateescape"))
    return [pattern for pattern in patterns if store.alphabet.name != "dna" or not pattern.translate(None, b"ACGT")]


def time_counts(name: Path, letters: int, clock: Clock) -> list[str]:
    """Microseconds for a pattern of each length. They are passed in memory, since a text's may hold line breaks."""
    store = gpublast.Database(name)._store
    cells = []
    index = FmIndex(store)
    for length in LENGTHS:
        patterns = cut_patterns(name, length, max(letters // length, 1))
        batches = list(read_patterns(patterns, store.alphabet))
        times = []
        for _ in range(3):  # the first also loads the kernels and the index
            started = clock()
            assert all(index.count(batch.codes).all() for batch in batches)
            times.append(clock() - started)
        cells.append(f"{1e6 * min(times) / len(patterns):,.1f}" if patterns else "")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for kind in ("dna", "protein", "text"):
        parser.add_argument(f"--{kind}", nargs="+", type=Path, default=[], metavar="FILE")
    parser.add_argument("--letters", type=int, default=2_000_000, help="in the patterns of each length; 1/8 if compact")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter
    if not (inputs := [(kind, path) for kind in ("dna", "protein", "text") for path in getattr(options, kind)]):
        parser.error("give --dna, --protein or --text")

    columns = ["Database", "Index", "Letters (M)", "Size (MB)", "Bytes a letter", "Build (s)", "Build memory (MB)"]
    columns += [f"Count {length:,} letters (µs)" for length in LENGTHS]
    print("| " + " | ".join(columns) + " |\n|---|---|" + "--:|" * (len(columns) - 2))
    for kind, source in inputs:
        with tempfile.TemporaryDirectory() as folder:
            name = Path(folder, "db")
            path = source
            if (kind, str(source)) == ("text", "python"):
                write_python_source(path := Path(folder, "python"))
            for compact in (False, True):
                letters, size, seconds, memory = in_new_process(build, path, kind, name, compact, clock)
                cells = [f"{source.stem} ({kind.replace('dna', 'DNA')})", "compact" if compact else "plain"]
                cells += [f"{letters / 1e6:,.1f}", f"{size / 1e6:,.1f}", f"{size / letters:.2f}", f"{seconds:.1f}"]
                times = in_new_process(time_counts, name, options.letters // (8 if compact else 1), clock)
                cells += [f"{memory / 1e6:,.0f}", *times]
                print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
