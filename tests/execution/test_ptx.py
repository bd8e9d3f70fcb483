"""What is compiled for a GPU, and how it is started. No driver is needed."""

import functools
import importlib
import os
import random
import re
import subprocess
import sys
import threading
import types
from unittest import mock

import numpy as np
import pytest

from gpublast.blast.hsp import by_score
from gpublast.execution.gpu import compiling
from gpublast.execution.gpu.devices import map_arrays
from gpublast.execution.gpu.emulated_device import EmulatedDevice
from gpublast.execution.gpu.first_use import wrong_answers
from gpublast.execution.gpu.gapped_scorer import DeviceGappedScorer
from gpublast.execution.gpu.kernel_list import launches_for
from gpublast.execution.gpu.known_answers import CASES
from gpublast.execution.gpu.pair_scorer import DevicePairScorer
from gpublast.execution.gpu.seeders import DeviceSeeder
from gpublast.execution.gpu.streams import Unseated
from gpublast.kernels.common.gapped import GappedRules
from gpublast.kernels.cuda import launch, neighbour_scan
from gpublast.kernels.cuda.emulate import emulate
from gpublast.kernels.layout import Gaps, Seeding
from gpublast.stats.matrices import load_matrix
from gpublast.stats.words import make_words
from oracles import ptx
from oracles.devices import seat_on
from oracles.inputs import profile, protein, relative, sequences
from oracles.local import best_local
from oracles.searches import reports

pytestmark = pytest.mark.thorough

(importlib.import_module if os.environ.get("CI") else pytest.importorskip)("numba_cuda")

SM_80, SM_90, BLOSUM62 = (8, 0), (9, 0), load_matrix("BLOSUM62")
SCORES = BLOSUM62.scores
LAUNCHES = {kernel.__name__: (kernel, given) for card in (SM_80, SM_90) for kernel, given in launches_for(card).items()}
MOST_FOR_A_CELL = {"gapless_packed": 2, "smith_waterman_packed": 8, "smith_waterman_dpx": 6}


def card_of(name):
    return SM_90 if name.endswith("dpx") or name == "scan_neighbours" else SM_80


@functools.cache
def ptx_of(name):
    import inspect_kernels

    return inspect_kernels.ptx_of(*LAUNCHES[name], card_of(name))


def test_the_listed_kernels_are_those_that_are_checked_and_those_that_searches_launch():
    with mock.patch.object(EmulatedDevice, "launch", autospec=True, side_effect=EmulatedDevice.launch) as launched:
        for capability, is_portable in ((SM_80, False), (SM_90, False), (SM_80, True)):
            device = EmulatedDevice()
            device.capability, device.portable = capability, is_portable
            assert not wrong_answers(device)
        assert {call.args[1].__name__ for call in launched.call_args_list} == set(LAUNCHES)
        reports("emulated")
    for _, kernel, _, arguments in (call.args for call in launched.call_args_list):
        assert launch.kinds_of(arguments) == launch.kinds_of(LAUNCHES[kernel.__name__][1]), kernel.__name__


def parameters(values):
    pairs = zip(launch.layout_of(values), launch.parameters(values), strict=True)
    return [np.dtype(code).type(number) for code, number in pairs]


@pytest.mark.parametrize("name", LAUNCHES)
def test_a_kernel_meets_its_bars_and_takes_the_parameters_that_it_is_given(name):
    import inspect_kernels

    kernel, arguments = LAUNCHES[name]
    facts = inspect_kernels.inspect(kernel, ptx_of(name), 10 * card_of(name)[0])
    assert (facts.problem, facts.registers > 20) == (None, True)
    if most := MOST_FOR_A_CELL.get(name):
        assert most / 2 < len(facts.loop) / facts.cells <= most
    if name.startswith(("scan", "gapless", "find", "replay", "judge")):
        assert "atom." in ptx_of(name), "threads would race for rows of the output"
    given = parameters((1, map_arrays(ptx.Memory().put, arguments)))
    sizes = re.findall(rf"\.param \.[a-z](\d+)[^,)]* {launch.ENTRY}_param", ptx_of(name))
    assert [8 * value.itemsize for value in given] == list(map(int, sizes))


