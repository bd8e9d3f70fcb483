"""Choosing an instruction set, compiling kernels before they are called, and pruning the cache."""

import fcntl
import json
import os
import time
from unittest import mock

import llvmlite.binding
import numpy as np
import pytest

from gpublast.blast.programs.registry import PROGRAMS
from gpublast.kernels import cache, instruction_sets, jit
from gpublast.kernels.ahead import listing, processes, side_by_side
from gpublast.kernels.cache_pruning import UNUSED_SECONDS, prune
from gpublast.kernels.common.fm_search import RRR
from gpublast.kernels.cpu.fm.fm_transform import table_kernel
from gpublast.kernels.layout import HSP, Sequences

NEHALEM = "sse2 sse3 ssse3 sse4.1 sse4.2 popcnt cx16 sahf"
HASWELL = f"{NEHALEM} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
SKYLAKE = f"{HASWELL} avx512f avx512bw avx512cd avx512dq avx512vl"
ICE_LAKE = f"{SKYLAKE} avx512vbmi avx512vbmi2 avx512bitalg avx512vpopcntdq gfni"
DIGEST = "0123456789abcdef"


@pytest.mark.parametrize(
    ("machine", "features", "environment", "expected"),
    [
        ("x86_64", "sse2 sse3 ssse3", {}, "sse2"),
        ("x86_64", f"{NEHALEM} avx", {}, "sse4"),
        ("x86_64", HASWELL, {}, "avx2"),
        ("x86_64", f"{HASWELL} sse4a sha", {}, "avx2"),
        ("x86_64", f"{HASWELL} avx512f avx512cd", {}, "avx2"),
        ("x86_64", HASWELL.replace("bmi2", ""), {}, "sse4"),
        ("x86_64", SKYLAKE, {}, "avx512"),
        ("x86_64", ICE_LAKE, {}, "avx512vbmi"),
        ("x86_64", ICE_LAKE, {"NUMBA_ENABLE_AVX": "0"}, "sse4"),
        ("x86_64", ICE_LAKE, {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}, "sse2"),
        ("x86_64", ICE_LAKE, {"NUMBA_CPU_NAME": "generic"}, "custom"),
        ("x86_64", None, {}, "sse2"),
        ("arm64", None, {}, "neon"),
        ("aarch64", "sve", {}, "neon"),
        ("ppc64le", None, {}, "generic"),
    ],
)
def test_a_processor_gets_the_best_set_that_it_has_whole(monkeypatch, machine, features, environment, expected):
    listed = dict.fromkeys(ICE_LAKE.split(), False) | dict.fromkeys((features or "").split(), True)
    as_numpy = {instruction_sets._NUMPYS_NAMES.get(name, name.upper()): has for name, has in listed.items()}
    monkeypatch.setattr(instruction_sets, "__cpu_features__", as_numpy)
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr(os, "environ", environment)
    assert instruction_sets.instruction_set.__wrapped__().name == expected


def test_numpy_and_llvm_agree_on_this_processors_features():
    features = instruction_sets._switched_on(instruction_sets.platform_sets()[-1].features) - {"neon"}
    has = llvmlite.binding.get_host_cpu_features()
    assert {name for name in features if instruction_sets._is_present(name)} == {name for name in features if has[name]}


def test_a_listed_call_has_the_real_ones_file_and_a_stale_entry_is_passed_over(monkeypatch, tmp_path):
    table = np.zeros((3, 5), np.int16)
    pair = Sequences(np.frombuffer(b"ab", np.uint8), np.arange(2))
    arguments = table, table.T, table[:, ::2], np.zeros(2, HSP), np.zeros(1, HSP)[0], (pair, 1, 0.5), True, np.int8(1)
    call = listing.Call(table_kernel(RRR), arguments)
    entry = listing.describe(call, types := {}) | {"tasks": ["blastp"]}
    stale = entry | {"kernel": "gpublast.kernels.cpu.gone:kernel"}
    monkeypatch.setattr(listing, "LIST", tmp_path / "kernels.json")
    listing.LIST.write_text(json.dumps({"kernels": [stale, entry], "types": types}))
    assert [each.file_name for each in listing.listed_calls("blastp")] == [call.file_name]
    assert not list(listing.listed_calls("blastn"))


def test_every_task_has_its_kernels_listed():
    listed = {task for entry in json.loads(listing.LIST.read_text())["kernels"] for task in entry["tasks"]}
    assert listed == {task for program in PROGRAMS.values() for task in program.task_names}


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The names of the kernels that are compiled into an empty cache, by a stand-in for numba."""
    names = []
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "none")
    monkeypatch.setattr(jit.Kernel, "declared", lambda kernel: kernel.__name__)
    monkeypatch.setattr(jit.machine_code, "compile_for", lambda name, _: names.append(name) or name.encode())
    monkeypatch.setattr(side_by_side, "_begun", {})
    return names


def test_a_task_is_shared_out_once_and_a_kernel_that_another_process_has_taken_is_left(compiled, monkeypatch, tmp_path):
    monkeypatch.setattr(side_by_side, "start_module", start := mock.MagicMock())
    taken, *others = listing.listed_calls("blastp")
    with (tmp_path / taken.file_name).with_suffix(".lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for job in side_by_side.share_out("blastp", 3) + side_by_side.share_out("blastp", 3):
            job()
    assert compiled == [call.kernel.__name__ for call in others]
    assert [call.args[1:] for call in start.call_args_list] == [("blastp",)] * 2
    side_by_side.compile_all(1)
    assert len(compiled) == len(list(listing.listed_calls())) == len(list(tmp_path.glob("*.kernel")))


def test_a_compiling_process_ends_with_its_parent(tmp_path, monkeypatch):
    script = f"import time, {processes.__name__} as p\np.end_with_parent()\ntime.sleep(600)\nraise SystemExit(1)"
    (tmp_path / "sleeper.py").write_text(script)
    monkeypatch.syspath_prepend(tmp_path)
    process = processes.start_module("sleeper")
    process.stdin.close()
    assert process.wait() == 0


def make_old(*paths):
    for path in paths:
        os.utime(path, (time.time() - UNUSED_SECONDS - 60,) * 2)


def test_pruning_removes_only_what_is_unused_and_outdated(tmp_path, monkeypatch):
    own, other, abandoned = (tmp_path / f"kernels-{digit * 16}" for digit in "abc")
    read = other / f"sort-{DIGEST}.kernel"
    new = [own / f"scan-{'f' * 16}.kernel", other / f"scan-{DIGEST}.kernel"]
    kept = [own / f"only-{DIGEST}.kernel", read, other / "notes.txt", tmp_path / "mine" / f"scan-{DIGEST}.kernel"]
    gone = [own / f"scan-{DIGEST}.{end}" for end in ("kernel", "lock", "kernel.12.34")]
    gone += [other / f"only-{DIGEST}.cubin", abandoned / f"scan-{DIGEST}.kernel", abandoned / "features"]
    for path in new + kept + gone:
        path.parent.mkdir(exist_ok=True)
        cache.write_whole(path, b"code")
    (tmp_path / f"kernels-{'d' * 16}").symlink_to("mine")
    make_old(*kept, *gone, abandoned)
    assert cache.read_whole(read) == b"code"
    assert read.stat().st_mtime > time.time() - UNUSED_SECONDS

    with monkeypatch.context() as patch:
        patch.setattr(os, "getuid", lambda: read.stat().st_uid + 1)
        prune(own)
    assert all(path.exists() for path in gone), "they are another user's"
    prune(own)
    assert [path for path in new + kept + gone if path.exists()] == new + kept
    assert not abandoned.exists()
