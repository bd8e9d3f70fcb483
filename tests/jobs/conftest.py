import pytest

from gpublast.blast.stages import preliminary_units
from gpublast.jobs import journal


@pytest.fixture
def small_steps(monkeypatch, small_batches):
    """Several batches, units and rounds from small inputs, and a checkpoint at every step."""
    small_batches(queries=5, round_columns=5000)
    monkeypatch.setattr(preliminary_units, "_LEAST_SHARE", 10**9)
    monkeypatch.setattr(journal, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(journal, "_SECONDS_FOR_EACH_SPENT", 0)
    monkeypatch.setattr(journal.os, "fsync", lambda _: None)


@pytest.fixture
def stop_after(monkeypatch, small_steps):
    """Make every run stop, as if by Ctrl-C, just before the checkpoint after so many."""
    real, steps = journal.Journal.checkpoint, {}

    def checkpoint(self, state):
        steps[self] = steps.get(self, 0) + 1
        if steps[self] > steps["most"]:
            raise KeyboardInterrupt
        real(self, state)

    monkeypatch.setattr(journal.Journal, "checkpoint", checkpoint)
    return lambda most: steps.update(most=most)
