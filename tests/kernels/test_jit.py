"""The kernel cache, with copies of its modules beside two tiny kernel files. Each run is a new process."""

import os
import pkgutil
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from gpublast.blast.search_statistics import SearchStatistics
from gpublast.kernels import (
    cache,
    cache_pruning,
    cpu,
    instruction_sets,
    jit,
    linking,
    machine_code,
    object_files,
    pipeline,
)

pytestmark = pytest.mark.thorough

KERNEL = """
import logging, os, sys
import gpublast.kernels, llvmlite
llvmlite.__version__ = os.environ.get("LLVMLITE", llvmlite.__version__)
gpublast.kernels.__path__ = [os.path.dirname(__file__)]
from gpublast.kernels import jit
from gpublast.kernels.callee import factor

@jit.kernel
def scale(x):
    return factor() * x

logging.basicConfig(level=logging.INFO, format="%(message)s")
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
    for module in (jit, cache, cache_pruning, instruction_sets, pipeline, linking, machine_code, object_files):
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


def test_a_damaged_file_is_replaced_and_then_numba_is_not_needed(warm):
    (file,) = warm.glob("cache/*/*.kernel")
    file.write_bytes(b"?" + file.read_bytes()[1:])
    assert [run(warm, TELL_OF_NUMBA="") for _ in range(2)] == [("42\nTrue\n", COMPILING), ("42\nFalse\n", "")]


def test_a_wheels_kernels_need_no_cache_but_are_passed_over_by_another_compiler(warm):
    (warm / "cache").rename(warm / "source" / cache.SHIPPED.name)
    assert run(warm, TELL_OF_NUMBA="") == ("42\nFalse\n", "")
    assert not (warm / "cache").exists()
    assert run(warm, LLVMLITE="0.99.0") == ("42\n", COMPILING)


def test_importing_the_cpu_kernels_does_not_import_numba():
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


def test_each_instruction_set_python_and_numba_has_its_own_folder(monkeypatch, tmp_path):
    name = cache.folder_name.__wrapped__
    sets = instruction_sets.platform_sets()
    names = [name(each) for each in sets]
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "another")
    names.append(name(sets[0]))
    monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-399")
    names.append(name(sets[0]))
    (tmp_path / "_version.py").write_text("another")
    monkeypatch.setattr(cache, "numba_folder", lambda: str(tmp_path))
    names.append(name(sets[0]))
    assert len(set(names)) == len(sets) + 3


def test_a_stage_is_not_charged_for_loading_its_kernels(monkeypatch):
    clock = iter([0, 1, 3, 6, 10, 15])  # the stage starts; loading starts, starts again within itself, and ends
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    monkeypatch.setattr(jit._loading, "seconds", 0)
    tally = SearchStatistics()
    with tally.timing("scan"), jit.loading(), jit.loading():
        pass
    monkeypatch.undo()
    assert (tally.seconds["scan"], tally.seconds["loading"]) == (6, 9)


def test_a_user_with_no_home_keeps_no_kernels_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GPUBLAST_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr("os.path.expanduser", lambda path: path)
    monkeypatch.setattr("pathlib.Path.mkdir", lambda *_, **__: None)
    assert cache.cache_folder.__wrapped__().is_absolute()
