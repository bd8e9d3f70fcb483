"""A query with more hits than memory may hold goes through temporary files, and gives the same bytes."""

import dataclasses
import errno
import os
import pickle
import random
import shlex
import threading
import tracemalloc

import numpy as np
import pytest

import gpublast
from gpublast.blast import hsp_store, memory, subject_ranges
from gpublast.blast.stages import preliminary, ranking, traceback, traceback_units
from gpublast.blast.stages.seeding import word_seeder
from gpublast.execution.units import current_unit
from gpublast.kernels.cpu.seed_dna import word_scan
from gpublast.kernels.layout import HSP
from helpers import CASES, QUERIES, as_fasta, read_fasta, without_date

RECORD = np.dtype([("major", "i4"), ("minor", "i4"), ("serial", "i8")])


@pytest.fixture
def starve(monkeypatch):
    """Call it to leave room for a few HSPs. It returns a set, which gets the type of each store that goes to disk."""

    def write_and_note(store):
        on_disk.add(store.dtype)
        write(store)

    def shrink(spare):
        monkeypatch.setattr(memory.Budget, "_spare", spare)
        monkeypatch.setattr(hsp_store.HspStore, "_write_parts", write_and_note)
        monkeypatch.setattr("gpublast.blast.stages.traceback_units._UNIT_COLUMNS", 500)
        monkeypatch.setattr(traceback, "_SPELLED_AT_ONCE", 300)
        monkeypatch.setattr("gpublast.blast.stages.ranking._COPIED_COLUMNS", 500)
        monkeypatch.setattr("gpublast.blast.results._ROWS_AT_ONCE", 7)
        monkeypatch.setattr("gpublast.formats.writer._PIECE", 100)
        return on_disk

    on_disk = set()
    write = hsp_store.HspStore._write_parts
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
    store = hsp_store.HspStore(RECORD, most * RECORD.itemsize, np.split(records, range(0, count, 11)))
    blocks = list(store.sorted_by(lambda block: (block["major"], block["minor"])))
    assert [row for block in blocks for row in block.tolist()] == sorted(records.tolist())
    assert all(len(block) <= most for block in blocks)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "flags",
    [
        "--task blastn --outfmt '7 std qcovs qcovhsp btop'",
        "--task blastn --max-targets 2 --qcov-hsp-perc 60 --outfmt 0",
        "--task blastn --max-hsps 2",
        "--task blastn --subject-besthit",
        "--task blastn --top 20 --outfmt 17",
        "--task blastn --culling-limit 3",
        "--task blastn --best-hit-overhang 0.2 --max-hsps 9",
        "--task blastn --ungapped --outfmt 15",
        "--word-size 16 --outfmt 5",
    ],
)
def test_repeats_give_the_same_in_little_memory(repeats, starve, monkeypatch, flags):
    with monkeypatch.context() as whole:
        whole.setattr(traceback_units, "DNA", None)  # so that no pair is cut
        expected = without_date(repeats(*shlex.split(flags)).out)
    on_disk = starve(40_000)
    groups = []
    far_apart = preliminary._far_apart
    monkeypatch.setattr(preliminary, "_far_apart", lambda *given: groups.append(list(far_apart(*given))) or groups[-1])
    assert without_date(repeats(*shlex.split(flags)).out) == expected != ""
    assert HSP in on_disk
    assert any(len(each) > 1 for each in groups)


MANY_HSPS = ["psi", "long", "long-dna-query-blastn", "best-hit"]
SPILLED = ["blastn-columns", "tblastn", "sam-letters", "xml2", "tblastx", "coverage-tblastx", "culling-tblastx"]
SPILLED += ["subject-best-hit-tblastn", "long-subject-blastn", *MANY_HSPS]


@pytest.mark.thorough
@pytest.mark.parametrize("name", SPILLED)
def test_stored_cases_give_the_same_in_little_memory(cli, starve, name):
    case = CASES[name]
    on_disk = starve(20_000 if name in MANY_HSPS else 2000)
    cli(*case.format_command())
    assert without_date(cli(*case.search_command()).out) == case.expected.read_text()
    assert HSP in on_disk


@pytest.mark.parametrize("task", ["megablast", "dc-megablast"])
def test_the_word_hits_of_one_subject_are_held_a_few_at_a_time(monkeypatch, task):
    def search():
        return list(next(gpublast.search(satellite[:600], {"satellite": satellite}, task=task, threads=1)))

    def replay_and_note(diagonals, cells, *others):
        held.append(len(cells))
        return replay(diagonals, cells, *others)

    rng = random.Random(1)
    unit = rng.choices("ACGT", k=57)
    satellite = "".join(rng.choice("ACGT") if rng.random() < 0.03 else letter for letter in unit * 40)
    expected = search()
    held = []
    replay = word_scan.replay
    monkeypatch.setattr(word_scan, "replay", replay_and_note)
    monkeypatch.setattr(word_seeder, "_MOST_CELLS", 100)
    assert search() == expected != []
    assert max(held) <= 100 < sum(held) / 2


