"""Sum statistics, against versions that search everything at each step."""

import math
import random

import numba
import numpy as np
import pytest

from gpublast.blast.stages.link_hsps import _chances
from gpublast.kernels.cpu.hsp.link_chains import FrameGroups, link_chains
from gpublast.kernels.cpu.hsp.link_exons import Exons, link_exons
from gpublast.kernels.cpu.stats import sum_statistics
from oracles import linking

pytestmark = pytest.mark.thorough

SPACE, SEARCH_SPACE = 1e6, 1e9


@numba.njit
def _evalue(sums, count, total, window):
    return sum_statistics.sum_evalue(sums, count, total, window, SPACE, SEARCH_SPACE)


def evalue_of(nats, decay, window):
    return _evalue(sum_statistics.make_sums(_chances(), decay), len(nats), sum(nats), math.log(window or 1))


def scattered(rng, count, size):
    """Half are near the main diagonal. Coarse places and scores make ties."""
    hits = []
    for _ in range(count):
        q, length = 5 * rng.randrange(size // 5), rng.choice([8, 10, 20, 40])
        s = max(q + 5 * rng.randint(-6, 6), 0) if rng.random() < 0.5 else 5 * rng.randrange(size // 5)
        hits.append((q, s, q + length, s + length))
    return hits


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9, 16])
@pytest.mark.parametrize("above_the_mean", [-1, 0.3, 3, 12])
def test_the_chance_of_a_sum_is_the_published_integral(count, above_the_mean):
    total = count * (1 - math.log(count)) + above_the_mean * math.sqrt(count)
    placings = count * math.log(SPACE) - math.lgamma(count + 1)
    evalue = _evalue(sum_statistics.make_sums(_chances(), 0.5), count, total + placings, 0.0)
    evalue *= 0.5**count * SPACE / SEARCH_SPACE
    is_asymptotic = count <= 4 and total >= count * count + count - 1
    assert -math.expm1(-evalue) == pytest.approx(linking.chance(count, total), rel=0.25 if is_asymptotic else 0.03)


@pytest.mark.parametrize(
    ("count", "total", "near", "far"),
    [
        (2, 60.25, 2.5857993805713355e-12, 2.271746233541993e-10),
        (4, 90.5, 2.593830350433734e-15, 1.3044650812097237e-10),
        (5, 120.1, 8.348047319162614e-23, 5.905157587645442e-17),
        (9, 339.8, 6.924952046888442e-95, 1.6482241785947176e-85),
        (40, 900.3, 2.5445827527663166e-179, 4.308689637355471e-174),
    ],
)
def test_evalues_have_the_last_bits_of_blasts(count, total, near, far):
    """As BLAST+ 2.12.0's library computes them."""
    sums = sum_statistics.make_sums(_chances(), 0.5)
    ours = [_evalue(sums, count, total, window) for window in (2 * math.log(50), sum_statistics.ANY_DISTANCE)]
    assert ours == pytest.approx([near, far], rel=1e-15, abs=0)


def paralogues(rng, count, size):
    """Few parts of the query, which match all along the subject."""
    places = ((rng.randrange(8) * 30, rng.randrange(size), rng.choice([20, 40])) for _ in range(count))
    return [(q, s, q + length, s + length) for q, s, length in places]


@pytest.mark.parametrize(
    ("placed", "count", "size", "near_cutoff", "mean"),
    [
        (scattered, 1, 50, 41, 12),
        (scattered, 25, 200, 0, 12),
        (scattered, 60, 300, 41, 12),
        (scattered, 110, 3000, 44, 12),
        (paralogues, 200, 100_000, 41, 25),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_chains_are_those_found_afresh_each_time(placed, count, size, near_cutoff, mean, seed):
    rng, boxes, scores, expected = random.Random(seed), [], [], []
    for far_cutoff in (43, 50):
        hits = sorted(placed(rng, count, size), key=lambda hit: (hit[0], hit[2], hit[1]), reverse=True)
        own = [41 + int(rng.expovariate(1 / mean)) for _ in hits]

        def evalue(chain, is_near, own=own):
            return evalue_of([0.3 * own[hit] + 2 for hit in chain], 0.5, 2500 * is_near)

        boxes, scores = boxes + hits, scores + own
        expected += linking.chains(hits, own, near_cutoff, far_cutoff, evalue)
    cutoffs, spaces = np.array([[near_cutoff] * 2, [43, 50]]), np.array([[SPACE] * 2, [SEARCH_SPACE] * 2])
    families, scores = FrameGroups(np.arange(3) * count, *cutoffs, *spaces), np.array(scores)
    sums = sum_statistics.make_sums(_chances(), 0.5)
    evalues, counts = link_chains(
        families, np.array(boxes, np.int32), scores, np.column_stack([0.3 * scores, 0 * scores + 2]), sums
    )
    assert counts.tolist() == [count for _, count in expected]
    assert evalues.tolist() == pytest.approx([evalue for evalue, _ in expected], rel=1e-9, abs=0)
    assert count == 1 or counts.max() > 2


@pytest.mark.parametrize(("axis", "gaps"), [(0, (40, 40)), (0, (150, 40)), (1, (40, 150))])
@pytest.mark.parametrize("seed", range(4))
def test_exons_are_those_found_by_trying_every_set(axis, gaps, seed):
    rng = random.Random(seed)
    hits = sorted({hit[:2]: hit for hit in scattered(rng, 90, 500)}.values(), key=lambda hit: hit[axis])
    nats = [rng.choice([6, 9, 12, 20, 35]) * 1.0 for _ in hits]
    alone, turns = [SEARCH_SPACE * math.exp(-each) for each in nats], np.argsort(np.negative(nats), kind="stable")
    window = (gaps[0] + 10) * (gaps[1] + 10)
    expected = linking.exons(hits, turns, alone, gaps, lambda both: evalue_of([nats[hit] for hit in both], 0.1, window))
    count = 2 * len(hits)  # the same hits again, as a second family
    exons = Exons(
        np.arange(count) // len(hits),
        np.array(hits * 2, np.int32),
        *map(np.array, (nats * 2, alone * 2, [1] * count, [SPACE] * count, [SEARCH_SPACE] * count)),
    )
    link_exons(exons, np.append(turns, turns + len(hits)), axis, gaps, sum_statistics.make_sums(_chances(), 0.1))
    assert exons.counts.tolist() == [count for _, count in expected] * 2
    assert exons.evalues.tolist() == pytest.approx([evalue for evalue, _ in expected] * 2, rel=1e-9, abs=0)
    assert exons.counts.max() > 2
