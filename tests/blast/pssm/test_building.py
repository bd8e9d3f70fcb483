import random

import numpy as np
import pytest

from gpublast.kernels.cpu.pssm.profile_scale import FINE, fit_factor
from gpublast.kernels.cpu.pssm.profile_weights import ABSENT, purge, stack, weigh
from gpublast.kernels.layout import PROTEIN_LETTERS
from oracles.profiles import purged, weighed

CELLS = PROTEIN_LETTERS.ljust(ABSENT, "?") + " "


def as_cells(rows):
    return np.array([[CELLS.index(cell) for cell in row] for row in rows], np.uint8)


def as_rows(cells):
    return ["".join(CELLS[cell] for cell in row) for row in cells]


def family(seed):
    """Each row is a changed copy of an earlier one, less some stretches."""
    rng = random.Random(seed)
    whole = ["".join(rng.choices("ACDEFGHIKLX", k=rng.randint(1, 70)))]
    rows = list(whole)
    for _ in range(14):
        changed = rng.choice([0, 0.03, 0.06, 0.4])
        whole.append("".join(rng.choice("AMNPX-") if rng.random() < changed else c for c in rng.choice(whole)))
        row = whole[-1]
        for _ in range(rng.randrange(3)):
            start = rng.randrange(len(row))
            stop = min(start + rng.choice([1, 2, 20]), len(row))
            row = row[:start].ljust(stop) + row[stop:]
        rows.append(row)
    return rows


def test_a_subjects_first_alignment_has_the_columns_that_two_share():
    aligned = as_cells(["AC-DE" + "DEF" + "C", "AMW-E" + "KKK" + "N"])
    cells = stack(as_cells(["ACDEFG"])[0], aligned, np.array([[1, 0, 0, 5], [1, 2, 5, 8], [2, 1, 8, 9]]))
    assert as_rows(cells) == ["ACDEFG", "AM-EK ", " N    "]


def test_purging_is_that_of_the_plain_version():
    changed = 0
    for seed in range(60):
        rows = family(seed)
        purge(cells := as_cells(rows))
        assert as_rows(cells) == purged(rows), seed
        changed += as_rows(cells) != rows
    assert changed > 50


@pytest.mark.parametrize("seed", range(8))
def test_weights_are_those_of_the_plain_version(seed):
    rows = purged(family(seed))
    for number, column in enumerate(weigh(as_cells(rows), 2)):
        block, weights = weighed(rows, number)
        assert column["rows"] == sum(row[number] != " " for row in rows)
        if column["rows"] < 2:
            assert not column["weights"].any()
            continue
        assert (column["first"], column["last"]) == block
        assert column["weights"].tolist() == pytest.approx([weights[cell] for cell in CELLS[:ABSENT]])
        assert column["gapless"] == pytest.approx(1 - weights["-"])


@pytest.mark.parametrize("stretch", [0.6, 1.0, 1.7])
def test_the_factor_gives_the_rounded_scores_the_wanted_lambda(stretch):
    rng, lam = np.random.default_rng(1), 0.3
    shares, frequencies = rng.dirichlet(np.full(20, 20)), rng.dirichlet(np.ones(20), 300)
    fine = np.rint(stretch * FINE * np.log(frequencies / shares) / lam)
    factor = fit_factor(fine, shares, lam)
    assert factor == pytest.approx(1 / stretch, rel=0.03)
    assert (np.exp(lam * np.rint(factor * fine / FINE)) @ shares).mean() == pytest.approx(1, abs=1e-3)


def test_no_factor_fits_scores_whose_mean_is_positive():
    assert fit_factor(np.array([[400.0, -200.0]]), np.array([0.5, 0.5]), 0.3) == -1
