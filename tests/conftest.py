import io
import os
import pkgutil
import subprocess
import sys
from types import ModuleType
from typing import NamedTuple

import pytest

import gpublast
import gpublast.cli
from gpublast.execution.limits import compiling_processes
from gpublast.kernels.ahead.side_by_side import compile_all
from gpublast.kernels.jit import Deferred
from helpers import PROTEINS, ROOT

_USE_AN_EMULATED_DEVICE = """
from gpublast.execution.gpu.emulated_device import EmulatedDevice
from gpublast.execution.gpu.first_use import wrong_answers
wrong_answers(EmulatedDevice())
"""


def pytest_configure():
    """Collect garbage and free memory as the command does, which is faster. Workers inherit its environment too."""
    gpublast.cli.tune_process()


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Fill the cache before the workers start, or they would wait for each other to compile the same kernels."""
    if session.config.getoption("numprocesses", None):
        with subprocess.Popen([sys.executable, "-c", _USE_AN_EMULATED_DEVICE], cwd=ROOT):
            compile_all(compiling_processes())


class Done(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, code, *words):
        """Check for this exit code, no results, and a last line of error that holds these words."""
        assert (self.code, self.out) == (code, ""), self.err
        assert "Traceback" not in self.err
        error = self.err.splitlines()[-1]
        assert error.startswith("gpublast: error: ")
        for word in words:
            assert str(word) in error


@pytest.fixture
def monkeypatch(monkeypatch):
    """A kernel keeps the constants that it was compiled with, in the cache too, so no test may change one."""
    patch = monkeypatch.setattr

    def checked(*arguments, **options):
        target, name = arguments[:2]
        if isinstance(target, str):
            path, _, name = target.rpartition(".")
            target = pkgutil.resolve_name(path)
        if isinstance(target, ModuleType) and isinstance(getattr(target, name, None), int | float):
            compiled = (each.py_func for each in vars(target).values() if isinstance(each, Deferred))
            readers = [f.__name__ for f in compiled if f.__globals__ is vars(target) and name in f.__code__.co_names]
            assert not readers, f"{name} is compiled into {readers}"
        patch(*arguments, **options)

    monkeypatch.setattr = checked
    return monkeypatch


@pytest.fixture
def cli(capsysbinary, monkeypatch, tmp_path):
    """Run a command line in this process, in the test's own empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        capsysbinary.readouterr()
        code = gpublast.cli.run([str(argument) for argument in arguments])
        return Done(code, *map(os.fsdecode, capsysbinary.readouterr()))

    return run


@pytest.fixture(scope="session")
def example_db(tmp_path_factory):
    """The name of a database of the bundled proteins. Tests must not change it."""
    name = tmp_path_factory.mktemp("example") / "proteins"
    gpublast.format_database(PROTEINS, out=name)
    return name


@pytest.fixture
def small_batches(monkeypatch):
    """Call it to get several batches and rounds from a small input, and a unit for each frame of a longer subject."""

    def shrink(queries, round_columns):
        for seeding in ("stages.seeding.seeders.NeighbourhoodSeeding", "programs.psi_plan._IteratedSeeding"):
            monkeypatch.setattr(f"gpublast.blast.{seeding}.batch_size", (100_000, queries))
        monkeypatch.setattr("gpublast.blast.stages.seeding.word_seeder._BATCH_QUERIES", queries)
        monkeypatch.setattr("gpublast.blast.stages.traceback_units._BLOCK_COLUMNS", round_columns)
        monkeypatch.setattr("gpublast.blast.subject_ranges._LONG_TRANSLATED", 1000)

    return shrink
