"""Matrices fitted to a pair's compositions, as the rescoring kernel leaves them in its adjuster."""

import random

import numpy as np
import pytest

from gpublast.kernels.cpu.composition.adjust_matrix import SCALE, make_adjuster
from gpublast.kernels.cpu.composition.rescore import UNKNOWN, rescore
from gpublast.kernels.cpu.composition.windows import NO_WINDOWS, WHOLE
from gpublast.kernels.cpu.pssm.profile_rescale import NO_COLUMNS
from gpublast.kernels.cpu.smith_waterman.local_traceback import Rules, realign
from gpublast.kernels.layout import ADJUSTED, MASKED, RESCALED, STANDARD, STOP, B, C, D, Gaps, N, O, U, X
from gpublast.stats.matrices import background, load_matrix
from gpublast.stats.statistics import usual_lambda
from oracles import statistics
from oracles.alignment import score_of
from oracles.inputs import USUAL, box, codes, hits, profile, protein, relative, sequences
from oracles.local import best_local

BLOSUM62 = load_matrix("BLOSUM62")
GAPS = Gaps(352, 32, 2076)
SQUARE = np.ix_(STANDARD, STANDARD)


def align(query, subject, mode, matrix=BLOSUM62, score=1):
    adjuster = make_adjuster(mode, usual_lambda(matrix), matrix.ratios, matrix.joint)
    hit = hits(box(score, 0, len(query), 0, len(subject)))
    found, script = rescore(hit, profile([query], matrix.scores), sequences([subject]), GAPS, adjuster, 0.267)
    return found, script, adjuster


def biased(rng, length, favoured, times=3):
    """Some letters are more common, but none recurs within four, so SEG finds nothing."""
    letters = codes("W")
    while len(letters) < length:
        letters += [letter for letter in protein(rng, 1, USUAL + codes(favoured) * times) if letter not in letters[-4:]]
    return letters


def shares(letters, pseudocounts=0, usual=0):
    counts = np.array([letters.count(letter) for letter in USUAL]) + pseudocounts * usual
    return counts / counts.sum()


@pytest.mark.parametrize("name", ["BLOSUM45", "BLOSUM62", "BLOSUM90", "PAM30", "PAM250"])
@pytest.mark.parametrize("lengths", [(8, 30), (400, 900)], ids=["short", "long"])
def test_adjusted_matrix(name, lengths):
    rng, matrix = random.Random(1), load_matrix(name)
    query, subject = biased(rng, lengths[0], "KREDQ"), biased(rng, lengths[1], "ILVFA")
    (hit,), _, adjuster = align(query, subject, 3, matrix)
    rows, columns = (shares(letters, 20, matrix.joint.sum(axis=1)) for letters in (query, subject))
    x = adjuster.scratch[0]["solver"]["x"]
    assert hit["adjustment"] == ADJUSTED
    assert x.sum(axis=1) == pytest.approx(rows, abs=1e-7)
    assert x.sum(axis=0) == pytest.approx(columns, abs=1e-7)
    assert statistics.relative_entropy(x) == pytest.approx(0.44, abs=1e-6)
    nearest = statistics.target_frequencies(matrix.joint, rows, columns, 0.44)
    assert x == pytest.approx(nearest, rel=1e-5)

    unit, scores = usual_lambda(matrix) / SCALE, adjuster.scores
    odds = np.log(nearest / np.outer(rows, columns)) / unit
    either = [USUAL.index(D), USUAL.index(N)]
    assert scores[SQUARE] == pytest.approx(odds, abs=0.501)
    assert scores[B, STANDARD] == pytest.approx(
        np.log(nearest[either].sum(axis=0) / rows[either].sum() / columns) / unit, abs=0.501
    )
    assert scores[STANDARD, X] == pytest.approx(np.minimum(odds @ columns, -1), abs=0.501)
    assert scores[X, STANDARD] == pytest.approx(np.minimum(rows @ odds, -1), abs=0.501)
    assert scores[[U, O, MASKED]].tolist() == scores[[C, X, X]].tolist()
    assert scores[STOP].tolist() == adjuster.usual[STOP].tolist()


