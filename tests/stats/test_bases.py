import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

from gpublast import SettingError
from gpublast.kernels.layout import CODES, NEVER
from gpublast.stats.bases import base_scores
from gpublast.stats.matrices import read_tables
from oracles.inputs import BASES, dna, dna_codes, sprinkled
from oracles.statistics import karlin

PAIRS = [(int(reward), int(penalty)) for reward, penalty, *_ in read_tables("dna.txt")["scores"].tolist()]


def score_of(a, b, reward, penalty):
    if not (a and b):
        return NEVER
    options = max(a.bit_count(), b.bit_count())
    mean = Fraction(reward + (options - 1) * penalty, options) if a & b else penalty
    return math.copysign(math.floor(abs(mean) + Fraction(1, 2)), mean)


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_an_ambiguity_code_scores_its_mean_rounded_away_from_zero(pair):
    scores = base_scores(*pair).scores
    for a, b in itertools.product(range(CODES), repeat=2):
        assert scores[a, b] == score_of(a % 16, b % 16, *pair)


@pytest.mark.parametrize("pair", [(1, -2), (2, -3), (1, -5)], ids=str)
@pytest.mark.parametrize("ambiguous", [0, 0.3])
def test_ungapped_parameters_count_every_code_but_n_against_even_bases(pair, ambiguous):
    rng, scores = random.Random(1), base_scores(*pair)
    query = sprinkled(rng, dna(rng, 200, [*BASES, 1, 1]), ambiguous)
    values = [int(score_of(a, b, *pair)) for a in query if [a] != dna_codes("N") for b in BASES]
    lam, k, h = karlin(np.bincount(np.array(values) - pair[1]) / len(values), pair[1])
    (found,) = scores.ungapped_parameters(scores.compositions(np.bincount(query, minlength=CODES)[None])).tolist()
    assert found[::2] == pytest.approx([lam, h], rel=1e-5)
    assert found[1] == pytest.approx(k, rel=5e-3)


@pytest.mark.parametrize(("reward", "penalty"), PAIRS)
def test_lambda_solves_its_equation_and_gaps_only_lower_it(reward, penalty):
    scores = base_scores(reward, penalty)
    lam = scores.usual_lambda()
    assert lam > 0.1
    assert math.exp(lam * reward) + 3 * math.exp(lam * penalty) == pytest.approx(4)
    assert all(lam / 2 < fit.lam < lam + 0.01 for fit in scores.gapped.values())


def test_a_multiple_of_published_scores_has_their_statistics_scaled():
    plain, tripled = base_scores(2, -3), base_scores(6, -9)
    assert plain.gapped_fit((5, 2))[:5] == (0.625, 0.41, 0.78, 0.8, -2)
    assert tripled.gapped_fit((15, 6))[:5] == pytest.approx((0.625 / 3, 0.41, 0.78, 0.8 / 3, -2))
    assert (plain.dear_gaps, tripled.dear_gaps) == ((6, 4), (18, 12))


def test_dear_gaps_have_the_ungapped_statistics_and_other_costs_are_refused():
    scores = base_scores(2, -3)
    assert scores.gapped_fit((6, 4)) is scores.gapped_fit((50, 9)) is None
    for costs in ((5, 4), (6, 3)):
        with pytest.raises(SettingError, match="5/2, 6/2, and any from 6/4 up"):
            scores.gapped_fit(costs)
    with pytest.raises(SettingError, match="reward 7 with penalty -2 has no statistics"):
        base_scores(7, -2)
