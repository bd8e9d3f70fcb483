import pytest

from gpublast.jobs import journal
from gpublast.pipeline import run, seeders, slices, word_seeder


@pytest.fixture
def small_steps(monkeypatch):
    """Several batches, units and rounds from small inputs, and a checkpoint at every step."""
    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 5))
    monkeypatch.setattr(word_seeder, "_BATCH_QUERIES", 5)
    monkeypatch.setattr(run, "_ROUND_COLUMNS", 5000)
    monkeypatch.setattr(slices, "_LONG_TRANSLATED", 1000)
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
