"""The check of pipelines fails when it should."""

import os

import pytest

import clients
from client_recipes import CLIENTS, Client


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Compare two shell commands, of which the second stands for the run under gpublast."""
    monkeypatch.setattr(clients, "_GPUBLAST", ["sh", "-c", 'shift; OURS=1 "$@"'])
    monkeypatch.setattr(clients, "_cpu_seconds", float)  # it would wait for other tests' processes

    def compare(theirs, ours):
        script = f'if [ "$OURS" ]; then {ours}; else {theirs}; fi > out'
        monkeypatch.setitem(CLIENTS, "toy", Client({}, lambda _: None, script, ["out"], ()))
        return clients._compare("toy", tmp_path, os.environ["PATH"], 1)

    return compare


@pytest.mark.parametrize("ours", ["echo a,b; echo d", "echo c; echo a,b", "echo b,a; echo c"])
def test_another_line_or_order_fails(compare, capsys, ours):
    assert not compare("echo a,b; echo c", ours)
    assert "DIFFERENT: out" in capsys.readouterr().out


def test_a_slower_run_fails(compare, capsys):
    assert not compare("echo a", "sleep 1; echo a")
    assert "the same, SLOWER" in capsys.readouterr().out


def test_the_same_results_sooner_pass(compare):
    assert compare("sleep 1; echo a", "echo a")


def test_empty_results_fail(compare):
    with pytest.raises(SystemExit, match="failed in"):
        compare("true", "true")
