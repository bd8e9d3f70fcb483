#!/usr/bin/env python3
"""Run programs that call BLAST+ on real genomes, once with NCBI's commands and once under `gpublast run` without them.

Prints the times, and fails if the results differ or gpublast is slower. Use an idle machine.
"""

import argparse
import contextlib
import ctypes
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import datasets
from client_recipes import CLIENTS, DEBIAN_PYTHON, Client

_GPUBLAST = [sys.executable, "-m", "gpublast"]
_NCBI_NAMES = re.compile(
    r"(t|psi|rpst?|delta|mega|rm)?blast.*|make(blast|profile|cluster)db|(dust|seg|window)masker"
    r"|makembindex|convert2blastmask|formatdb|fastacmd|bl2seq"
)
_PR_SET_CHILD_SUBREAPER = 36


class _Outcome(NamedTuple):
    seconds: float
    cpu_seconds: float
    results: dict[Path, list[str]]  # the lines of each file

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU)"


def _path_without_blast(folder: Path) -> str:
    """Fill the folder with links to all the programs on PATH but NCBI's."""
    folder.mkdir(parents=True)
    for place in os.get_exec_path():
        for program in Path(place).absolute().glob("*"):
            if not _NCBI_NAMES.fullmatch(program.name):
                with contextlib.suppress(FileExistsError):
                    (folder / program.name).symlink_to(program)
    return str(folder)


def _cpu_seconds() -> float:
    """Wait for all descendants, such as the warm process, and return the time that they have used."""
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    return os.times().children_user + os.times().children_system


def _run(client: Client, folder: Path, starter: list[str], environment: dict[str, str]) -> _Outcome:
    cpu_start = _cpu_seconds()
    start = time.perf_counter()
    command = [*starter, "sh", "-c", client.script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    found = [list(folder.glob(pattern)) for pattern in client.results]
    if done.returncode or not all(any(path.stat().st_size for path in paths) for paths in found):
        raise SystemExit(f"{done.stdout[-1000:]}{done.stderr[-3000:]}\nfailed in {folder}: {client.script}")
    results = {path.relative_to(folder): client.lines(path.read_text()) for paths in found for path in sorted(paths)}
    return _Outcome(seconds, _cpu_seconds() - cpu_start, results)


def _compare(name: str, folder: Path, bare_path: str, threads: int) -> bool:
    client = CLIENTS[name]
    (folder / "blast").mkdir(parents=True)
    client.prepare(folder / "blast")
    shutil.copytree(folder / "blast", folder / "gpublast", symlinks=True)
    # With one seed, Python's sets have the same order in both runs.
    environment = os.environ | {"THREADS": str(threads), "BLAST_USAGE_REPORT": "false", "PYTHONHASHSEED": "0"}
    theirs = _run(client, folder / "blast", [], environment)
    ours = _run(client, folder / "gpublast", [*_GPUBLAST, "run", "--"], environment | {"PATH": bare_path})
    differing = [file for file in theirs.results | ours.results if theirs.results.get(file) != ours.results.get(file)]
    lines = sum(map(len, ours.results.values()))
    verdict = f"DIFFERENT: {', '.join(map(str, differing))}" if differing else f"{lines} lines the same"
    if is_slower := ours.seconds > theirs.seconds:
        verdict += ", SLOWER"
    print(f"{name}: {theirs} with BLAST+, {ours} with gpublast, {verdict}", flush=True)
    return not (differing or is_slower)


def _what_is_missing(client: Client) -> list[str]:
    lines = datasets.what_is_missing({"makeblastdb": "apt-get install ncbi-blast+"} | client.programs, *client.data)
    for name in client.modules:
        look_up = f"from importlib.metadata import version; version({name!r})"
        if subprocess.run([DEBIAN_PYTHON, "-c", look_up], capture_output=True).returncode:
            lines.append(f"the Python package {name}: apt-get install python3-{name}")
    return lines


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clients", nargs="*", metavar="CLIENT", help=f"{', '.join(CLIENTS)}; all unless given")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the inputs and outputs in this new folder")
    options = parser.parse_args()
    if unknown := set(names := options.clients or list(CLIENTS)) - set(CLIENTS):
        parser.error(f"no such client: {', '.join(unknown)}")
    if missing := sorted({line for name in names for line in _what_is_missing(CLIENTS[name])}):
        raise SystemExit("\n  ".join(["these are missing", *missing]))
    if b"gpublast" in subprocess.check_output(["makeblastdb", "-version"]):
        raise SystemExit("makeblastdb on PATH is gpublast's, not NCBI's")
    doctor = subprocess.run([*_GPUBLAST, "doctor"], capture_output=True, text=True)  # it compiles the kernels
    if doctor.returncode:
        raise SystemExit(f"{doctor.stdout}{doctor.stderr}gpublast doctor failed")
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)  # the warm process is an orphan, and this adopts it
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        bare_path = _path_without_blast(folder / "bin")
        verdicts = [_compare(name, folder / name, bare_path, options.threads) for name in names]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
