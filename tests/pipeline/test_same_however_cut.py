"""The output does not depend on threads, chunks, volumes, batches, neighbouring queries or the back end."""

import itertools

import pytest

import gpublast
from gpublast.database import build
from gpublast.pipeline import merge, protein, run, word_seeder
from helpers import CASES, DATA, PROTEINS, QUERIES, as_fasta, read_fasta, without_date

# Ties at the target limit, each way of extending, and a query that is searched in pieces.
SOME = ["awkward-commented", "targets-composition-0", "ungapped", "long"]
some_cases = pytest.mark.parametrize("case", [CASES[name] for name in SOME], ids=SOME)


def check(cli, case, format_flags=(), search_flags=()):
    assert cli(*case.format_command(), *format_flags).code == 0
    done = cli(*case.search_command(), *search_flags)
    assert without_date(done.out).split("\n") == case.expected.read_text().split("\n")


@some_cases
def test_threads(cli, case):
    check(cli, case, search_flags=["-num_threads", 5])


@some_cases
def test_small_chunks_in_several_volumes(cli, case, monkeypatch, tmp_path):
    monkeypatch.setattr(build, "_VOLUME_BYTES", 10_000)
    check(cli, case, ["--chunk-size", "2K"], ["-num_threads", 2])
    assert gpublast.Database("db").chunks > len(list(tmp_path.glob("*/*.h5"))) > 2


@some_cases
def test_small_batches_and_work_units(cli, case, monkeypatch):
    monkeypatch.setattr(prepare, "_BATCH_QUERIES", 3)
    monkeypatch.setattr(run, "_UNIT_LETTERS", 5000)
    monkeypatch.setattr(run, "_UNIT_COLUMNS", 1000)
    monkeypatch.setattr(run, "_ROUND_COLUMNS", 2000)
    monkeypatch.setattr(merge, "_LEAST_HELD", 1)
    check(cli, case)


def test_a_subject_longer_than_a_chunk(cli, tmp_path):
    proteins = read_fasta(PROTEINS)
    (tmp_path / "in.fa").write_text(as_fasta([*proteins[:5], *read_fasta(DATA / "long-query.fa"), *proteins[5:10]]))
    outputs = []
    for size in ("256M", "1K", "1025"):
        cli("formatdb", "in.fa", "--out", size, "--chunk-size", size)
        outputs.append(cli("search", "--db", size, "--query", QUERIES, "--outfmt", "6 std sseq").out)
    assert "\tlong\t" in outputs[0]
    assert outputs[1:] == outputs[:1] * 2


@pytest.mark.parametrize("settings", [{}, {"ungapped": True, "comp_based_stats": 0}], ids=["gapped", "ungapped"])
def test_a_result_does_not_depend_on_neighbouring_queries(example_db, settings):
    def hits(queries):
        return {result.query_id: list(result) for result in gpublast.search(queries, example_db, **settings)}

    queries = read_fasta(QUERIES)
    queries.insert(3, ("longer", "".join(letters for _, letters in queries[:4])))
    alone = dict(itertools.chain.from_iterable(hits([query]).items() for query in queries))
    assert all(alone.values())
    assert hits(queries) == alone
    assert hits(queries[::-1]) == alone


@pytest.mark.parametrize("name", ["awkward-commented", "window-0", "word-6", "ungapped", "seg"])
def test_the_emulated_gpu_gives_the_same_bytes(cli, name, tmp_path):
    check(cli, CASES[name], ["--chunk-size", "16K"], ["--backend", "emulated", "--stats", "stats.json"])
    assert '"backend": "emulated"' in (tmp_path / "stats.json").read_text()
