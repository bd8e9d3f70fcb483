#!/usr/bin/env python3
"""Time and recall of BLAST+, DIAMOND and gpublast, exact and with --fast and --faster, on one workload.

MMseqs2 joins them if it is installed. Builds are not timed. Prints a line of JSON for each search, and can draw the
chart of docs/benchmarks.md. Use an idle machine, or else go by the processor's seconds.
"""

import argparse
import itertools
import json
import math
import os
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import datasets
from benchmark import WORKLOADS, Row, Workload, agreement

Figures = dict[str, float]

# BLAST+ would take hours over the last two, so there the searches are compared by their pairs.
_WORKLOADS = {name: WORKLOADS[name] for name in ("blastp-proteome", "blastp-batch", "blastp-quick")}
_WORKLOADS["large"] = Workload("blastp -evalue 1e-3", "ecoli-proteins", 4209, "swissprot")
_WORKLOADS["reads"] = Workload("blastx -evalue 1e-3", "ecoli", 50_000, "swissprot", cut=150, mutate=0.005)
_LARGE = ("large", "reads")
# The flags of DIAMOND's searches, and of ours.
_MODES: dict[str, tuple[list[list[str]], list[list[str]]]] = {
    "all": ([[], ["--very-sensitive"]], [[], ["--fast"], ["--faster"]]),
    "quick": ([[]], [["--faster"]]),
    "sensitive": ([["--very-sensitive"]], [["--fast"]]),
}
_REFERENCE = "BLAST+"
_LEFT = 60
_RIGHT = 620
_TOP = 40
_BOTTOM = 290


def _run(*words: object) -> Figures:
    command = list(map(str, words))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"BLAST_USAGE_REPORT": "false"})
    seconds = time.perf_counter() - start
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(f"{done.stderr[-2000:]}\nfailed: {shlex.join(command)}")
    return {"wall": seconds, "processor": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime}


def _searches(work: Workload, options: argparse.Namespace, at: Path) -> Iterator[tuple[str, Figures]]:
    """Run each in turn. It leaves its table in out.tsv."""
    program = work.command.split()[0]
    records = datasets.sample(work.queries, options.queries or work.count, options.seed, work.cut, work.mutate)
    # MMseqs2 would shorten ids that have a "|".
    queries = datasets.write(at / "queries.fa", [r._replace(title=f"q{n}") for n, r in enumerate(records)])
    source = datasets.path_of(work.database)
    out = at / "out.tsv"
    threads = options.threads
    if options.thin > 1:
        source = datasets.write(at / "thin.fa", itertools.islice(datasets.read(source), 0, None, options.thin))
    evalue = float(work.command.partition("-evalue ")[2] or 10) / options.thin
    targets = options.targets // options.thin
    build = ["makeblastdb", "-in", source, "-dbtype", "prot", "-out"]
    search = [program, "-evalue", evalue, "-max_target_seqs", targets, "-outfmt", 6, "-num_threads", threads]
    search += ["-out", out, "-query"]
    is_large = options.workload in _LARGE
    if not is_large:
        _run(*build, at / "b")
        yield _REFERENCE, _run(*search, queries, "-db", at / "b", "-mt_mode", int(work.split_queries))
    _run("diamond", "makedb", "--in", source, "-d", at / "d")
    diamond = ["diamond", program, "-q", queries, "-d", at / "d", "-e", evalue, "-k", targets, "-p", threads]
    theirs, our_modes = _MODES[options.modes]
    for mode in theirs:
        yield " ".join(["DIAMOND", *mode]), _run(*diamond, "-t", at, "-o", out, *mode)
    if shutil.which("mmseqs") and not is_large:
        _run("mmseqs", "createdb", source, at / "m")
        limits = ["-e", evalue, "--max-seqs", 2 * targets, "--threads", threads, "-s", 7.5]
        yield "MMseqs2 -s 7.5", _run("mmseqs", "easy-search", queries, at / "m", out, at / "t", *limits)
    _run(*options.gpublast, *build, at / "g")
    few = datasets.write(at / "few.fa", records[:40])
    some_subjects = few
    if program == "blastx":
        some_subjects = datasets.write(at / "some.fa", datasets.sample("ecoli-proteins", 2000, 0))
    for mode in filter(None, our_modes) if is_large else our_modes:
        ours = [*options.gpublast, *search]
        _run(*ours, few, "-subject", some_subjects, *mode)  # fills the cache of kernels
        yield " ".join(["gpublast", *mode]), _run(*ours, queries, "-db", at / "g", *mode)


