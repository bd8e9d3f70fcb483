"""A query with more hits than memory may hold goes through temporary files, and gives the same bytes."""

import errno
import os
import random
import shlex
import threading

import numpy as np
import pytest

import gpublast
from gpublast.blast import hsp_store, memory, subject_ranges
from gpublast.blast.stages import preliminary, ranking, traceback_units
from helpers import CASES, QUERIES, as_fasta, read_fasta, without_date

RECORD = np.dtype([("major", "i4"), ("minor", "i4"), ("serial", "i8")])


@pytest.fixture
def starve(monkeypatch):
    """Call it to leave room for a few hits. It returns a list, which gets the type of each pile that is made."""

    def shrink(spare):
        monkeypatch.setattr(memory.Budget, "_spare", spare)
        monkeypatch.setattr(
            hsp_store.SpillFile, "__init__", lambda pile, dtype: made.append(dtype) or make(pile, dtype)
        )
        monkeypatch.setattr("gpublast.blast.stages.hit_list._LEAST_HELD", 1)
        monkeypatch.setattr("gpublast.blast.stages.hit_list._HSPS_AT_ONCE", 20)
        monkeypatch.setattr("gpublast.blast.stages.traceback_units._UNIT_COLUMNS", 500)
        monkeypatch.setattr("gpublast.blast.stages.ranking._COPIED_COLUMNS", 500)
        monkeypatch.setattr("gpublast.blast.results._ROWS_AT_ONCE", 7)
        monkeypatch.setattr("gpublast.formats.writer._PIECE", 100)
        return made

    made, make = [], hsp_store.SpillFile.__init__
    return shrink


@pytest.fixture
def repeats(cli, tmp_path, monkeypatch):
    """A search of flawed tandem repeats at all distances from each other, in sequences of up to three pieces."""
    rng = random.Random(0)

    def stretch():
        repeat = (rng.choice(["A", "T", "CA", "AT"]) * 40)[: rng.randrange(20, 40)]
        flawed = "".join(rng.choice(["", "G", "CC"]) if rng.random() < 0.03 else letter for letter in repeat)
        return flawed + "".join(rng.choices("ACGT", k=rng.choice([3, 40, rng.randrange(900)])))

    counts = [3, 70, 2, 1, 40, 5, *[1] * 20]
    subjects = [(f"s{n}", "".join(stretch() for _ in range(count))) for n, count in enumerate(counts)]
    (tmp_path / "db.fa").write_text(as_fasta(subjects))
    (tmp_path / "q.fa").write_text(as_fasta([("a", "A" * 40), ("ca", "CA" * 20), ("at", "AT" * 20)]))
    monkeypatch.setattr(subject_ranges, "LONGEST_SCANNED", 5000)
    return lambda *flags: cli("search", "--db", "db.fa", "--query", "q.fa", "--dust", "no", "--threads", 2, *flags)


@pytest.mark.parametrize(("count", "most"), [(0, 5), (1, 1), (50, 1), (300, 7), (20_000, 1500)])
def test_the_sort_is_stable_and_its_blocks_are_small(count, most):
    rng, records = np.random.default_rng(count), np.empty(count, RECORD)
    records["major"], records["minor"] = rng.integers(-3, 3, (2, count))
    records["serial"] = np.arange(count)
    given = np.split(records, range(0, count, most))
    blocks = list(hsp_store.in_order(given, lambda block: (block["major"], block["minor"]), most))
    assert [row for block in blocks for row in block.tolist()] == sorted(records.tolist())
    assert all(len(block) <= most for block in blocks)


