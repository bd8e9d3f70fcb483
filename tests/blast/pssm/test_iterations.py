import dataclasses
import io
import itertools
from pathlib import Path

import pytest

import gpublast
from gpublast.blast.pssm import iterations
from gpublast.blast.stages import preliminary_units
from gpublast.execution.gpu import protein_scan
from gpublast.seqio.alphabets import PROTEIN
from helpers import CASES, DATA, QUERIES, files_in, read_fasta

QUERY = DATA / "p-loop.fa"


def check(cli, name, *flags):
    assert cli(*CASES[name].format_command()).code == 0
    assert cli(*CASES[name].search_command(), *flags).out == CASES[name].expected.read_text()


def test_results_come_by_query_and_round(example_db):
    results = list(gpublast.search(QUERIES, example_db, program="psiblast", num_iterations=0))
    by_query = {name: list(rounds) for name, rounds in itertools.groupby(results, lambda result: result.query_id)}
    assert list(by_query) == [title.split()[0] for title, _ in read_fasta(QUERIES)]
    for rounds in by_query.values():
        assert [result.iteration for result in rounds] == list(range(1, len(rounds) + 1))
        assert [result.converged for result in rounds] == [False] * (len(rounds) - 1) + [True]
    scores = [line.split("\t")[7] for line in CASES["psi"].expected.read_text().splitlines() if "\t" in line]
    assert [str(hit.score) for result in results for hit in result] == scores
    assert all(len(hit.query_aligned) == hit.length for hit in results[-1])


def test_a_report_takes_up_after_the_rounds_that_were_read(example_db):
    search = gpublast.search(None, example_db, program="psiblast", in_msa=DATA / "p-loop-msa.fa", num_iterations=2)
    assert next(search).query_id == "Q86L51"
    search.write(report := io.StringIO(), 7)
    assert report.getvalue().splitlines()[1] == "# Iteration: 2"


def test_queries_share_their_passes(example_db):
    search = gpublast.search(QUERIES, example_db, program="psiblast", num_iterations=2)
    assert (len(list(search)), search.stats()["passes"]) == (16, 2)


def test_small_batches_and_units_on_many_threads(cli, monkeypatch, small_batches):
    small_batches(queries=3, round_columns=2000)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 5000)
    check(cli, "psi", "-num_threads", 5)


@pytest.mark.thorough
@pytest.mark.parametrize("scan", ["words", "gapless"])
@pytest.mark.parametrize("name", ["psi-masked", "psi-low-cutoff"])
def test_either_scan_of_a_device_takes_pssms(cli, monkeypatch, name, scan):
    monkeypatch.setattr(protein_scan, "scans_for", lambda _: [scan])
    check(cli, name, "--backend", "emulated", "--stats", "stats")
    assert '"cpu": 0' in Path("stats").read_text()


def test_a_query_that_cannot_have_hits_does_not_stop_the_others(example_db):
    queries = {"unknown": "X" * 30, "good": read_fasta(QUERY)[0][1]}
    results = gpublast.search(queries, example_db, program="psiblast", num_iterations=2)
    assert [(result.query_id, bool(result)) for result in results] == [("unknown", False), *[("good", True)] * 2]


def test_rounds_that_repeat_are_stopped(example_db, monkeypatch, caplog):
    """Two PSSMs take turns, and each finds what the other does not."""
    made, build, turns = [], iterations.build_pssm, itertools.count()

    def alternate(*arguments):
        if not made:
            pssm = build(*arguments)
            thioredoxin = read_fasta(QUERIES)[1][1]
            letters = PROTEIN.encode(thioredoxin[thioredoxin.index("WCGPC") - 8 :].encode())[: len(pssm.scores)]
            made.extend([dataclasses.replace(pssm, scores=arguments[0].matrix.scores[letters]), pssm])
        return made[next(turns) % 2]

    monkeypatch.setattr(iterations, "build_pssm", alternate)
    results = gpublast.search(QUERY, example_db, program="psiblast", num_iterations=0, comp_based_stats=0)
    assert not any(result.converged for result in itertools.islice(results, 9))
    assert "never converge" in caplog.text


def test_the_last_querys_pssm_is_saved_and_none_without_a_second_round(cli, example_db, tmp_path):
    search = "psiblast", "-db", example_db, "-query", QUERIES, "-out_pssm", "saved"
    assert "no PSSM was saved" in cli(*search, "--verbose").err
    assert files_in(tmp_path) == []
    assert cli(*search, "-num_iterations", 2).err == ""
    assert files_in(tmp_path) == ["saved"]
    assert '"Query_8"' in Path("saved").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-query q -in_msa q", ["-query", "-in_msa", "not both"]),
        ("-in_pssm q -in_msa q", ["-in_pssm", "-in_msa", "not both"]),
        ("-in_pssm missing", ["missing", "No such file"]),
        ("-query q -ignore_msa_master", ["-ignore_msa_master needs -in_msa"]),
        ("-query q -save_each_pssm", ["-save_each_pssm needs -out_pssm"]),
        ("-query q -out_pssm q", ["-out_pssm", "overwrite"]),
        ("-in_msa q -out q", ["-out", "overwrite"]),
        ("-query q -out x -out_ascii_pssm x", ["-out_ascii_pssm", "same file"]),
        ("-query q -out_pssm no/where", ["-out_pssm", "no/where"]),
        ("-query q -word_size 5", ["-word_size", "2 to 4"]),
        ("-query q -num_iterations -1", ["-num_iterations"]),
        ("-query q -ungapped -comp_based_stats 0", ["-ungapped", "psiblast"]),
        ("-query q --exhaustive", ["--exhaustive", "psiblast"]),
    ],
)
def test_settings_that_cannot_work_are_refused(cli, example_db, tmp_path, flags, words):
    Path("q").write_text(QUERY.read_text())
    cli("psiblast", "-db", example_db, *flags.split()).refused(1, *words)
    assert files_in(tmp_path) == ["q"]
    assert Path("q").read_text() == QUERY.read_text()


def test_a_range_of_a_query_gets_the_pssm_of_its_own_letters(example_db):
    def rounds(letters, **settings):
        results = gpublast.search({"q": letters}, example_db, program="psiblast", num_iterations=2, **settings)
        return [[(hit.score, hit.query_aligned) for hit in result] for result in results]

    letters = read_fasta(QUERIES)[1][1]
    whole = rounds(letters[19:170])
    assert len(whole) == 2
    assert rounds(letters, query_loc="20-170") == whole
