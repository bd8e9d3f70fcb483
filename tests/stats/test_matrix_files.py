"""Matrices from files, and the built-in ones that have no published statistics."""

import io
import math
import random

import numpy as np
import pytest
from Bio.Align import substitution_matrices

import gpublast
from gpublast import SettingError
from gpublast.kernels.layout import MASKED, NEVER, SENTINEL, STANDARD, STOP, A, C, J, O, U, W, X
from gpublast.stats import matrices
from gpublast.stats.matrices import background, load_matrix
from helpers import CASES, PROTEINS, QUERIES, without_date
from oracles.inputs import EVERY, USUAL, codes, text

SQUARE = np.ix_(STANDARD, STANDARD)
UNGAPPED = {"ungapped": True, "comp_based_stats": 0}
PAM120 = load_matrix("PAM120").scores


@pytest.fixture
def save(tmp_path):
    def write(scores, letters=USUAL):
        rows = (" ".join([text([a]), *(str(scores[a, b]) for b in letters)]) for a in letters)
        (tmp_path / "mine").write_text("\n".join([" ".join(text(letters)), *rows, ""]))
        return str(tmp_path / "mine")

    return write


def hits(database, **settings):
    return [hit for result in gpublast.search(QUERIES, database, **UNGAPPED, **settings) for hit in result]


@pytest.mark.parametrize(
    ("name", "bits", "lowest", "highest"), [("PAM60", 2, -12, 13), ("pam120", 2, -8, 12), ("BLOSUM35", 4, -5, 16)]
)
def test_built_in_scores_have_their_published_range_and_scale(name, bits, lowest, highest):
    matrix = load_matrix(name)
    square = matrix.scores[SQUARE]
    assert (matrix.name, square.min(), square.max()) == (name.upper(), lowest, highest)
    assert (square == square.T).all()
    assert matrix.ungapped.lam == pytest.approx(math.log(2) / bits, rel=0.15)
    assert (np.outer(background(), background()) * np.exp(matrix.ungapped.lam * matrix.scores)).sum() == pytest.approx(
        1
    )


@pytest.mark.parametrize("name", ["BLOSUM45", "BLOSUM62", "PAM30", "PAM250"])
@pytest.mark.parametrize("factor", [1, 7])
def test_computed_statistics_are_the_published_ones(name, factor):
    published = load_matrix(name)
    lam, k, h, *_ = matrices._computed(name, published.scores.clip(-99) * factor).ungapped
    assert (lam * factor, k, h) == pytest.approx(published.ungapped[:3], abs=6e-4)


@pytest.mark.parametrize("case", ["pairwise-ungapped", "example-table"])
def test_a_file_of_blosum62_gives_the_output_of_blast(cli, save, case):
    path = save(load_matrix("BLOSUM62").scores, random.Random(1).sample(EVERY, len(EVERY)))
    cli(*CASES[case].format_command())
    done = cli(*CASES[case].search_command(), "-matrix", path)
    assert without_date(done.out).replace(path, "BLOSUM62") == CASES[case].expected.read_text()


@pytest.mark.parametrize("backend", ["cpu", "emulated"])
def test_hits_are_scored_with_the_querys_letter_as_the_row(example_db, save, backend):
    scores = (PAM120.clip(-99) * 10 + np.random.default_rng(1).integers(-4, 5, PAM120.shape)).clip(-127, 127)
    scores[W, W] = 127
    found = hits(example_db, matrix=save(scores, EVERY), threshold=110, backend=backend, evalue=1e-3)
    assert len(found) > 20
    for hit in found:
        assert hit.score == scores[codes(hit.query_aligned), codes(hit.subject_aligned)].sum()


def test_a_multiple_of_a_matrix_has_the_same_hits_and_evalues(example_db, save):
    plain = hits(example_db, matrix="PAM120", evalue=1e-3)
    scaled = hits(example_db, matrix=save(PAM120.clip(-99) * 10, EVERY), threshold=110, evalue=1e-3)
    assert (
        [(hit.score * 10, hit.query_start) for hit in plain] == [(hit.score, hit.query_start) for hit in scaled] != []
    )
    assert [hit.evalue for hit in plain] == pytest.approx([hit.evalue for hit in scaled], rel=1e-6, abs=0)


