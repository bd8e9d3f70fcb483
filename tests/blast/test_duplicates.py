"""Identical queries are searched once, and everything that a user sees is as if each had been searched."""

import itertools
import json
import random
from pathlib import Path

import numpy as np
import pytest

import gpublast
from gpublast.blast import memory, query_batcher
from gpublast.blast.duplicates import forecast, kept_hsps, originals
from gpublast.jobs import journal
from helpers import CASES, QUERIES, as_fasta, read_fasta, with_saved

EVERY_COLUMN = "6 std qseq sseq btop qlen frames qcovs"
SEARCHES = {
    "blastp": ("awkward-commented", "-outfmt", "7"),
    "masked": ("awkward-commented", "-outfmt", "5", "-lcase_masking", "-seg", "yes"),
    "blastn": ("blastn", "-outfmt", "0", "-lcase_masking"),
    "sam": ("megablast", "-outfmt", "17"),
    "range": ("blastx", "-outfmt", EVERY_COLUMN, "-query_loc", "10-200"),
    "tblastx": ("tblastx", "-outfmt", "15"),
    "psiblast": ("xml-psi", "-outfmt", "5", "-out_pssm", "saved", "-save_each_pssm"),
}


def with_duplicates(path, seed=0, most=6):
    """Some of a file's queries, each a few times: under other names, with none, in lower case and with a tail."""
    rng = random.Random(seed)
    sequences = [letters[:400] for _, letters in read_fasta(Path(path))[:most]]
    variants = [sequences[0].lower(), sequences[0][:60].lower() + sequences[0][60:], sequences[0] + "A", "N" * 40, ""]
    drawn = rng.choices(sequences + variants, k=4 * most) + sequences[:1] * 3
    return as_fasta([(f"q{number} title" * (number % 7 > 0), letters) for number, letters in enumerate(drawn)])


