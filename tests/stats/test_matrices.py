import numpy as np
import pytest
from Bio.Align import substitution_matrices

from gpublast import SettingError
from gpublast.kernels.layout import MASKED, NEVER, SENTINEL, STANDARD, C, O, U, X
from gpublast.stats.matrices import background, load_matrix
from oracles.inputs import USUAL, text

SQUARE = np.ix_(STANDARD, STANDARD)
# Biopython's BLOSUM80 is another edition, in thirds of a bit.
IN_BIOPYTHON = ["BLOSUM45", "BLOSUM50", "BLOSUM62", "BLOSUM90", "PAM30", "PAM70", "PAM250"]


@pytest.mark.parametrize("name", IN_BIOPYTHON)
def test_scores_are_the_published_ones(name):
    published = substitution_matrices.load(name)
    assert load_matrix(name).scores[SQUARE].tolist() == [[published[a, b] for b in text(USUAL)] for a in text(USUAL)]


@pytest.mark.parametrize("name", [*IN_BIOPYTHON, "BLOSUM80"])
def test_a_matrix_agrees_with_its_own_tables(name):
    matrix = load_matrix(name)
    scores = matrix.scores
    assert np.corrcoef(scores[SQUARE].ravel(), np.log(matrix.ratios[SQUARE]).ravel())[0, 1] > 0.98
    assert matrix.joint.sum() == pytest.approx(1)
    assert matrix.joint == pytest.approx(matrix.joint.T)
    assert (matrix.gap_open, matrix.gap_extend) in matrix.gapped
    assert scores[:MASKED, :MASKED].tolist() == scores[:MASKED, :MASKED].T.tolist()
    assert scores[[U, O, MASKED]].tolist() == scores[[C, X, X]].tolist()
    assert {*scores[SENTINEL], *scores[:, SENTINEL]} == {NEVER}


def test_names_ignore_case_and_an_unknown_one_gets_the_list():
    assert load_matrix("pam30").name == "PAM30"
    with pytest.raises(SettingError, match=r"a file .* or one of BLOSUM35, .*PAM70, not 'PAM121'"):
        load_matrix("PAM121")


def test_the_ideal_statistics_are_blasts_to_the_last_digit_that_it_prints():
    """Those digits decide the order of two tblastx chains whose scores have the same sum."""
    found = load_matrix("BLOSUM62").ungapped_parameters(background()[None])[0]
    assert [f"{value:.15g}" for value in found] == ["0.317605957635731", "0.133956144488482", "0.401214524497119"]


def test_a_ceiling_spares_only_the_series_of_higher_lambdas():
    matrix = load_matrix("BLOSUM62")
    compositions = matrix.compositions(np.random.default_rng(0).poisson(50 * background(), (101, len(background()))))
    whole = matrix.ungapped_parameters(compositions)
    ceiling = np.median(whole[:, 0])
    whole[whole[:, 0] > ceiling, 1:] = -1
    assert np.array_equal(matrix.ungapped_parameters(compositions, ceiling), whole)
