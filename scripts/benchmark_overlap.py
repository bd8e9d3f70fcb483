"""Time `gpublast reads overlap` against GenomeTools' Readjoiner, and on ten times the reads with one and two threads.

    python scripts/benchmark_overlap.py

Reads of 100 letters are cut from both strands at tenfold coverage. They come from E. coli (see scripts/datasets.py) or
from --genome, and for the scaling from random genomes of that length and of ten times it. Times are of whole processes.
The rows of the first run are checked: each against its two reads, and none may be missing for two neighbouring reads.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import datasets

LENGTH = 100
LEAST = 45
SCALE = 10
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


def other_strand(letters: str) -> str:
    return letters.translate(_COMPLEMENTS)[::-1]


def random_genome(length: int) -> str:
    return np.frombuffer(b"ACGT", np.uint8)[np.random.default_rng(length).integers(0, 4, length)].tobytes().decode()


def write_reads(genome: str, path: Path) -> list[int]:
    """Returns where each starts. Its id is its number."""
    rng = np.random.default_rng(0)
    drawn = rng.choice(len(genome) - LENGTH, len(genome) // 10, replace=False).tolist()
    starts = [start for start in drawn if not genome[start : start + LENGTH].strip("ACGT")]
    with path.open("w") as file:
        for number, start in enumerate(starts):
            letters = genome[start : start + LENGTH]
            file.write(f">{number}\n{other_strand(letters) if number % 2 else letters}\n")
    return starts


def missed_and_false(reads: Path, starts: list[int], paf: Path) -> tuple[int, int]:
    letters = [record.letters for record in datasets.read(reads)]
    false = 0
    ordered = sorted(starts)
    wanted = {(a, b) for at, a in enumerate(ordered) for b in ordered[at + 1 : at + LENGTH] if b - a <= LENGTH - LEAST}
    with paf.open() as lines:
        for fields in map(str.split, lines):
            query, start, end, target, first, last = (int(fields[column]) for column in (0, 2, 3, 5, 7, 8))
            theirs = letters[target][first:last]
            if fields[4] == "-":
                theirs, first, last = other_strand(theirs), LENGTH - last, LENGTH - first
            is_joined = 0 in (start, first) and LENGTH in (end, last)
            false += not is_joined or end - start < LEAST or letters[query][start:end] != theirs
            wanted.discard((min(starts[query], starts[target]), max(starts[query], starts[target])))
    return len(wanted), false


def seconds(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def ours(reads: Path, threads: int, repeats: int) -> float:
    """The least time. The rows are left beside the reads."""
    out = reads.with_suffix(".paf")
    times = []
    for _ in range(repeats):
        out.unlink(missing_ok=True)
        flags = "--min-overlap", LEAST, "--threads", threads, "--out", out
        times.append(seconds(sys.executable, "-m", "gpublast", "reads", "overlap", reads, *flags))
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--genome", type=Path, help="a FASTA file, whose first record is used")
    parser.add_argument("--repeats", type=int, default=2, help="runs of gpublast, of which the fastest counts")
    options = parser.parse_args()
    if not shutil.which("gt"):
        parser.error("Readjoiner is missing: install GenomeTools (Debian's genometools)")
    if not options.genome and (missing := datasets.missing_packages("ecoli")):
        parser.error(f"give --genome, or get E. coli: {' && '.join(map(datasets.command_that_gets, missing))}")
    genome = next(datasets.read(options.genome or datasets.path_of("ecoli"))).letters.upper()
    with tempfile.TemporaryDirectory() as folder:
        reads = Path(folder, "reads.fa")
        name = Path(folder, "set")
        starts = write_reads(genome, reads)
        peer = seconds("gt", "readjoiner", "prefilter", "-db", reads, "-readset", name)
        peer += seconds("gt", "readjoiner", "overlap", "-readset", name, "-l", LEAST, "-elimtrans", "no")
        taken = ours(reads, 1, options.repeats + 1)
        missed, false = missed_and_false(reads, starts, reads.with_suffix(".paf"))
        print(f"{len(starts):,} reads: {taken:.2f} s, Readjoiner {peer:.2f} s, {peer / taken:.1f} times as fast")
        print(f"{missed} missed, {false} false", flush=True)
        write_reads(random_genome(len(genome)), reads)
        small = ours(reads, 1, options.repeats)
        count = len(write_reads(random_genome(SCALE * len(genome)), reads))
        one, two = (ours(reads, threads, options.repeats) for threads in (1, 2))
        print(f"{count:,} reads: {one:.2f} s, {one / small:.1f} times the {small:.2f} s of a tenth of them")
        print(f"on two threads: {two:.2f} s, {one / two:.2f} times as fast")
    sys.exit(bool(missed or false))


if __name__ == "__main__":
    main()