@pytest.mark.parametrize(
    ("favoured", "times", "limit"),
    [(("KREDQ", "KREDQ"), 2, None), (("KREDQ", "ILVFC"), 3, 1), (("ILVMFY", "ILVMFY"), 20, 0.5)],
    ids=["alike", "unlike: never scaled up", "extreme: at most halved"],
)
def test_rescaled_matrix(favoured, times, limit):
    rng, unit = random.Random(2), usual_lambda(BLOSUM62) / SCALE
    query, subject = (biased(rng, 300, letters, times) for letters in favoured)
    (hit,), _, adjuster = align(query, subject, 1)
    odds = np.log(BLOSUM62.ratios[SQUARE]) / unit
    ratio = statistics.solve_lambda(np.outer(shares(query), shares(subject)), odds.round() / SCALE) / SCALE / unit
    assert hit["adjustment"] == RESCALED
    assert np.clip(ratio, 0.5, 1) == (limit or ratio)
    assert adjuster.scores[SQUARE] == pytest.approx(odds * (limit or ratio), abs=0.51)


@pytest.mark.parametrize(
    ("favoured", "length", "expected"),
    [("ILVFC", 301, RESCALED), ("ILVFC", 300, ADJUSTED), ("KREDQ", 301, ADJUSTED)],
)
def test_mode_2_only_rescales_a_pair_unlike_in_both_length_and_composition(favoured, length, expected):
    rng = random.Random(3)
    query, subject = biased(rng, 100, "KREDQ"), biased(rng, length, favoured)
    assert align(query, subject, 2)[0]["adjustment"].tolist() == [expected]
    assert align(query, subject, 3)[0]["adjustment"].tolist() == [ADJUSTED]


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_the_script_has_the_score_under_the_fitted_matrix(mode):
    rng = random.Random(4)
    query = [USUAL[0], *rng.choices(range(len(background())), background(), k=200)]
    subject = [USUAL[0], *relative(rng, query[1:], changed=0.4)]
    (hit,), script, adjuster = align(query, subject, mode)
    columns = script[hit["script_start"] : hit["script_end"]].tolist()
    parts = query[hit["q_start"] : hit["q_end"]], subject[hit["s_start"] : hit["s_end"]]
    assert len(set(columns)) == 3
    assert score_of(*parts, columns, adjuster.scores.tolist(), GAPS) == hit["score"]


@pytest.mark.parametrize("length", [15, 33, 90])
def test_smith_waterman_finds_the_best_alignment_under_the_fitted_matrix(length):
    rng = random.Random(length)
    query = biased(rng, length, "")
    subject = biased(rng, 20, "") + relative(rng, query, changed=0.2)
    adjuster = make_adjuster(2, usual_lambda(BLOSUM62), BLOSUM62.ratios, BLOSUM62.joint)
    rules = Rules(GAPS, 83.0, np.ones(1, np.int64), WHOLE, NO_WINDOWS, UNKNOWN)
    pair = profile([query], BLOSUM62.scores), sequences([subject])
    (hit,), script = realign(hits(box(1, 0, 1, 0, 1)), *pair, rules, adjuster, NO_COLUMNS)
    scores = adjuster.scores.tolist()
    columns = script[hit["script_start"] : hit["script_end"]].tolist()
    parts = query[hit["q_start"] : hit["q_end"]], subject[hit["s_start"] : hit["s_end"]]
    assert hit["score"] == score_of(*parts, columns, scores, GAPS) == best_local(query, subject, scores, GAPS)[0]


@pytest.mark.parametrize(("score", "is_masked"), [(1, True), (1000, False)])
def test_a_subject_is_masked_unless_it_is_nearly_the_query(score, is_masked):
    """Only a hit with a high score for its length is tested for that."""
    query = USUAL * 2 + codes("Q" * 15) + USUAL * 2
    (hit,), _, adjuster = align(query, query, 2, score=score)
    subject = USUAL * 2 + codes("QX"[is_masked] * 15) + USUAL * 2
    assert hit["score"] == adjuster.scores[query, subject].sum()


def test_no_alignment_without_a_standard_letter():
    assert len(align(codes("BZBZ"), codes("DEDE"), 2)[0]) == len(align(codes("DEDE"), codes("BZBZ"), 2)[0]) == 0
