"""Whole searches on a real GPU give the CPU's bytes, and BLAST+'s."""

import pytest

from gpublast.execution.gpu import streams
from helpers import CASES, without_date
from oracles.devices import backend_for
from oracles.searches import reports

pytestmark = pytest.mark.gpu


@pytest.fixture
def gpu():
    return backend_for("cuda")


@pytest.mark.parametrize("limits", [{}, {"_MOST_HIT_BYTES": 64}, {"_MOST_STAGING": 4096}], ids=str)
def test_the_cpus_output(gpu, cpu_reports, monkeypatch, caplog, limits):
    for name, value in limits.items():
        monkeypatch.setattr(streams, name, value)
    assert reports(gpu) == cpu_reports
    assert "failed" not in caplog.text


@pytest.mark.parametrize("name", ["example-table", "long", "blastx", "tblastn", "psi", "megablast", "blastn"])
def test_blasts_output(gpu, cli, tmp_path, name):
    cli(*CASES[name].format_command())
    done = cli(*CASES[name].search_command(), "--backend", gpu, "--stats", "stats.json")
    assert without_date(done.out) == CASES[name].expected.read_text()
    assert '"cpu": 0' in (tmp_path / "stats.json").read_text()