def _race(work: Workload, options: argparse.Namespace, folder: Path) -> dict[str, Figures]:
    results = {}
    reference: list[Row] = []
    for name, figures in _searches(work, options, folder):
        rows = [tuple(line.split("\t")) for line in (folder / "out.tsv").read_text().splitlines()]
        reference = rows if name == _REFERENCE else reference
        shares = agreement(reference, rows) if reference else {}
        figures |= {"pairs": len({row[:2] for row in rows})} | {k: shares[k] for k in ("recall", "extra") if shares}
        print(json.dumps({"search": name} | {key: round(value, 4) for key, value in figures.items()}), flush=True)
        results[name] = figures
    return results


def chart(results: dict[str, Figures], clock: str, title: str) -> str:
    """Seconds on a logarithmic axis, against recall."""
    powers = [math.log10(figures[clock]) for figures in results.values()]
    first = math.floor(min(powers))
    last = math.floor(max(powers)) + 1
    least = min(int(min(figures["recall"] for figures in results.values()) * 10) * 10, 90)

    def x(power: float) -> int:
        return round(_LEFT + (_RIGHT - _LEFT) * (power - first) / (last - first))

    def y(percent: float) -> int:
        return round(_TOP + (_BOTTOM - _TOP) * (100 - percent) / (100 - least))

    def text(left: int, top: int, words: str, anchor: str = "middle", colour: str = "#222") -> str:
        return f'<text x="{left}" y="{top}" text-anchor="{anchor}" fill="{colour}">{escape(words)}</text>'

    parts = ['<rect width="640" height="340" fill="#fff"/>', text(_LEFT, 16, title, "start")]
    parts.append(text((_LEFT + _RIGHT) // 2, 330, f"{clock} seconds"))
    for power in range(first, last + 1):
        parts.append(f'<path d="M{x(power)} {_TOP}V{_BOTTOM}" stroke="#ddd"/>')
        parts.append(text(x(power), _BOTTOM + 18, f"{10**power:g}"))
    for percent in range(least, 101, 10):
        parts.append(f'<path d="M{_LEFT} {y(percent)}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(text(_LEFT - 8, y(percent) + 4, f"{percent}%", "end"))
    for (name, figures), place in zip(results.items(), powers, strict=True):
        is_ours = name.startswith("gpublast")
        left = x(place)
        top = y(100 * figures["recall"])
        colour = "#b3400c" if is_ours else "#345"
        leftward = is_ours or left > _RIGHT - 170
        parts.append(f'<circle cx="{left}" cy="{top}" r="4" fill="{colour}"/>')
        parts.append(text(left + (-8 if leftward else 8), top - 3, name, "end" if leftward else "start", colour))
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 340" width="640" font-family="sans-serif" '
    return "\n".join([head + 'font-size="13">', *parts, "</svg>\n"])


def _missing(work: Workload, gpublast: str) -> list[str]:
    """A line for each program or data package that is not here, with the command that gets it."""
    programs = {"blastp": "apt-get install ncbi-blast+", "diamond": "apt-get install diamond-aligner"}
    programs[gpublast] = "make install"
    return datasets.what_is_missing(programs, work.queries, work.database)


def main(words: list[str]) -> None:
    beside_python = shutil.which("gpublast", path=Path(sys.executable).parent)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", choices=_WORKLOADS, default="blastp-proteome")
    parser.add_argument("--seed", type=int, default=0, help="draws another sample of queries")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--targets", type=int, default=500, help="the most subjects for a query")
    parser.add_argument("--queries", type=int, help="how many to draw, if not the workload's own number")
    modes = "quick is DIAMOND's default against --faster, and sensitive is its --very-sensitive against --fast"
    parser.add_argument("--modes", choices=_MODES, default="all", help=modes)
    parser.add_argument("--thin", type=int, default=1, help="divides the subjects, the targets and the E-value")
    parser.add_argument("--gpublast", type=shlex.split, default=[beside_python or "gpublast"], help="the command")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw time against recall here, as SVG")
    parser.add_argument("--clock", choices=("wall", "processor"), default="wall", help="of the chart")
    options = parser.parse_args(words)
    work = _WORKLOADS[options.workload]
    if options.chart and options.workload in _LARGE:
        parser.error(f"{options.workload} has no recall to draw")
    if not 1 <= options.thin <= options.targets:
        parser.error(f"--thin must be from 1 to {options.targets}")
    if missing := _missing(work, options.gpublast[0]):
        raise SystemExit("\n  ".join(["this benchmark needs", *missing]))
    with tempfile.TemporaryDirectory() as scratch:
        results = _race(work, options, Path(scratch))
    if options.chart:
        options.chart.write_text(chart(results, options.clock, f"{options.workload}: recall of BLAST+'s pairs"))


if __name__ == "__main__":
    main(sys.argv[1:])
