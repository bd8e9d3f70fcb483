#!/usr/bin/env python3
"""Count what the GPU engine would do on an H100, with no GPU. These are counts, and times of the host: no GPU is timed.

The launches are those that the real planner makes, and the instructions those of the kernels as compiled for sm_90.
It needs the ptx extra, BLAST+ and the benchmark's data, and an idle machine. It exits with 1 if a bar is missed.
"""

import argparse
import contextlib
import io
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import datasets
import gpublast
import inspect_kernels
from benchmark import WORKLOADS, Workload
from gpublast.blast import query_batcher
from gpublast.blast.subject_ranges import subject_ranges
from gpublast.execution.gpu import protein_scan
from gpublast.execution.gpu.kernel_list import launches_for
from gpublast.kernels.cuda.grid import WARPS
from model_card import MULTIPROCESSORS, Fill, ModelCard

LEAST_FILL = 0.85
MOST_INSTRUCTIONS = 0.6
MOST_HOST_SHARE = 0.03
MOST_SLOWDOWN = 1.1
FILLED = {
    "blastp-batch": WORKLOADS["blastp-batch"],
    "blastp-one": WORKLOADS["blastp-one"],
    "proteome": Workload("blastp -evalue 1e-3", "ecoli-proteins", 4209, "swissprot"),
    "blastx": WORKLOADS["blastx"],
    "tblastn": WORKLOADS["tblastn"],
    "tblastn-one": Workload("tblastn", "swissprot-typical", 1, "chrx"),
    "nr-sized batch": Workload("blastp", "uniprot-20k", 3400, "swissprot"),
}
_SCANS = {"scan_neighbours": "words", "gapless_packed": "gapless"}
_STEP_CYCLES = 100, 200, 800  # what a warp's step may take. Units and launches follow from it, so each is tried
_HOST_CORES = 16
_RUNS = 5
# In a new process, so that `auto` pays for all that it imports. The emulated device stands in for a very slow card.
_SEARCH = """
import sys, time, gpublast
from gpublast.execution.gpu import cupy_device

def open_slow_card(numbers):
    from gpublast.execution.gpu.emulated_device import open_emulated
    return open_emulated(numbers)

cupy_device.is_installed, cupy_device.open_gpus = lambda: True, open_slow_card
search = gpublast.search(sys.argv[1], sys.argv[2], backend=sys.argv[3])
search.write(sys.stdout)
assert sys.argv[3] == "cpu" or search.stats()["backend"] == "cuda", "auto never called the device in"
"""


class Job(NamedTuple):
    queries: Path
    database: Path
    settings: dict[str, Any]

    def run(self, **settings: Any) -> tuple[str, gpublast.Search]:
        search = gpublast.search(self.queries, self.database, **self.settings, **settings)
        search.write(report := io.StringIO())
        return report.getvalue(), search


def make_job(work: Workload, seed: int, folder: Path) -> Job:
    records = datasets.sample(work.queries, work.count, seed, work.cut)
    queries = folder / f"{work.queries}-{work.count}.fa"
    database = folder / work.database
    if not any(folder.glob(f"{work.database}.*.gpdb")):
        gpublast.format_database(datasets.path_of(work.database), out=database)
    words = work.command.split()
    settings = {flag[1:]: float(value) for flag, value in zip(words[1::2], words[2::2], strict=True)}
    return Job(datasets.write(queries, records), database, {"program": work.program, **settings})


def compiled_scans() -> dict[str, inspect_kernels.Facts]:
    launches = [each for each in launches_for((9, 0)).items() if each[0].__name__ in _SCANS]
    return {
        k.__name__: inspect_kernels.inspect(k, inspect_kernels.ptx_of(k, given, (9, 0)), 90) for k, given in launches
    }


def only_scans(*names: str) -> contextlib.AbstractContextManager[object]:
    return mock.patch.object(protein_scan, "scans_for", return_value=names)


def planned_fill(job: Job, blocks: dict[str, int], step_cycles: int) -> Fill:
    with (card := ModelCard(blocks, step_cycles, computes=False)).in_use():
        job.run(backend="emulated", threads=_HOST_CORES)
    return card.fill