def test_a_spill_fails_the_inspection(monkeypatch, capsys):
    import inspect_kernels

    cramped = ptx_of("smith_waterman_packed").replace(".minnctapersm 4", ".minnctapersm 12")
    monkeypatch.setattr(inspect_kernels, "launches_for", lambda _: dict([LAUNCHES["smith_waterman_packed"]]))
    monkeypatch.setattr(inspect_kernels, "ptx_of", lambda *_: cramped)
    assert inspect_kernels.main(["--cards", "80"]) == 1
    assert "spills on sm_80" in capsys.readouterr().err


class Interpreted(EmulatedDevice):
    """The emulator never sees the primitives' PTX, the copying to shared memory, or the parameters. This does."""

    def launch(self, kernel, count, arguments):
        copies = map_arrays(np.copy, arguments)
        memory, threads = ptx.Memory(), launch.block_size(kernel)
        values = parameters((count, map_arrays(memory.put, arguments)))
        grid, shared = launch.grid_size(kernel, count), getattr(kernel, "shared_bytes", 0)
        events = ptx.run(ptx_of(kernel.__name__), grid, threads, values, memory, shared)
        if kernel is neighbour_scan.SCAN:
            assert events == emulate(kernel, count, copies).sum(axis=0).tolist(), "the model would miscount"


@pytest.mark.parametrize("kernels", ["packed", "dpx", "portable"])
def test_the_ptx_of_smith_waterman_gives_the_right_answers(kernels):
    rng, device = random.Random(1), Interpreted()
    queries = [protein(rng, 140), protein(rng, 20)]
    subjects = [relative(rng, queries[0][105:], gapped=0.1) for _ in range(4)] + [protein(rng, 9), queries[1]]
    device.capability, device.portable = SM_90 if kernels == "dpx" else SM_80, kernels == "portable"
    with seat_on(device) as seat:
        found = DevicePairScorer(profile(queries, SCORES), 11, 1).all_pairs(seat, sequences(subjects)).tolist()
    assert found == [[best_local(q, s, SCORES.tolist(), Gaps(11, 1, 0))[0] for s in subjects] for q in queries]


@pytest.mark.parametrize("name", ["DNA seeding", "counting", "gapped extension"])
def test_the_ptx_gives_the_known_answers(name):
    with seat_on(Interpreted()) as seat:
        assert CASES[name](seat)


@pytest.mark.parametrize("scan", ["words", "gapless", "portable"])
def test_the_ptx_of_the_protein_chain_gives_the_emulators_hits(scan):
    """The word scan has two tiles, and meets crowded diagonals. Some families are restricted, and then redone."""

    def chain(device):
        with seat_on(device) as seat:
            seeder = DeviceSeeder(contexts, seeding, [scan])
            seeds = seeder.replay(seat, seeder.scan(seat, subjects), subjects)
            gapped = DeviceGappedScorer(contexts, rules).score(seat, seeds, subjects) if scan == "words" else None
            return sorted(seeds.fetch().tolist()), gapped and (by_score(gapped[0]).tolist(), gapped[1])

    rng = random.Random(1)
    queries = [protein(rng, 1600 if scan == "words" else 670), protein(rng, 70) + protein(rng, 4) * 5]
    contexts, limits = profile(queries, SCORES), np.full((4, 2), [[30], [16], [48], [36]], np.int32)
    subjects = sequences([relative(rng, queries[1], gapped=0.02), protein(rng, 70)])
    seeding = Seeding(make_words(BLOSUM62, 3, 11).table, *limits[:2], 3, 11, 40)
    rules = GappedRules(Gaps(11, 1, 24), *limits[2:], 1)
    expected = chain(EmulatedDevice())
    assert len(expected[0]) > 3
    assert chain(Interpreted()) == expected