@pytest.fixture
def each_searched(monkeypatch):
    """A context in which no two queries have the same key."""
    keys = (b"%d" % number for number in itertools.count())

    def call(function, *arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(originals, "_keys_of", lambda _, records: [next(keys) for _ in records.titles])
            return function(*arguments, **keywords)

    return call


@pytest.fixture
def search(cli, example_db, tmp_path):
    (tmp_path / "q.fa").write_text(with_duplicates(QUERIES, most=4))
    return lambda *flags, query="q.fa", **keywords: cli(
        "search", "--db", example_db, "--query", query, "--stats", "stats", "--threads", 1, *flags, **keywords
    )


def counts():
    stats = json.loads(Path("stats").read_text())
    return stats["stages"]["prepare"]["survivors"], stats["duplicate_queries"]


@pytest.mark.parametrize("name", SEARCHES)
def test_reports_and_warnings_are_the_same(cli, name, each_searched, small_batches, monkeypatch, tmp_path):
    case, *flags = SEARCHES[name]
    case = CASES[case]
    cli(*case.format_command())
    command = case.search_command()[:5]
    (tmp_path / "q.fa").write_text(with_duplicates(command.pop(), most=3))
    command += "q.fa", *flags, *["-num_iterations", 2] * (name == "psiblast"), "--stats", "stats", "-num_threads", 1

    def seen():
        done = cli(*command)
        assert done.code == 0, done.err
        shown = with_saved(done.out, tmp_path), done.err
        for path in tmp_path.glob("saved*"):
            path.unlink()
        return shown

    expected = each_searched(seen)
    total = sum(counts())
    assert seen() == expected
    searched, duplicates = counts()
    assert searched + duplicates <= total  # psiblast counts a query in each round
    assert duplicates > 5
    small_batches(queries=3, round_columns=500)
    monkeypatch.setattr(query_batcher, "_MOST_DUPLICATES", 1000)
    monkeypatch.setattr(originals, "_QUERIES_AT_ONCE", 2)
    monkeypatch.setattr(originals, "_MOST_HELD", 2000)  # so that most results are kept on disk
    monkeypatch.setattr(originals, "_LONGEST_KEY", 100)
    monkeypatch.setattr(kept_hsps, "_COPIED_AT_ONCE", 3)
    assert seen() == expected
    assert counts() == (searched, duplicates)


def test_queries_of_both_tasks_in_python(example_db, each_searched):
    letters = [letters for _, letters in read_fasta(QUERIES)[:2]]
    queries = random.Random(1).choices([*letters, letters[0][:12], letters[1][20:35]], k=20)

    def results(source):
        return [(each.query_id, each.query_length, list(each)) for each in gpublast.search(source, example_db)]

    assert results(queries) == results(iter(queries)) == each_searched(results, queries)


def test_a_pipe_has_its_duplicates_found_across_batches(search, small_batches):
    expected = search().out, counts()
    small_batches(queries=1, round_columns=500)
    assert (search(query="-", stdin=Path("q.fa").read_bytes()).out, counts()) == expected


def test_beyond_the_first_results_nothing_is_kept_if_a_file_has_no_duplicates(search, small_batches, monkeypatch):
    small_batches(queries=2, round_columns=500)
    monkeypatch.setattr(originals, "_MOST_HELD", 100)
    monkeypatch.delattr(kept_hsps.KeptHsps, "add")
    assert search(query=QUERIES).code == 0
    assert counts() == (len(read_fasta(QUERIES)), 0)


def test_with_no_room_results_are_forgotten_and_batches_cut_again(search, monkeypatch):
    expected = search().out
    searched, _ = counts()
    monkeypatch.setattr(memory, "_STORES", 1 << 20)
    monkeypatch.setattr(originals, "_LIMIT_FOR_THE_KEYS", 1 << 20)
    monkeypatch.setattr(originals, "_QUERIES_AT_ONCE", 2)
    assert search("--max-memory", "1G").out == expected
    assert counts()[0] > searched


def test_if_more_queries_recur_than_fit_those_that_fit_are_still_found(search, small_batches, monkeypatch):
    """The second set of queries takes the room over, once those of the first will not come again."""
    letters = max((letters for _, letters in read_fasta(QUERIES)), key=len)
    sets = [[letters[start : start + size] for start in range(16)] for size in (30, 31)]
    Path("cycles.fa").write_text(as_fasta([(f"q{at}", each) for at, each in enumerate(sets[0] * 3 + sets[1] * 3)]))
    expected = search(query="cycles.fa").out
    small_batches(queries=2, round_columns=500)
    monkeypatch.setattr(query_batcher, "_MOST_DUPLICATES", 1000)
    monkeypatch.setattr(originals, "_QUERIES_AT_ONCE", 2)
    monkeypatch.setattr(originals, "_MOST_HELD", 100)
    monkeypatch.setattr(originals, "_key_room", lambda _: 7 * (31 + originals._FOR_AN_ORIGINAL))
    assert search(query="cycles.fa").out == expected
    assert 2 * 6 < counts()[1] < 4 * 16


def test_queries_that_do_not_recur_take_no_room_from_one_that_does(search, small_batches, monkeypatch):
    letters = max((letters for _, letters in read_fasta(QUERIES)), key=len)
    starts = [*range(24), 7]
    Path("late.fa").write_text(as_fasta([(f"q{at}", letters[start : start + 30]) for at, start in enumerate(starts)]))
    small_batches(queries=8, round_columns=1 << 20)
    monkeypatch.setattr(query_batcher, "_MOST_DUPLICATES", 1000)
    monkeypatch.setattr(originals, "_MOST_HELD", 100)
    monkeypatch.setattr(originals, "_key_room", lambda _: 3 * (30 + originals._FOR_AN_ORIGINAL))
    assert search(query="late.fa").code == 0
    assert counts() == (24, 1)


@pytest.mark.parametrize("kept", [1, 1 << 20])
def test_rows_whose_text_is_used_again_have_their_own_ids(search, each_searched, small_batches, monkeypatch, kept):
    Path("q.fa").write_text(Path("q.fa").read_text().replace(">q1", ">=q,é"))
    flags = "--outfmt", "10 qacc sseqid qlen qcovs evalue"
    expected = each_searched(search, *flags)
    assert "é" in expected.out
    small_batches(queries=2, round_columns=500)
    monkeypatch.setattr("gpublast.formats.tabular.writers._LEAST_ROWS", 0)
    monkeypatch.setattr("gpublast.formats.tabular.writers._MOST_KEPT", kept)
    assert search(*flags) == expected


def test_a_duplicate_can_be_explained(search, each_searched):
    query, subject, *_ = search().out.splitlines()[-1].split("\t")
    done = search("--explain", query, subject)
    assert "traceback" in done.err
    assert done == each_searched(search, "--explain", query, subject)


def test_the_first_repeated_id_is_named_once(search, small_batches):
    small_batches(queries=1, round_columns=500)
    Path("q.fa").write_text(as_fasta([(name, "MKV" * (1 + place // 2)) for place, name in enumerate("abcbac")]))
    (warning,) = (line for line in search("--task", "blastp").err.splitlines() if "repeated" in line)
    assert "such as 'b'" in warning


def test_shards_join(search, cli):
    for shard in (1, 2):
        search("--shard", f"{shard}/2", "--out", f"part{shard}", "--outfmt", 7)
    assert cli("merge", "part1", "part2").out == search("--outfmt", 7).out


def test_a_search_that_is_stopped_again_and_again(search, small_batches, monkeypatch):
    expected = search("--outfmt", 7).out
    small_batches(queries=3, round_columns=2000)
    monkeypatch.setattr(journal, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(journal, "_SECONDS_FOR_EACH_SPENT", 0)
    monkeypatch.setattr(journal.os, "fsync", lambda _: None)
    save = journal.Journal.checkpoint
    rng = random.Random(2)

    def save_and_maybe_stop(self, state):
        save(self, state)
        if rng.random() < 0.4:
            raise KeyboardInterrupt

    monkeypatch.setattr(journal.Journal, "checkpoint", save_and_maybe_stop)
    runs = next(runs for runs in range(100) if search("--outfmt", 7, "--out", "hits", "--resume").code == 0)
    assert runs > 3
    assert Path("hits").read_text() == expected


def test_the_forecast_sees_at_least_half_its_limit_ahead():
    keys = [b"%d" % key for key in np.random.default_rng(3).integers(0, 40, 300)]
    blocks = ((keys[first : first + 3], 1) for first in range(0, len(keys), 3))
    seer = forecast.Forecast(blocks, 0, most_queries=30)
    for since in range(0, len(keys) + 1, 4):
        recurring = set(itertools.compress(keys, seer.recur(keys, since)))
        assert set(keys[since : since + 15]) <= recurring <= set(keys[since : since + 30])
