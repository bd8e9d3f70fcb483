"""A fast search reports the exact search's strong hits, and the same bytes however it is cut."""

import pytest

from gpublast.blast import subject_ranges
from gpublast.blast.stages import preliminary_units
from gpublast.blast.stages.seeding import spaced_seeder
from helpers import CASES, QUERIES

TABLE = ["-outfmt", "6"]


@pytest.fixture(params=["blastp", "blastx", "tblastn"])
def search(request, cli, example_db):
    command = ["blastp", "-db", example_db, "-query", QUERIES]
    if request.param != "blastp":
        case = CASES[request.param]._replace(flags=[])
        cli(*case.format_command())
        command = case.search_command()

    def searched(*flags):
        done = cli(*command, *TABLE, *flags)
        assert done.code == 0, done.err
        return done.out

    return searched


def test_strong_hits_are_the_exact_searchs(search):
    exact, fast = ({*search("-evalue", 1e-20, *flags).splitlines()} for flags in ([], ["--fast"]))
    assert len(exact & fast) >= 0.9 * len(exact | fast) > 0


def test_faster_finds_the_close_relatives(search):
    limits = "-evalue", 1e-20, "--perc-identity", 60
    tables = (search(*limits, *flags).splitlines() for flags in ([], ["--faster"]))
    exact, faster = ({tuple(row.split()[:2]) for row in rows} for rows in tables)
    assert len(exact & faster) >= 0.9 * len(exact | faster) > 0


@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["--fast", "--faster"])
def test_output_is_the_same_however_cut(search, cli, monkeypatch, mode):
    whole = search(mode)
    assert search(mode, "-num_threads", 3, "--max-memory", "1G") == whole != ""
    for number in (1, 2):
        search(mode, "--shard", f"{number}/2", "-out", f"part{number}")
    assert cli("merge", "part1", "part2").out == whole
    monkeypatch.setattr(spaced_seeder.SpacedSeeding, "batch_size", (100_000, 5))
    monkeypatch.setattr(spaced_seeder, "_MOST_BLOCKS", 8)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 20_000)
    monkeypatch.setattr(subject_ranges, "_LONG_TRANSLATED", 3000)
    assert search(mode) == whole


@pytest.mark.parametrize(
    "flags",
    [
        "--word-size 3",
        "--threshold 12",
        "--window-size 0",
        "--gap-trigger 20",
        "--ungapped --comp-based-stats 0",
        "--task blastp-fast",
        "--exhaustive",
        "--faster",
        "--program psiblast",
    ],
)
def test_settings_that_it_would_ignore_are_refused(cli, example_db, flags):
    done = cli("search", "--db", example_db, "--query", QUERIES, "--fast", *flags.split())
    done.refused(1, "--fast", "psiblast" if "psiblast" in flags else flags.split()[0])
