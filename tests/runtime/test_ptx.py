"""What is compiled for a GPU, and how it is started. No driver is needed."""

import functools
import importlib
import os
import random
import re
import sys
import types
from unittest import mock

import numpy as np
import pytest

from gpublast.kernels.cuda import launch
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.layout import Gaps
from gpublast.runtime.device_scorer import DevicePairScorer
from gpublast.runtime.gpu.devices import map_arrays
from gpublast.runtime.gpu.emulated_device import EmulatedDevice
from gpublast.runtime.gpu.known_answers import CASES
from gpublast.runtime.launches import launches_for
from gpublast.runtime.gpu.streams import Stream
from gpublast.runtime.units import Unit
from gpublast.scoring.matrices import load_matrix
from oracles import ptx
from oracles.inputs import profile, protein, relative, sequences
from oracles.local import best_local
from oracles.searches import reports

pytestmark = pytest.mark.thorough

(importlib.import_module if os.environ.get("CI") else pytest.importorskip)("numba_cuda")

SM_80, SCORES = (8, 0), load_matrix("BLOSUM62").scores
NAMES = ["gapless_packed", "gapless_portable", "smith_waterman_packed", "smith_waterman_portable"]
NAMES += ["scan_neighbours", "replay_diagonal", "scan_sample", "replay_words"]
NAMES += ["count_pattern_bases", "count_pattern_tree", "count_pattern_rrr"]


@functools.cache
def known_launches():
    return {kernel.__name__: (kernel, arguments) for kernel, arguments in launches_for(SM_80).items()}


@functools.cache
def ptx_of(name):
    from gpublast.kernels.cuda.compile import to_ptx

    kernel, arguments = known_launches()[name]
    return to_ptx(kernel, launch.type_of(arguments), SM_80)


def test_searches_launch_only_what_the_known_answers_compile():
    with mock.patch.object(EmulatedDevice, "launch", autospec=True, side_effect=EmulatedDevice.launch) as launched:
        reports("emulated")
    assert sorted(known_launches()) == sorted(NAMES)
    for _, kernel, _, arguments in (call.args for call in launched.call_args_list):
        assert launch.type_of(arguments) == launch.type_of(known_launches()[kernel.__name__][1]), kernel.__name__


@pytest.mark.parametrize("name", NAMES)
def test_a_kernel_meets_its_bars_and_takes_the_parameters_that_it_is_given(name):
    import inspect_kernels

    kernel, arguments = known_launches()[name]
    facts = inspect_kernels.inspect(kernel, ptx_of(name), 80)
    assert (facts.problem, facts.registers > 20, bool(facts.cells)) == (None, True, isinstance(kernel, WarpKernel))
    if most := {"gapless_packed": 2, "smith_waterman_packed": 8}.get(name):
        assert most / 2 < len(facts.loop) / facts.cells <= most
    assert "atom." in ptx_of(name) or name.startswith(("smith", "count")), "threads would race for rows of the output"
    given = launch.parameters((1, map_arrays(ptx.Memory().put, arguments)))
    sizes = re.findall(rf"\.param \.[a-z](\d+)[^,)]* {launch.ENTRY}_param", ptx_of(name))
    assert [8 * value.itemsize for value in given] == list(map(int, sizes))


def test_a_spill_fails_the_inspection(monkeypatch, capsys):
    import inspect_kernels

    cramped = ptx_of("smith_waterman_packed").replace(".minnctapersm 4", ".minnctapersm 12")
    monkeypatch.setattr(inspect_kernels, "launches_for", lambda _: dict([known_launches()["smith_waterman_packed"]]))
    monkeypatch.setattr(inspect_kernels, "to_ptx", lambda *_: cramped)
    assert inspect_kernels.main(["--cards", "80"]) == 1
    assert "spills on sm_80" in capsys.readouterr().err


class Interpreted(EmulatedDevice):
    def launch(self, kernel, count, arguments):
        memory, threads = ptx.Memory(), launch.block_size(kernel)
        values = list(launch.parameters((count, map_arrays(memory.put, arguments))))
        ptx.run(ptx_of(kernel.__name__), launch.grid_size(kernel, count), threads, values, memory)


@pytest.mark.parametrize("portable", [False, True], ids=["packed", "portable"])
def test_the_ptx_itself_gives_the_right_answers(portable):
    """The emulator never sees the primitives' PTX, the copying to shared memory, or the parameters. This does."""
    rng, device = random.Random(1), Interpreted()
    queries = [protein(rng, 140), protein(rng, 20)]
    subjects = [relative(rng, queries[0][105:], gapped=0.1) for _ in range(4)] + [protein(rng, 9), queries[1]]
    contexts, letters, device.portable = profile(queries, SCORES), sequences(subjects), portable
    with Stream(device).serving(Unit()) as stream:
        assert CASES["protein seeding"](stream)
        assert portable or CASES["DNA seeding"](stream)
        assert portable or CASES["counting"](stream)
        found = DevicePairScorer(contexts, 11, 1).all_pairs(stream, letters).tolist()
    assert found == [[best_local(q, s, SCORES.tolist(), Gaps(11, 1, 0))[0] for s in subjects] for q in queries]


def test_machine_code_is_cached_mended_and_launched_through_cupy(monkeypatch, tmp_path):
    from gpublast.kernels.cuda import compile

    def raw_module(*, path):
        with open(path, "rb") as file:
            loaded.append(file.read())
        return types.SimpleNamespace(get_function={launch.ENTRY: lambda *call: calls.append(call)}.get)

    def start(arguments):
        launch.launch(kernel, 129, map_arrays(ptx.Memory().put, arguments))

    (kernel, arguments), loaded, calls = known_launches()["replay_diagonal"], [], []
    device = types.SimpleNamespace(id=0, compute_capability="80")
    cupy = types.SimpleNamespace(RawModule=raw_module, cuda=types.SimpleNamespace(Device=lambda: device))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(launch, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(launch, "_functions", {})
    monkeypatch.setattr(compile, "to_ptx", compiler := mock.Mock(return_value=ptx_of("replay_diagonal")))
    for device.id in (0, 0, 1):
        start(arguments)
    assert (compiler.call_count, len(loaded), loaded[0][:4]) == (1, 2, b"\x7fELF")
    assert [call[:2] for call in calls] == [((2,), (128,))] * 3
    assert all(isinstance(value, np.generic) for value in calls[0][2])
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    assert (launch.compile_kernel(kernel, arguments, SM_80), compiler.call_count) == (loaded[0], 2)
    with pytest.raises(TypeError, match="other types"):
        start((arguments[0].astype(np.int64), *arguments[1:]))
