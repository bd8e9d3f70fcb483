"""With no task named, each query gets the task that suits its own length."""

import io
import json
import random
from pathlib import Path

import pytest

import gpublast
from gpublast.blast import query_batcher
from helpers import PROTEINS, ROOT, as_fasta, read_fasta

GENES = ROOT / "conf/example/genes.fa"
KINDS = {"dna": (GENES, 36, "megablast", "blastn-short"), "protein": (PROTEINS, 30, "blastp", "blastp-short")}


def cut_from(path, lengths):
    chance = random.Random(1)
    sequences = [letters for _, letters in read_fasta(path) if len(letters) > 200]
    return [(f"q{number}", chance.choice(sequences)[40 : 40 + length]) for number, length in enumerate(lengths)]


def report(queries, database, outfmt="6 std positive", **settings):
    text = io.StringIO()
    gpublast.search(as_fasta(queries), database, max_targets=5, **settings).write(text, outfmt)
    return text.getvalue()


def test_a_primer_is_found_and_the_user_is_told_once(cli):
    Path("q.fa").write_text(as_fasta(cut_from(GENES, [20, 21, 22])))
    done = cli("search", "--db", GENES, "--query", "q.fa", "--outfmt", "6 qseqid pident length")
    assert {"q0\t100.000\t20", "q1\t100.000\t21", "q2\t100.000\t22"} <= set(done.out.splitlines())
    assert done.err.count("blastn-short") == 1


@pytest.mark.thorough
@pytest.mark.parametrize("queries_in_batch", [1, 3, 1000])
@pytest.mark.parametrize("kind", KINDS)
def test_each_query_gets_the_rows_of_its_own_task_in_the_files_order(monkeypatch, kind, queries_in_batch):
    monkeypatch.setattr(query_batcher.BatchSizes, "next", lambda _: (10**6, queries_in_batch))
    database, limit, usual, short = KINDS[kind]
    queries = cut_from(database, [150, limit - 1, limit, 20, 19, 100, 120, 22])
    alone = [report([query], database, task=short if len(query[1]) < limit else usual) for query in queries]
    assert all(alone)
    assert report(queries, database) == "".join(alone)


@pytest.mark.parametrize("outfmt", [0, 5, 7, 15])
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_of_short_queries_has_the_report_of_the_short_task(kind, outfmt):
    database, _, _, short = KINDS[kind]
    queries = cut_from(database, [20, 25])
    assert report(queries, database, outfmt) == report(queries, database, outfmt, task=short)


def test_reports_give_each_query_the_figures_of_its_own_task():
    queries = cut_from(PROTEINS, [100, 20])
    reports = [each["report"] for each in json.loads(report(queries, PROTEINS, 15))["BlastOutput2"]]
    assert [(each["params"]["matrix"], each["params"]["expect"]) for each in reports] == [
        ("BLOSUM62", 10),
        ("PAM30", 20000),
    ]
    assert [each["results"]["search"]["stat"]["lambda"] for each in reports] == [0.267, 0.294]
    assert report(queries, PROTEINS, "html").count('"task":"blastp-short"') == 1


def test_other_settings_hold_for_both_tasks():
    queries = cut_from(PROTEINS, [20])
    wanted = report(queries, PROTEINS, task="blastp-short", evalue=1)
    assert report(queries, PROTEINS, evalue=1) == report(queries, PROTEINS, evalue=1, fast=True) == wanted != ""


def test_settings_that_only_the_usual_task_takes_keep_it():
    queries = cut_from(PROTEINS, [25])
    costs = {"gap_open": 12, "gap_extend": 1}
    assert report(queries, PROTEINS, **costs) == report(queries, PROTEINS, task="blastp", **costs) != ""


def test_a_named_task_and_blasts_spelling_are_obeyed(cli):
    Path("q.fa").write_text(as_fasta(cut_from(GENES, [20])))
    assert cli("search", "--db", GENES, "--query", "q.fa", "--task", "megablast").out == ""
    assert cli("blastn", "-subject", GENES, "-query", "q.fa", "-outfmt", 6) == (0, "", "")


def test_the_index_serves_both_tasks(tmp_path):
    database = gpublast.format_database(GENES, out=tmp_path / "db", index="qgram")
    queries = cut_from(GENES, [100, 20, 90])
    assert report(queries, database, use_index="always") == report(queries, database, use_index="never")


def test_shards_of_a_mixed_file_join_to_the_whole(cli):
    Path("q.fa").write_text(as_fasta(cut_from(GENES, [20, 150, 22, 21, 90, 25])))
    search = "search", "--db", GENES, "--query", "q.fa", "--outfmt", 7
    for number in (1, 2, 3):
        assert cli(*search, "--shard", f"{number}/3", "--out", f"part{number}").code == 0
    assert cli("merge", "part1", "part2", "part3").out == cli(*search).out


def test_shards_with_and_without_a_named_task_are_not_joined(cli, monkeypatch):
    monkeypatch.setattr("gpublast.jobs.queries._FIRST_QUERIES", 2)
    Path("q.fa").write_text(as_fasta(cut_from(GENES, [20, 22, 90, 150])))
    search = "search", "--db", GENES, "--query", "q.fa"
    assert cli(*search, "--shard", "1/2", "--out", "part1").code == 0
    assert cli(*search, "--shard", "2/2", "--out", "part2", "--task", "blastn-short").code == 0
    cli("merge", "part1", "part2").refused(1, "differ in task")