@pytest.mark.parametrize(
    "flags",
    [
        "--task blastn --outfmt '7 std qcovs qcovhsp btop'",
        "--task blastn --max-targets 2 --qcov-hsp-perc 60 --outfmt 0",
        "--task blastn --max-hsps 2",
        "--task blastn --subject-besthit",
        "--task blastn --ungapped --outfmt 15",
        "--word-size 16 --outfmt 5",
    ],
)
def test_repeats_give_the_same_in_little_memory(repeats, starve, monkeypatch, flags):
    with monkeypatch.context() as whole:
        whole.setattr("gpublast.blast.stages.traceback_units.has_local_hsps", lambda plan: False)
        expected = without_date(repeats(*shlex.split(flags)).out)
    piles, lots, apart, streams, stream = starve(40_000), [], preliminary._apart, [], traceback_units._streamed
    monkeypatch.setattr(traceback_units, "_streamed", lambda *given: streams.append(given) or stream(*given))
    monkeypatch.setattr(preliminary, "_apart", lambda *given: lots.append(list(apart(*given))) or lots[-1])
    assert without_date(repeats(*shlex.split(flags)).out) == expected != ""
    assert streams
    assert (ranking.ALIGNMENT in piles) != ("max-hsps" in flags or "besthit" in flags)
    assert any(len(each) > 1 for each in lots) != ("besthit" in flags)


@pytest.mark.parametrize("name", ["blastn-columns", "tblastn", "sam-letters", "xml2"])
def test_stored_cases_give_the_same_in_little_memory(cli, starve, name):
    case, piles = CASES[name], starve(4000)
    cli(*case.format_command())
    assert without_date(cli(*case.search_command()).out) == case.expected.read_text()
    assert ranking.ALIGNMENT in piles


def test_results_in_files_can_be_read_in_any_order(example_db, starve):
    queries = read_fasta(QUERIES)[:3]
    expected, piles = [list(result) for result in gpublast.search(queries, example_db)], starve(20_000)
    results = list(gpublast.search(queries, example_db))
    assert [list(result) for result in results[::-1]] == expected[::-1]
    assert ranking.ALIGNMENT in piles


def test_a_search_that_stops_with_hits_in_a_file_resumes_from_that_query(repeats, starve, monkeypatch, tmp_path):
    def stop(*_):
        raise KeyboardInterrupt

    expected = repeats("--task", "blastn").out
    starve(40_000)
    monkeypatch.setattr("gpublast.jobs.journal._LEAST_SECONDS", 0)
    monkeypatch.setattr("gpublast.jobs.journal._SECONDS_FOR_EACH_SPENT", 0)
    with monkeypatch.context() as stopping:
        stopping.setattr("gpublast.blast.stages.hit_list.PreliminaryHitList.finish", stop)
        assert repeats("--task", "blastn", "--out", "hits").code
    assert (tmp_path / "hits.journal/state.npz").exists()
    assert "resuming" in repeats("--task", "blastn", "--out", "hits", "--resume").err
    assert (tmp_path / "hits").read_text() == expected


def test_a_full_temporary_folder_is_named(repeats, starve, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    starve(40_000)
    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    repeats("--task", "blastn").refused(6, "No space", "TMPDIR")


def test_passing_the_limit_is_said_once(repeats, starve, monkeypatch):
    peaks = iter([0])
    starve(40_000)
    monkeypatch.setattr(memory, "_peak", lambda: next(peaks, 2 << 30))
    assert repeats("--task", "blastn", "--max-memory", "1G").err.count("took 2048 MB, which is over") == 1


def test_only_a_large_result_waits_in_a_file():
    records = np.arange(100)
    assert hsp_store.parked(records, 800) is records
    assert not np.shares_memory(parked := hsp_store.parked(records, 799), records)
    assert parked.tolist() == records.tolist()


def test_a_unit_that_does_not_fit_waits_until_it_is_alone():
    def large():
        with memory.claim(200, 100):
            order.append("large")

    order, thread = [], threading.Thread(target=large)
    with memory.claim(60, 100), memory.claim(40, 100):
        thread.start()
        thread.join(0.05)
        order.append("small")
    thread.join()
    assert order == ["small", "large"]
