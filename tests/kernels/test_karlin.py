import numpy as np
import pytest

from gpublast.kernels.cpu.stats.karlin import ungapped_parameters
from oracles.statistics import karlin


def distribution(chances):
    """The row of chances and its lowest score, from a dict of chances by score."""
    return np.array([chances.get(score, 0) for score in range(min(chances), max(chances) + 1)], float), min(chances)


def parameters(chances):
    row, lowest = distribution(chances)
    return ungapped_parameters(row[None], lowest)[0].tolist()


@pytest.mark.parametrize(
    ("reward", "penalty", "printed"),
    [
        (1, -1, [1.10, 0.333, 0.549]),
        (1, -2, [1.33, 0.621, 1.12]),
        (1, -3, [1.37, 0.711, 1.31]),
        (2, -3, [0.634, 0.408, 0.912]),
        (4, -5, [0.301, 0.306, 0.753]),
    ],
)
def test_dna_scores_give_what_blastn_prints(reward, penalty, printed):
    found = parameters({reward: 0.25, penalty: 0.75})
    assert [float(f"{value:.3g}") for value in found] == printed


@pytest.mark.parametrize(
    "chances",
    [
        pytest.param({-1: 0.6, 0: 0.25, 1: 0.15}, id="steps of one"),
        pytest.param({-2: 0.85, 2: 0.1, 4: 0.05}, id="falls by one step"),
        pytest.param({-4: 0.3, -1: 0.4, 1: 0.3}, id="rises by one"),
        pytest.param({-4: 0.3, -2: 0.3, -1: 0.2, 3: 0.15, 7: 0.05}, id="general"),
        pytest.param({-9: 0, -3: 0.8, 2: 0.2, 5: 0}, id="unused scores at the ends"),
    ],
)
def test_closed_forms_and_series_agree_with_the_definition(chances):
    (lam, k, h), expected = parameters(chances), karlin(*distribution(chances))
    assert (lam, h) == pytest.approx(expected[::2], rel=1e-5)
    assert k == pytest.approx(expected[1], rel=5e-3)


def test_a_common_factor_scales_lambda_and_changes_k_as_in_blastn():
    """By its definition K would stay 0.408, but BLAST+'s series ignores the factor."""
    assert [float(f"{value:.3g}") for value in parameters({4: 0.25, -6: 0.75})] == [0.317, 1.17, 0.912]


@pytest.mark.parametrize("chances", [{-1: 0.5, 1: 0.5}, {-1: 0.2, 2: 0.8}, {-2: 0.5, 0: 0.5}, {-1: 0, 1: 0}], ids=str)
def test_no_statistics_without_a_negative_mean_and_a_positive_score(chances):
    assert parameters(chances) == [-1, -1, -1]
