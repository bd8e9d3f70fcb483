import gc
import json
import os

import pytest

import gpublast
from gpublast.blast import memory, query_batcher
from gpublast.blast.stages.seeding import seeders
from gpublast.execution import limits
from gpublast.jobs import progress
from gpublast.kernels.cpu.seed_protein.neighbour_scan import WordScanner
from helpers import CASES, QUERIES, without_date


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000"}),
        ("0::/hidden", {"cpu.max": "300000 100000", "memory.max": "max", "memory.high": "1000"}),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job\n1:name=systemd:/",
            {
                "memory/job/memory.limit_in_bytes": "1000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "300",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_control_groups_and_affinity(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert (limits.allowed_cores(), limits.allowed_memory()) == (3, 1000)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5, 7})
    assert limits.allowed_cores() == 2
    (tmp_path / "membership").unlink()
    monkeypatch.delattr(os, "sched_getaffinity")
    assert limits.allowed_cores() == os.cpu_count()
    assert limits.allowed_memory() > 1000


@pytest.mark.parametrize("name", ["awkward-commented", "blastn", "xml-psi"])
def test_a_batch_with_too_many_hits_is_cut_and_gives_the_same(cli, name, monkeypatch, tmp_path):
    case, runs = CASES[name], []
    cli(*case.format_command())
    for stores in (12, 1 << 20):
        monkeypatch.setattr(memory, "_STORES", stores)
        done = cli(*case.search_command(), "--max-memory", "1G", "--stats", "stats")
        assert without_date(done.out) == case.expected.read_text()
        runs.append((json.loads((tmp_path / "stats").read_text())["passes"], done.err.splitlines()))
    (passes, warnings), (more_passes, more_warnings) = runs
    assert more_passes > passes
    assert sorted(line for line in more_warnings if "memory limit" not in line) == sorted(warnings)


def test_a_database_that_must_be_read_from_disk_gets_fewer_passes(cli, example_db, monkeypatch, tmp_path):
    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 2))
    for cached, passes in ((1 << 30, 4), (1000, 1)):
        monkeypatch.setattr(query_batcher, "_CACHED_DATABASE", cached)
        cli("search", "--db", example_db, "--query", QUERIES, "--stats", "stats")
        assert json.loads((tmp_path / "stats").read_text())["passes"] == passes


def test_memory_limits_threads_and_has_a_least(cli, example_db):
    search = "search", "--db", example_db, "--query", QUERIES, "--max-memory"
    assert "room for 4 threads, not 64" in cli(*search, "0.8G", "--threads", 64).err
    for size in ("100M", "lots", "-1G"):
        cli(*search, size).refused(1, "--max-memory must be a size of at least 256M")


def test_the_rate_and_the_time_left_leave_out_resumed_work(monkeypatch):
    now, polls = iter([0, 1, 11]), iter([(500, 1000), (600, 1000)])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(now)}))
    gauge = progress._Gauge(lambda: next(polls), "letters")
    assert gauge.read() == (0.5, "500 of 1,000 letters")
    assert gauge.read() == (0.6, "600 of 1,000 letters, 10 a second, 0:00:40 left")


def test_progress_rises_to_the_whole(example_db, small_steps):
    search, seen = gpublast.search(QUERIES, example_db), []
    search._job.call_between_units(lambda: seen.append(search._job.progress()))
    list(search)
    assert seen == sorted(seen)
    assert len(set(seen)) > 8
    assert seen[-1][0] == seen[-1][1]


def test_the_word_tables_of_a_finished_batch_are_freed_without_the_cycle_collector(cli):
    case = CASES["blastx-long"]
    cli(*case.format_command())
    gc.collect()
    gc.disable()
    try:
        assert cli(*case.search_command(), "--backend", "cpu").code == 0
        assert not [each for each in gc.get_objects() if type(each) is WordScanner]
    finally:
        gc.enable()


def test_a_resumed_batch_that_is_cut_again_leaves_out_its_finished_queries(example_db, monkeypatch):
    expected = [list(result) for result in gpublast.search(QUERIES, example_db)]
    monkeypatch.setattr(memory, "_STORES", 1 << 20)
    search = gpublast.search(QUERIES, example_db, max_memory="1G")
    checkpoint = search._job.engine.checkpoint
    checkpoint.done = len(expected) - 2
    checkpoint.count = len(expected)
    assert [list(result) for result in search] == expected[-2:]
    assert (checkpoint.first, checkpoint.count) == (len(expected), 0)


def test_held_iterations_do_not_keep_the_tables_of_their_pssms(example_db):
    search = gpublast.search(QUERIES, example_db, program="psiblast", num_iterations=3, backend="cpu")
    blocks = list(search._job.blocks())
    assert max(block.iteration.number for block in blocks) > 1
    assert all(block.batch.plan is block.plan is search._job.plan for block in blocks)