def whole_subject_fill(job: Job) -> Fill:
    """For a plain geometry, which fails: every block walks all the tiles, and no stretch splits a subject.

    A unit is what 20 cores scan in 60 ms, and is cut into about 16,384 stretches, of which the longest go first.
    """
    with ModelCard({}, 0, computes=False).in_use():
        _, search = job.run(backend="emulated")
    subjects = search._job.engine.preliminary_units.subjects
    stats = search.stats()
    fill = Fill()
    columns = stats["cells"] / subjects.letters / stats["passes"]
    tiles = int(-(-columns // 768))
    size = min(20 * min(0.06 / 3.6e-12 / columns, 1 << 23), subjects.letters / 16)
    for part in subject_ranges(subjects, int(size) + 1, None):
        ends = np.diff(part.spans).ravel().cumsum()
        cuts = np.unique(ends[ends.searchsorted(np.arange(0, ends[-1], max(ends[-1] // 16384, 256)))])
        stretches = -np.sort(-np.diff(cuts, prepend=0, append=ends[-1]))
        fill.add(tiles * int(ends[-1]), tiles * stretches[::WARPS], 2 * MULTIPROCESSORS)
    return fill


class Figure(NamedTuple):
    name: str
    value: str
    bar: str
    is_met: bool


def fills(jobs: dict[str, Job], blocks: dict[str, int], geometry: str) -> Iterator[Figure]:
    """The lowest fill at any of the speeds, with the usual scan and with each alone."""
    for name, job in jobs.items():
        cached = 0 if name.startswith("nr") else query_batcher._CACHED_DATABASE
        with mock.patch.object(query_batcher, "_CACHED_DATABASE", cached):
            if geometry == "whole-subjects":
                tried = [whole_subject_fill(job)]
            else:
                tried = [planned_fill(job, blocks, cycles) for cycles in _STEP_CYCLES]
                for scan in _SCANS.values():
                    with only_scans(scan):
                        tried.append(planned_fill(job, blocks, _STEP_CYCLES[1]))
        worst = min(tried, key=lambda fill: fill.share)
        value = f"{worst.share:.1%}, in {worst.launches:,} launches"
        yield Figure(f"Fill, {name}", value, f"≥ {LEAST_FILL:.0%}", worst.share >= LEAST_FILL)


def instructions_a_cell(job: Job, scans: dict[str, inspect_kernels.Facts]) -> float:
    """Of the word scan: 32 for each that a warp runs, by the longest way between each two turns that it counted."""
    with (card := ModelCard({name: facts.blocks for name, facts in scans.items()}, 200, True)).in_use():
        with only_scans("words"):
            _, search = job.run(backend="emulated")
        listing = scans["scan_neighbours"].listing
        turns = card.turns["scan_neighbours"]
    assert listing
    distances = listing.distances()
    assert (distances[turns > 0] > 0).all(), "the emulator took a way that the machine code lacks"
    return float(32 * (turns * distances).sum() / search.stats()["cells"])


def host_seconds(job: Job, blocks: dict[str, int]) -> float:
    """The processor's time for a search in a warm process, less the emulating of what the card would do."""
    expected, _ = job.run(backend="cpu")
    list(gpublast.search(job.queries, job.queries, backend="emulated"))
    with (card := ModelCard(blocks, 200, computes=True)).in_use():
        start = time.process_time()
        report, search = job.run(backend="emulated")
        seconds = time.process_time() - start - card.own_seconds
    if report != expected or search.stats()["units"]["cpu"]:
        raise SystemExit("the device did not give the CPU's bytes by itself")
    return seconds


def blast_seconds(job: Job, source: Path) -> float:
    environment = os.environ | {"BLAST_USAGE_REPORT": "false"}
    database = job.queries.with_name("ncbi")
    quiet: dict[str, Any] = {"check": True, "stdout": subprocess.DEVNULL, "env": environment}
    subprocess.run(["makeblastdb", "-in", source, "-dbtype", "prot", "-out", database], **quiet)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(["blastp", "-db", database, "-query", job.queries, "-outfmt", "6"], **quiet)
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def beside_a_slow_card(job: Job) -> tuple[float, float]:
    """The median wall seconds of the cores alone and of `auto`, which take turns."""
    seconds: dict[str, list[float]] = {"cpu": [], "auto": []}
    reports = set()
    for backend in [*seconds] * _RUNS:
        start = time.perf_counter()
        reports.add(subprocess.check_output([sys.executable, "-c", _SEARCH, job.queries, job.database, backend]))
        seconds[backend].append(time.perf_counter() - start)
    if len(reports) > 1:
        raise SystemExit("auto did not give the CPU's bytes")
    return float(np.median(seconds["cpu"])), float(np.median(seconds["auto"]))


def figures(options: argparse.Namespace, folder: Path) -> Iterator[Figure]:
    scans = compiled_scans()
    blocks = {name: facts.blocks for name, facts in scans.items()}
    batch = make_job(FILLED["blastp-batch"], options.seed, folder)
    if "fill" in options.only:
        yield from fills({n: make_job(w, options.seed, folder) for n, w in FILLED.items()}, blocks, options.geometry)
    if "instructions" in options.only:
        count = instructions_a_cell(make_job(WORKLOADS["blastp-quick"], options.seed, folder), scans)
        yield Figure(
            "Instructions a cell, word scan", f"{count:.3f}", f"≤ {MOST_INSTRUCTIONS}", count <= MOST_INSTRUCTIONS
        )
    if "host" in options.only:
        ours = host_seconds(batch, blocks)
        theirs = blast_seconds(batch, datasets.path_of("swissprot"))
        value = f"{ours / theirs:.2%}: {ours:.2f} s of {theirs:.1f} s"
        yield Figure("Host time, of BLAST+'s", value, f"≤ {MOST_HOST_SHARE:.0%}", ours <= MOST_HOST_SHARE * theirs)
    if "auto" in options.only:
        alone, beside = beside_a_slow_card(batch)
        value = f"{beside / alone:.3f}: {beside:.2f} s against {alone:.2f} s"
        yield Figure("`auto` beside a slow card", value, f"≤ {MOST_SLOWDOWN}", beside <= MOST_SLOWDOWN * alone)


def main(words: list[str]) -> int:
    parts = ["fill", "instructions", "host", "auto"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the figures to work out")
    parser.add_argument("--seed", type=int, default=0, help="draws another sample of queries")
    parser.add_argument(
        "--geometry",
        choices=["planned", "whole-subjects"],
        default="planned",
        help="whole-subjects never splits a subject or the queries among blocks, and misses the bar",
    )
    options = parser.parse_args(words)
    programs = dict.fromkeys(["blastp", "makeblastdb"] * ("host" in options.only), "apt-get install ncbi-blast+")
    sets = {name for work in FILLED.values() for name in (work.queries, work.database)}
    if missing := datasets.what_is_missing(programs, *sets):
        raise SystemExit("\n  ".join(["These are missing:", *missing]))
    is_met = True
    print("| Figure | Value | Bar | |\n|---|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for figure in figures(options, Path(folder)):
            print(
                f"| {figure.name} | {figure.value} | {figure.bar} | {'' if figure.is_met else 'MISSED'} |", flush=True
            )
            is_met &= figure.is_met
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
