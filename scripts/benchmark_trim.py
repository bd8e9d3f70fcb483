#!/usr/bin/env python3
"""Race `gpublast reads trim` against cutadapt on real Illumina reads: single and paired, plain and gzipped.

Both get the same settings and threads, both compress at level 1, and start-up counts. Prints the figures as JSON, and
a table on standard error. Exits with 1 if any output differs. Use an idle machine.
"""

import argparse
import gzip
import itertools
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

_PACKAGE = "gasic-examples"
_READS = "doc/gasic/examples/reads/SRR059298_subset.fastq.gz"  # 50,000 interleaved pairs of 72 bases


def _run(words: list[object]) -> tuple[float, float]:
    """The wall time and the processor time."""
    command = list(map(str, words))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(f"{done.stderr[-2000:]}\nfailed: {shlex.join(command)}")
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _write_inputs(folder: Path, copies: int) -> None:
    lines = gzip.decompress((datasets.path_of(_PACKAGE) / _READS).read_bytes()).splitlines(keepends=True)
    records = [b"".join(lines[at : at + 4]) for at in range(0, len(lines), 4)]
    for name, chosen in {"all": records, "1": records[::2], "2": records[1::2]}.items():
        text = b"".join(chosen)
        (folder / f"{name}.fastq").write_bytes(text * copies)
        (folder / f"{name}.fastq.gz").write_bytes(gzip.compress(text, 4) * copies)


def _reads(path: Path) -> list[bytes]:
    """Every line but the + lines, on which some releases of cutadapt repeat the header."""
    lines = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).split(b"\n")
    del lines[2::4]
    return lines


def _race(options: argparse.Namespace, folder: Path, names: list[str], threads: int) -> dict[str, float]:
    sides = {"cutadapt": ["cutadapt", "-Z"], "ours": [*options.gpublast, "reads", "trim"]}
    costs: dict[str, list[tuple[float, float]]] = {side: [] for side in sides}
    for _, (side, command) in itertools.product(range(options.repeats), sides.items()):
        outputs = [
            word for flag, name in zip(("-o", "-p"), names, strict=False) for word in (flag, folder / side / name)
        ]
        (folder / side).mkdir(exist_ok=True)
        costs[side].append(
            _run([*command, *options.flags, "-j", threads, *outputs, *(folder / name for name in names)])
        )
    figures = {
        f"{side}_{unit}": value for side in sides for unit, value in zip(("s", "cpu_s"), min(costs[side]), strict=True)
    }
    is_same = all(_reads(folder / "ours" / name) == _reads(folder / "cutadapt" / name) for name in names)
    return figures | {"speed": figures["cutadapt_s"] / figures["ours_s"], "same_reads": is_same}


def _missing(gpublast: str) -> list[str]:
    """A line for each program or data package that is not here, with the command that gets it."""
    programs = {"cutadapt": "apt-get install cutadapt", gpublast: "make install"}
    return [f"the program {name}: {command}" for name, command in programs.items() if not shutil.which(name)] + [
        f"the Debian package {name}: {datasets.command_that_gets(name)}" for name in datasets.missing_packages(_PACKAGE)
    ]


def main(words: list[str]) -> int:
    beside_python = shutil.which("gpublast", path=Path(sys.executable).parent)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10], help="of the 100,000 reads, in each input")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3, help="of each run; the fastest counts")
    parser.add_argument("--flags", type=shlex.split, default="-q 15,20 -m 30 --max-n 2", help="for both programs")
    parser.add_argument("--gpublast", type=shlex.split, default=[beside_python or "gpublast"], help="the command")
    options = parser.parse_args(words)
    if missing := _missing(options.gpublast[0]):
        raise SystemExit("\n  ".join(["this benchmark needs", *missing]))
    layouts = {"single": ["all"], "paired": ["1", "2"]}
    results = {}
    for copies in options.copies:
        with tempfile.TemporaryDirectory() as scratch:
            _write_inputs(Path(scratch), copies)
            for layout, suffix, threads in itertools.product(layouts, (".fastq", ".fastq.gz"), options.threads):
                figures = _race(options, Path(scratch), [name + suffix for name in layouts[layout]], threads)
                case = f"{copies}00k {layout} {suffix} -j {threads}"
                results[case] = {name: round(value, 3) for name, value in figures.items()}
                line = "{:32}cutadapt {cutadapt_s:.2f} s, ours {ours_s:.2f} s: {speed:.2f} times".format(
                    case, **figures
                )
                print(line + ("" if figures["same_reads"] else "; THE READS DIFFER"), file=sys.stderr)
    print(json.dumps(results))
    return int(not all(figures["same_reads"] for figures in results.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
