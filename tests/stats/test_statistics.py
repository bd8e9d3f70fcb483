import random

import numpy as np
import pytest

from gpublast.kernels.layout import MASKED, STANDARD
from gpublast.stats.matrices import background, load_matrix
from gpublast.stats.statistics import (
    KARLIN,
    DatabaseSize,
    GappedStatistics,
    KarlinStatistics,
    karlin_of,
    length_adjustment,
    search_spaces,
    usual_lambda,
)
from oracles import statistics
from oracles.inputs import codes, profile, protein

BLOSUM62 = load_matrix("BLOSUM62")
EXAMPLE = DatabaseSize(letters=71_554, sequences=300)
GAPPED, UNGAPPED = GappedStatistics(BLOSUM62, EXAMPLE, (11, 1)), KarlinStatistics(BLOSUM62, EXAMPLE)


def contexts(*lengths):
    margins = np.array([length_adjustment(BLOSUM62.ungapped, n, EXAMPLE) for n in lengths])
    rows = zip(lengths, margins, search_spaces(np.array(lengths), margins, EXAMPLE), strict=True)
    return np.array([(0.3176, 0.134, 0.4012, *row) for row in rows], KARLIN)


def test_bit_score():
    assert (GAPPED.fit.lam, GAPPED.fit.k) == (0.267, 0.041)
    assert GAPPED.bit_scores(contexts(100), np.array([142])).round(1).tolist() == [59.3]
    assert UNGAPPED.bit_scores(contexts(100), np.array([41])).round(1).tolist() == [21.7]


@pytest.mark.parametrize(
    "name", ["BLOSUM45", "BLOSUM50", "BLOSUM62", "BLOSUM80", "BLOSUM90", "PAM30", "PAM70", "PAM250"]
)
def test_the_usual_composition_gives_the_published_lambda_k_and_h(name):
    matrix = load_matrix(name)
    usual = np.repeat(STANDARD, np.rint(1e5 * background()[STANDARD]).astype(int)).tolist()
    (found,) = karlin_of(profile([usual], matrix.scores), KarlinStatistics(matrix, EXAMPLE))
    assert found["lam"] == pytest.approx(usual_lambda(matrix), rel=1e-9)
    assert found[["lam", "k", "h"]].tolist() == pytest.approx(matrix.ungapped[:3], abs=6e-4)


def test_masked_and_unknown_letters_add_length_but_no_composition():
    letters = protein(random.Random(1), 80)
    queries = [letters, [*letters, *codes("XX"), MASKED], codes("XXX"), [MASKED] * 5]
    plain, padded, *empty = karlin_of(profile(queries, BLOSUM62.scores), GAPPED).tolist()
    assert (padded[:3], plain[3], padded[3]) == (plain[:3], 80, 83)
    assert empty == [(-1, -1, -1, 3, 0, 0), (-1, -1, -1, 5, 0, 0)]


def test_search_spaces_are_those_that_blastp_prints():
    printed = {69: 1_795_620, 125: 3_853_780, 180: 6_606_788, 243: 9_692_228, 334: 14_135_580}
    margins = GAPPED.margins(contexts(*printed))
    assert search_spaces(np.array(list(printed)), margins, EXAMPLE).tolist() == list(printed.values())


@pytest.mark.parametrize("fit", [BLOSUM62.ungapped, GAPPED.fit, load_matrix("PAM30").gapped[9, 1]])
@pytest.mark.parametrize("database", [(30, 1), (5000, 100), (71_554, 300), (10**8, 10**5), (10**12, 10**9)], ids=str)
def test_length_adjustment_is_the_fixed_point(fit, database):
    lengths = [1, 5, 12, 25, 26, 40, 69, 100, 333, 1000, 5000]
    found = [length_adjustment(fit, length, DatabaseSize(*database)) for length in lengths]
    assert found == [statistics.length_adjustment(fit, length, *database) for length in lengths]


@pytest.mark.parametrize(
    ("score", "query", "subject", "printed"),
    [(41, 180, 203, "5.2e+00"), (105, 140, 149, "6.79e-09"), (247, 69, 69, "4.86e-32"), (475, 334, 347, "5.09e-59")],
)
def test_gapped_evalues_are_those_that_blastp_prints(score, query, subject, printed):
    (evalue,) = GAPPED.evalues(contexts(query), np.array([score]), np.array([subject]))
    assert f"{evalue:.{printed.index('e') - 2}e}" == printed


@pytest.mark.parametrize("evalue", [1e-50, 1e-3, 10, 1000])
@pytest.mark.parametrize(("law", "passing"), [(UNGAPPED, 0), (GAPPED, 1)], ids=["ungapped", "gapped"])
def test_cutoffs_are_where_the_evalue_is_crossed(law, passing, evalue):
    """BLAST+'s ungapped cutoff is the first score that passes, and its gapped one is the last that does not."""
    karlin, subjects = contexts(30, 300, 30_000), np.full(3, 10)
    first = law.cutoffs(karlin, evalue) + passing
    assert (law.evalues(karlin, first, subjects) <= evalue).all()
    assert (law.evalues(karlin, first - 1, subjects) > evalue).all()
