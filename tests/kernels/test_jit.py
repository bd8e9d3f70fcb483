"""The kernel cache, with copies of its modules beside two tiny kernel files. Each run is a new process."""

import os
import pkgutil
import shutil
import subprocess
import sys
import time
from unittest import mock

import llvmlite.binding
import numba
import numpy as np
import pytest

from gpublast.blast.search_statistics import SearchStatistics
from gpublast.kernels import cache, cpu, jit

pytestmark = pytest.mark.thorough

KERNEL = """
import logging, os, sys
import gpublast.kernels
gpublast.kernels.__path__ = [os.path.dirname(__file__)]
from gpublast.kernels import cache, jit
from gpublast.kernels.callee import factor

@jit.kernel
def scale(x):
    return factor() * x

logging.basicConfig(level=logging.INFO, format="%(message)s")
cache.cpu_features()
print(scale(21))
if "TELL_OF_NUMBA" in os.environ:
    print("numba" in sys.modules)
"""
CALLEE = """
from gpublast.kernels import jit

@jit.step
def factor():
    return 2
"""
COMPILING = "compiling kernels for this processor; later runs load them from the cache\n"


def start(folder, **environment):
    environment = {**os.environ, "GPUBLAST_CACHE": folder / "cache", "PYTHONDONTWRITEBYTECODE": "1", **environment}
    command = [sys.executable, folder / "source" / "scale.py"]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def run(folder, **environment):
    return start(folder, **environment).communicate()


@pytest.fixture(scope="module")
def first_runs(tmp_path_factory):
    """A folder in which three processes began at once with no cache, and what each of them said."""
    folder = tmp_path_factory.mktemp("jit")
    (folder / "source").mkdir()
    for module in (jit, cache, jit.machine_code):
        shutil.copy(module.__file__, folder / "source")
    (folder / "source" / "scale.py").write_text(KERNEL)
    (folder / "source" / "callee.py").write_text(CALLEE)
    processes = [start(folder) for _ in range(3)]
    return folder, [process.communicate() for process in processes]


@pytest.fixture
def warm(first_runs, tmp_path):
    return shutil.copytree(first_runs[0], tmp_path / "copy")


def test_one_process_compiles_and_the_others_load_its_result(first_runs):
    assert sorted(first_runs[1]) == [("42\n", ""), ("42\n", ""), ("42\n", COMPILING)]


def test_a_cache_that_cannot_be_locked_is_still_read(warm):
    """This stands for a read-only cache, since permissions do not bind root."""
    (lock,) = warm.glob("cache/*/*.lock")
    lock.unlink()
    lock.mkdir()
    assert run(warm) == ("42\n", "")


@pytest.mark.parametrize(("name", "message"), [("*.kernel", COMPILING), ("features", "")], ids=["code", "features"])
def test_a_damaged_file_is_replaced_and_then_numba_is_not_needed(warm, name, message):
    (file,) = warm.glob(f"cache/*/{name}")
    file.write_bytes(b"?" + file.read_bytes()[1:])
    assert [run(warm, TELL_OF_NUMBA="") for _ in range(2)] == [("42\nTrue\n", message), ("42\nFalse\n", "")]


def test_importing_the_cpu_kernels_does_not_import_numba():
    cache.cpu_features()
    names = [module.name for module in pkgutil.walk_packages(cpu.__path__, f"{cpu.__name__}.")]
    assert len(names) > 80
    subprocess.run(
        [sys.executable, "-c", f"import sys, {', '.join(names)}; assert 'numba' not in sys.modules"], check=True
    )


def test_arguments_of_another_kind_get_other_code():
    @jit.kernel
    def corner(pair):
        return pair[0][0, 1] + pair[1]

    table = np.arange(12).reshape(3, 4)
    for array in (table, table.T, table[:, ::2], table.astype(np.int8), table / 2):
        assert corner((array, 1)) == array[0, 1] + 1
    assert corner((table, 0.5)) == 1.5
    assert corner((table[:1], 2)) == 3
    assert len(corner.loaded) == 6


def test_only_a_change_in_what_a_kernel_imports_compiles_it_again(warm):
    (warm / "source" / "other.py").write_text(CALLEE)
    assert run(warm) == ("42\n", "")
    (warm / "source" / "callee.py").write_text(CALLEE.replace("2", "3"))
    assert run(warm) == ("63\n", COMPILING)


def test_with_nowhere_to_write_it_runs_and_says_what_to_set(warm):
    (warm / "file").touch()
    (warm / f"gpublast-{os.getuid()}").touch()
    out, err = run(warm, GPUBLAST_CACHE=warm / "file" / "cache", TMPDIR=warm)
    assert out == "42\n"
    assert err.startswith(f"{COMPILING}cannot cache kernels in {warm / 'file' / 'cache'}")
    assert err.endswith("set GPUBLAST_CACHE\n")


@pytest.fixture
def choose_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUBLAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return cache.cache_folder.__wrapped__


def test_where_the_cache_goes(choose_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("HOME", str(tmp_path))
    assert choose_folder().parent == tmp_path / "cache"
    monkeypatch.delenv("GPUBLAST_CACHE")
    assert choose_folder().parent == tmp_path / "xdg" / "gpublast"
    monkeypatch.delenv("XDG_CACHE_HOME")
    assert choose_folder().parent == tmp_path / ".cache" / "gpublast"


def test_an_unwritable_place_gives_way_to_a_private_temporary_one(choose_folder, tmp_path):
    (tmp_path / "cache").touch()
    folder = choose_folder()
    assert folder.is_dir()
    assert folder.parent == tmp_path / f"gpublast-{os.getuid()}"
    assert folder.parent.stat().st_mode & 0o777 == 0o700


def test_another_users_temporary_folder_is_not_trusted(choose_folder, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert choose_folder().parent == tmp_path / "cache"


def test_each_processor_has_its_own_folder(choose_folder, monkeypatch):
    folders = {choose_folder()}
    for setting in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK"):
        monkeypatch.setenv(f"NUMBA_{setting}", "another")
        folders.add(choose_folder())
    assert len(folders) == 5


@pytest.mark.parametrize(
    ("machine", "listed", "avx", "expected"),
    [
        pytest.param("x86_64", {"ssse3": True, "avx2": True, "avx512bw": False}, True, {"ssse3", "avx2"}, id="usual"),
        pytest.param("x86_64", {"ssse3": True, "avx2": True, "avx512bw": True}, False, {"ssse3"}, id="AVX turned off"),
        pytest.param("ppc64le", RuntimeError(), True, set(), id="unreadable"),
        pytest.param("arm64", RuntimeError(), True, {"neon"}, id="unreadable ARM"),
        pytest.param("aarch64", {"sve": False}, True, {"neon"}, id="NEON not listed"),
    ],
)
def test_features_are_those_that_numba_compiles_for(monkeypatch, machine, listed, avx, expected):
    answer = llvmlite.binding.FeatureMap(listed) if isinstance(listed, dict) else listed
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", mock.Mock(side_effect=[answer]))
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    monkeypatch.setattr(numba.config, "ENABLE_AVX", avx)
    assert set(cache._numbas_features().split()) == expected


def test_a_stage_is_not_charged_for_loading_its_kernels(monkeypatch):
    clock = iter([0, 1, 3, 6, 10, 15])  # the stage starts; loading starts, starts again within itself, and ends
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    monkeypatch.setattr(jit._loading, "seconds", 0)
    tally = SearchStatistics()
    with tally.timing("scan"), jit.loading(), jit.loading():
        pass
    monkeypatch.undo()
    assert (tally.seconds["scan"], tally.seconds["loading"]) == (6, 9)