def test_a_card_that_ptxas_does_not_know_gets_ptx():
    from gpublast.kernels.cuda.compile import code_for

    kernel, arguments = LAUNCHES["merge_runs"]
    codes = [code_for(kernel, launch.type_of(arguments), card) for card in ((10, 0), (12, 0), (25, 0))]
    assert [code.startswith(b"\x7fELF") for code in codes] == [True, True, False]
    assert b".target sm_90\n" in codes[-1]


def test_the_toolkit_is_found_beside_the_remains_of_a_package(monkeypatch, tmp_path):
    from gpublast.kernels.cuda.compile import tool

    expected = tool("ptxas"), launch._toolkit()
    (tmp_path / "gone-1.0.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    assert (tool("ptxas"), launch._toolkit.__wrapped__()) == expected


def test_cpu_kernels_still_compile_after_a_cuda_one():
    script = """
import numba, numpy as np
from gpublast.kernels.cuda import compile, launch, sort
rows = np.empty((0, 2), np.int32)
compile.to_ptx(sort.merge_runs, launch.type_of((rows, rows, 1, rows)), (8, 0))
assert numba.njit(lambda x: np.float64(x).view(np.int64))(0.0) == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_other_processes_compile_what_is_missing_unless_they_are_stopped(monkeypatch, tmp_path):
    from gpublast.kernels.cuda import compile

    monkeypatch.setenv("GPUBLAST_CACHE", str(tmp_path))
    monkeypatch.setattr(launch, "cache_folder", launch.cache_folder.__wrapped__)
    monkeypatch.setattr(compiling, "launches_for", lambda *_: dict(map(LAUNCHES.get, ["merge_runs", "aim_seeds"])))
    monkeypatch.setattr(compile, "code_for", None)
    (stop := threading.Event()).set()
    with pytest.raises(Unseated):
        compiling.compile_missing(SM_80, stop=stop)
    assert not list(tmp_path.rglob("*.cubin"))
    assert compiling.compile_missing(SM_80) == len(list(tmp_path.rglob("*.cubin"))) == 2


def test_machine_code_is_cached_mended_and_launched_through_cupy(monkeypatch, tmp_path):
    from gpublast.kernels.cuda import compile

    def raw_module(*, path):
        with open(path, "rb") as file:
            loaded.append(file.read())
        return types.SimpleNamespace(get_function={launch.ENTRY: function}.get)

    def start(arguments):
        launch.launch(kernel, 129, map_arrays(ptx.Memory().put, arguments), 5)

    (kernel, arguments), loaded, calls = LAUNCHES["replay_stretch"], [], []
    function = types.SimpleNamespace(kernel=types.SimpleNamespace(ptr=7))
    monkeypatch.setattr(launch.driver, "start", lambda *call: calls.append(call))
    device = types.SimpleNamespace(id=0, compute_capability="80")
    cupy = types.SimpleNamespace(RawModule=raw_module, cuda=types.SimpleNamespace(Device=lambda: device))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(launch, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(launch, "_functions", {})
    monkeypatch.setattr(compile, "to_ptx", compiler := mock.Mock(return_value=ptx_of("replay_stretch")))
    for device.id in (0, 0, 1):
        start(arguments)
    assert (compiler.call_count, len(loaded), loaded[0][:4]) == (1, 2, b"\x7fELF")
    assert [(*call[:2], call[2][:8], *call[3:]) for call in calls] == [
        (7, (2, 128, 0), np.int64(129).tobytes(), True, 5)
    ] * 3
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    assert (launch.compile_kernel(kernel, arguments, SM_80), compiler.call_count) == (loaded[0], 2)
    with pytest.raises(TypeError, match="other types"):
        start((arguments[0].astype(np.int64), *arguments[1:]))
