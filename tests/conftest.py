import io
import os
import sys
from typing import NamedTuple

import pytest

import gpublast
import gpublast.cli
from helpers import PROTEINS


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
        for seeding in ("seeders.NeighbourhoodSeeding", "profiles._IteratedSeeding"):
            monkeypatch.setattr(f"gpublast.pipeline.{seeding}.batch_size", (100_000, queries))
        monkeypatch.setattr("gpublast.pipeline.word_seeder._BATCH_QUERIES", queries)
        monkeypatch.setattr("gpublast.pipeline.portions._ROUND_COLUMNS", round_columns)
        monkeypatch.setattr("gpublast.pipeline.slices._LONG_TRANSLATED", 1000)

    return shrink