def test_long_words_work_from_the_implied_odds(example_db):
    strong = {hit.subject_id for hit in hits(example_db, matrix="PAM120", evalue=1e-30)}
    assert set() < strong <= {hit.subject_id for hit in hits(example_db, matrix="PAM120", word_size=6, threshold=21)}


def test_an_untidy_file(tmp_path):
    tidy = str(substitution_matrices.Array(text(USUAL), 2, PAM120[SQUARE].astype(float)))
    heading, *rows = tidy.lower().splitlines()
    lines = ["\ufeff# caf\xe9", "", heading + " # letters", *(row.replace(" ", "\t") for row in reversed(rows))]
    (tmp_path / "m").write_bytes("\r\n".join(lines).encode())
    assert (load_matrix(tmp_path / "m").scores[SQUARE] == PAM120[SQUARE]).all()


def test_letters_that_a_file_lacks(save, caplog):
    scores = load_matrix(save(PAM120, [letter for letter in USUAL if letter != W])).scores
    assert "mine has no W: scored as X" in caplog.text
    assert scores[[W, X, J, O, MASKED, STOP], A].tolist() == [-1, -1, -1, -1, -1, -7]
    assert scores[U].tolist() == scores[C].tolist()
    assert {*scores[SENTINEL], *scores[:, SENTINEL]} == {NEVER}
    assert PAM120[J].tolist() == PAM120[X].tolist()


def test_a_file_is_found_in_blastmat_and_read_afresh(save, tmp_path, monkeypatch):
    monkeypatch.setenv("BLASTMAT", str(tmp_path))
    for factor in (1, 2):
        save(PAM120 * factor)
        assert load_matrix("mine").scores[W, W] == 12 * factor


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("# nothing\n", ["m: no scores"]),
        (">seq\nMKV\n", ["m, line 1", "'>seq' is not a letter"]),
        ("1 -1\n-1 1\n", ["line 1", "a line of letters"]),
        ("E E\n", ["line 1", "E heads two columns"]),
        ("#\r\nE F\r\nE 1 -1\r\nF -1\r\n", ["line 4", "F has 1 scores", "each of the 2"]),
        ("E F\nE 1 -1\nE 1 -1\n", ["line 3", "second row"]),
        ("E F\nE 1 -1\nL 1 -1\n", ["line 3", "L has a row but no column"]),
        ("E F\nE 1 -1\n", ["line 1", "no row follows for F"]),
        ("E F\nE 1 -0.5\n", ["line 2", "'-0.5'", "round"]),
        ("E F\nE 1 nan\n", ["line 2", "'nan'", "whole numbers"]),
        ("E F\nE 128 -1\n", ["line 2", "128", "-127 to 127"]),
        ("E F\nE 0 -1\nF -1 0\n", ["above 0"]),
        ("E X\nE 5 1\nX 1 1\n", ["expected score", "+1.02", "subtract 2", "gpublast align"]),
        ("A C\nA 1 -1\nC -1 1\n", ["only nucleotides"]),
        pytest.param("#" * 2**21, ["too large"], id="huge"),
    ],
)
def test_a_bad_file_is_refused(cli, tmp_path, example_db, content, words):
    (tmp_path / "m").write_bytes(content.encode())
    flags = "-ungapped", "-comp_based_stats", 0, "-matrix", "m"
    cli("blastp", "-db", example_db, "-query", QUERIES, *flags).refused(1, *words)


@pytest.mark.parametrize("settings", [{}, {"gap_open": 11, "gap_extend": 1}, {"exhaustive": True}])
def test_a_gapped_search_needs_published_statistics(settings):
    with pytest.raises(SettingError, match=r"PAM60 has no published .* ungapped with comp_based_stats 0.* BLOSUM62"):
        gpublast.search(QUERIES, PROTEINS, matrix="PAM60", **settings).write(io.StringIO())
