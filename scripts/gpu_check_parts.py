"""The parts of gpu_check.py. Each yields its findings by name, and raises an error if something is wrong."""

import argparse
import collections
import contextlib
import importlib.metadata
import io
import multiprocessing
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock
from xml.etree import ElementTree

import gpublast
from gpu_races import run_race
from gpublast.execution.gpu import cards, cupy_device, emulated_device, protein_scan
from gpublast.execution.gpu.devices import Device
from gpublast.execution.gpu.first_use import check_once
from gpublast.execution.gpu.streams import Stream
from gpublast.execution.limits import allowed_cores
from gpublast.options.runtime import runtime_options
from real_sequences import RACES, Race, Sets

Findings = Iterator[tuple[str, Any]]
_ROOT = Path(__file__).resolve().parents[1]
_DEVICE_TESTS = [f"tests/kernels/test_{name}.py" for name in ("cuda_kernels", "cuda_protein", "xdrop", "words")]
_DEVICE_TESTS += ["tests/execution/test_whole_searches.py"]  # other files need packages that a GPU host may lack
_PACKAGES = ("numpy", "numba", "numba-cuda", "cupy-cuda12x", "cupy-cuda13x", "cuda-pathfinder", "h5py")
_ALL_RACES = {name: race for part in RACES.values() for name, race in part.items()}
_SMALLEST_SCALE = 0.002
_FULL_CORES = 16


def findings(part: str, options: argparse.Namespace) -> Findings:
    usual = min(allowed_cores() / _FULL_CORES, 1) if options.backend == "cuda" else _SMALLEST_SCALE
    with tempfile.TemporaryDirectory() as folder:
        sets = Sets(options.scale or usual, Path(folder), options.proteins)
        yield "data", {"scale": options.scale or usual, "proteins": str(options.proteins or "bundled, with copies")}
        if part == "compile":
            yield from compile_kernels(options.backend)
        elif part == "tests":
            yield from run_tests(Path(folder))
        elif part == "kernels":
            yield from time_kernels(sets, options.backend)
        else:
            for name, race in RACES[part].items():
                yield name, run_race(race, sets, options.backend, options.blast)


def _devices(backend: str) -> list[Device]:
    numbers = list(runtime_options(gpublast.Settings()).devices or ()) or None
    return cupy_device.open_gpus(numbers) if backend == "cuda" else emulated_device.open_emulated(numbers)


def _compile_for_the_cores(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _search(_ALL_RACES[name], Sets(_SMALLEST_SCALE, Path(folder)), backend="cpu")


def compile_kernels(backend: str) -> Findings:
    versions = {each.name: each.version for each in importlib.metadata.distributions() if each.name in _PACKAGES}
    yield "host", {"python": platform.python_version(), "cores": allowed_cores(), **versions}
    devices = _devices(backend)
    start = time.perf_counter()
    with ProcessPoolExecutor(min(allowed_cores(), len(_ALL_RACES)), multiprocessing.get_context("spawn")) as pool:
        for_the_cores = pool.map(_compile_for_the_cores, _ALL_RACES)
        for device in devices:
            check_once(device)
            facts = {"capability": device.capability, "multiprocessors": device.multiprocessors.number}
            yield str(device), {**facts, "portable": device.portable, "seconds": round(time.perf_counter() - start, 1)}
        list(for_the_cores)
    yield "cores", {"seconds": round(time.perf_counter() - start, 1)}


def run_tests(folder: Path) -> Findings:
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-m", "gpu", "-p", "no:cacheprovider", *_DEVICE_TESTS]
    done = subprocess.run([*command, "--junit-xml", folder / "tests.xml"], cwd=_ROOT)
    suite = ElementTree.parse(folder / "tests.xml").getroot()[0]
    counts = {name: int(suite.attrib[name]) for name in ("tests", "failures", "errors", "skipped")}
    yield "tests", counts
    if done.returncode or counts["skipped"]:
        raise AssertionError("the device tests did not all pass")


def _search(race: Race, sets: Sets, **settings: Any) -> dict[str, Any]:
    """Return its statistics."""
    search = gpublast.search(race.queries(sets), sets.database(race.database), **race.settings, **settings)
    search.write(io.StringIO(), "6 std btop")
    return search.stats()


@contextlib.contextmanager
def _timed_launches() -> Iterator[dict[str, list[float]]]:
    """The seconds of each kernel's launches, on one stream so that no two overlap."""
    seconds: dict[str, list[float]] = collections.defaultdict(list)
    real = Stream.launch

    def launch(stream: Stream, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        with stream.timing() as timing:
            real(stream, kernel, count, arguments)
        seconds[kernel.__name__].append(timing.seconds)

    with mock.patch.object(Stream, "launch", launch), mock.patch.object(cards, "STREAMS", 1):
        yield seconds


def _takes_every_cell(kernel: str, scans: Sequence[str]) -> bool:
    """Beside a tuned kernel, portable Smith-Waterman only redoes the highest scores."""
    if kernel.startswith("smith_waterman"):
        return kernel.endswith("portable") == ("portable" in scans)
    return kernel.startswith(("scan_neighbours", "gapless"))


def time_kernels(sets: Sets, backend: str) -> Findings:
    """On the first device. Those of an emulated one are only counted, since its times mean nothing."""
    device = _devices(backend)[0]
    check_once(device)
    scans = protein_scan.scans_for(device)
    jobs = [("blastp-batch", [scan]) for scan in scans] + [("blastx", [scan]) for scan in scans]
    for name, chosen in jobs + [(name, scans) for name in ("titin", "psiblast", "exhaustive", "megablast", "blastn")]:
        with _timed_launches() as seconds, mock.patch.object(protein_scan, "scans_for", lambda _, its=chosen: its):
            stats = _search(_ALL_RACES[name], sets, backend=backend, devices=device.number)
        kernels: dict[str, dict[str, float]] = {kernel: {"launches": len(each)} for kernel, each in seconds.items()}
        if backend == "cuda":
            for kernel, each in seconds.items():
                kernels[kernel] |= {"seconds": round(sum(each), 5), "longest": round(max(each), 5)}
                if _takes_every_cell(kernel, chosen):
                    kernels[kernel]["tcups"] = round(stats["cells"] / sum(each) / 1e12, 2)
        yield f"{name}, by {chosen[0]}", kernels
