"""The races of gpu_check.py. Each times whole commands, start-up included, and compares their rows."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gpublast.execution.limits import allowed_cores
from gpublast.kernels.cache import cache_folder
from real_sequences import Race, Sets

_SHORT_RUN_SECONDS = 2.5  # a command that takes less gets the better of two runs


class Run(NamedTuple):
    seconds: float
    rows: list[str]


def _flags(settings: dict[str, Any]) -> Iterable[str]:
    for name, value in settings.items():
        if name != "program":
            yield from [f"--{name}"] if value is True else [f"-{name}", str(value)]


def _timed(*words: object) -> Run:
    start = time.perf_counter()
    environment = os.environ | {"BLAST_USAGE_REPORT": "false"}
    report = subprocess.check_output(list(map(str, words)), env=environment)
    return Run(time.perf_counter() - start, report.decode().splitlines())


def _fastest(*words: object) -> Run:
    """A run that had to compile a kernel is repeated too."""
    kernels = set(cache_folder().iterdir())
    first = _timed(*words)
    is_settled = first.seconds > _SHORT_RUN_SECONDS and kernels >= set(cache_folder().iterdir())
    return first if is_settled else min(first, _timed(*words))


def _blast_database(fasta: Path, is_protein: bool, folder: Path) -> Path:
    name = folder / f"ncbi-{fasta.stem}"
    if not any(folder.glob(f"{name.name}.*")):
        _timed("makeblastdb", "-in", fasta, "-dbtype", "prot" if is_protein else "nucl", "-out", name)
    return name


def run_race(race: Race, sets: Sets, backend: str, has_blast: bool = False) -> dict[str, Any]:
    """An emulated device is compared with the cores, but its times mean nothing."""
    queries = race.queries(sets)
    database = sets.database(race.database)
    query_file = sets.write("queries", queries)
    stats_file = sets.folder / "stats.json"
    search = race.settings["program"], *_flags(race.settings), "-query", query_file, "-outfmt", "6 std btop"
    search += "-num_threads", allowed_cores()
    run = _fastest if backend == "cuda" else _timed

    def ours(name: str) -> tuple[Run, dict[str, Any]]:
        done = run(sys.executable, "-m", "gpublast", *search, "-db", database, "--backend", name, "--stats", stats_file)
        return done, json.loads(stats_file.read_text())

    cpu, stats = ours("cpu")
    result = {"queries": len(queries), "rows": len(cpu.rows), "threads": stats["threads"], "bar": race.bar}
    result["cpu"] = {"seconds": round(cpu.seconds, 2)}
    for name in ["cuda", "auto"] if backend == "cuda" else [backend]:
        done, stats = ours(name)
        if done.rows != cpu.rows:
            raise AssertionError(f"{name} gave other bytes than cpu")
        if name != "auto" and stats["units"]["cpu"]:
            raise AssertionError("the CPU stepped in")
        result[name] = {"units": stats["units"]}
        if backend == "cuda":
            result[name] |= {"seconds": round(done.seconds, 2), "speed": round(cpu.seconds / done.seconds, 2)}
    if backend == "cuda":
        result["meets_bar"] = result["auto"]["speed"] >= race.bar
    if has_blast and race.is_for_blast:
        theirs = _blast_database(sets.fasta(race.database), race.database == "proteins", sets.folder)
        done = run(*search, "-db", theirs)
        identical = (Counter(done.rows) & Counter(cpu.rows)).total() / max(len(done.rows), len(cpu.rows), 1)
        result["blast"] = {"seconds": round(done.seconds, 2), "identical": round(identical, 6)}
    return result