def test_many_aligned_letters_go_to_disk_even_under_a_high_limit(monkeypatch):
    def search():
        return list(next(gpublast.search(satellite, {"satellite": satellite}, max_memory="8G")))

    def allocate_and_note(count, kind, is_on_disk):
        places.add(is_on_disk)
        return hsp_store.allocate(count, kind, is_on_disk)

    satellite = "".join(random.Random(1).choices("ACGT", k=57)) * 20
    expected = search()
    places = set()
    monkeypatch.setattr(ranking, "allocate", allocate_and_note)
    monkeypatch.setattr(ranking, "_MOST_HELD_COLUMNS", 2000)
    assert search() == expected != []
    assert places == {True}


def test_blocks_are_regrouped_so_that_no_group_is_divided():
    records = np.random.default_rng(1).integers(0, 30, 200)
    blocks = list(map(np.concatenate, hsp_store.HspStore(np.int64, 80, [records]).in_whole_groups(lambda block: block)))
    assert len(blocks) > 10
    assert np.concatenate(blocks).tolist() == sorted(records.tolist())
    assert sum(len(set(block.tolist())) for block in blocks) == len(set(records.tolist()))


def test_a_unit_with_too_many_seeds_is_divided_and_not_refused(example_db, monkeypatch):
    def table():
        return [list(result) for result in gpublast.search(read_fasta(QUERIES)[:2], example_db, threads=1)]

    expected = table()
    seeds = []
    monkeypatch.setattr(preliminary, "_FOR_A_SEED", 1 << 50)
    monkeypatch.setattr(preliminary, "_require_room", lambda budget, count: seeds.append((count, current_unit())))
    assert table() == expected
    assert any(count for count, _ in seeds)
    assert not any(count and unit.can_split for count, unit in seeds)


def test_work_that_cannot_be_divided_to_fit_is_refused(repeats, monkeypatch):
    monkeypatch.setattr(traceback, "_FOR_AN_HSP", 300 << 20)
    repeats("--task", "blastn", "--max-memory", "256M").refused(1, "cannot be divided", "--max-memory of at least")


def test_results_in_files_can_be_read_in_any_order(example_db, starve):
    queries = read_fasta(QUERIES)[:3]
    expected, piles = [list(result) for result in gpublast.search(queries, example_db)], starve(4000)
    results = list(gpublast.search(queries, example_db))
    assert [list(result) for result in results[::-1]] == expected[::-1]
    assert traceback.ALIGNMENT in piles


@pytest.mark.thorough
def test_a_search_that_stops_with_hits_in_a_file_resumes_from_that_query(repeats, starve, monkeypatch, tmp_path):
    def stop(*_, **__):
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


def test_a_store_goes_to_disk_only_past_its_capacity_and_travels_without_its_file():
    records = np.arange(100)
    assert not hsp_store.HspStore(np.int64, 800, [records]).is_on_disk
    store = hsp_store.HspStore(np.int64, 799, [records])
    assert store.is_on_disk
    assert pickle.loads(pickle.dumps(store)).whole().tolist() == records.tolist()


def test_a_unit_that_does_not_fit_waits_until_it_is_alone(starve):
    starve(200)
    budget = memory.Budget(1 << 30)

    def large():
        with budget.claim(200):
            order.append("large")

    order, thread = [], threading.Thread(target=large)
    with budget.claim(60), budget.claim(40):
        thread.start()
        thread.join(0.05)
        order.append("small")
    thread.join()
    assert order == ["small", "large"]


def test_the_best_subjects_letters_are_copied_without_an_index_of_their_columns(example_db):
    block = next(gpublast.search(QUERIES, example_db)._job.blocks()).only(0)
    table = np.zeros(100_000, block.table.dtype)
    table["length"] = 30
    rows = np.arange(6_000_000).astype(np.uint8).reshape(2, -1)
    block = dataclasses.replace(block, table=table[1:], rows=rows, columns=np.arange(30, 3_000_000, 30))
    tracemalloc.start()
    best = block.best(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(best.rows, rows[:, 30:])
    assert best.columns[:2].tolist() == [0, 30]
    assert peak < 1.5 * rows.nbytes
