"""The primitives of warp programs, and Smith-Waterman on a device in each kind of cell."""

import random

import numpy as np
import pytest

from gpublast.execution.gpu import pair_scorer
from gpublast.execution.gpu.devices import HAS_DPX, LEAST_TUNED
from gpublast.execution.gpu.pair_scorer import DevicePairScorer
from gpublast.kernels.cpu.smith_waterman.pair_scores import PairScorer
from gpublast.kernels.cuda import smith_waterman
from gpublast.kernels.cuda.cells import DPX, PACKED, PORTABLE
from gpublast.kernels.cuda.emulate import emulate
from gpublast.kernels.cuda.global_memory import load, load_two, store
from gpublast.kernels.cuda.lanes import WARP, bit_at, highest_bit, lane_numbers, lowest_bit
from gpublast.kernels.cuda.shared_memory import address_of, load_word, store_word
from gpublast.kernels.cuda.warp import (
    Tiling,
    WarpKernel,
    agreed,
    ballot,
    bits_of_all,
    from_below,
    from_lane,
    running_maximum,
    running_sum,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import MASKED, A, C, Gaps, P, W
from gpublast.stats.matrices import load_matrix
from oracles.devices import DEVICES, device_for, seat_on
from oracles.inputs import EVERY, profile, protein, relative, sequences
from oracles.local import best_local

pytestmark = pytest.mark.thorough

SCORES = load_matrix("BLOSUM62").scores


@pytest.fixture(params=[PACKED, DPX, PORTABLE], ids=lambda cells: cells.name)
def cells(request):
    return request.param


@pytest.fixture(params=DEVICES)
def seat(request, cells, monkeypatch):
    """A card that lacks these cells takes its own."""
    device = device_for(request.param)
    if device.capability[0] in HAS_DPX or (device.capability >= LEAST_TUNED and cells is not DPX):
        monkeypatch.setattr(pair_scorer, "tuned_cells", lambda _: cells)
    with seat_on(device) as seat:
        yield seat


_add, _add_floored, _maximum, _above = PACKED.add, PACKED.add_floored, PACKED.maximum, PACKED.above


@inline
def _only_tile(block, arguments):
    return 0, 1


@inline
def _primitives(warp, tile, shared, own, turns, tiles, inputs, shifts, outputs):
    lane = lane_numbers()
    at, mine = lane + warp * WARP, address_of(shared) + own + lane * 4
    a, b = load_two(inputs, at * 2 + shifts[0])
    store_word(shared, mine + shifts[1], agreed(lane * shifts[2]), True)
    store(outputs, at * 16, (_add(a, b), _add_floored(a, b), _maximum(a, b), _above(a, b)), True)
    store(outputs, at * 16 + 4, (from_below(a), from_lane(a, b), load(inputs, at, at < 3), running_sum(b)), True)
    store(outputs, at * 16 + 8, (running_maximum(b - 20), ballot(b < 20), bits_of_all(bit_at(b)), lowest_bit(b)), True)
    store(outputs, at * 16 + 12, (highest_bit(b), load_word(shared, mine)), True)


def primitives(inputs, shifts=(0, 0, 0)):
    outputs, kernel = np.zeros((len(inputs), 16), np.uint32), WarpKernel(_primitives, 1, 1, Tiling(_only_tile, 1, WARP))
    emulate(kernel, len(inputs) // WARP, (np.zeros((1, 1), np.uint32), inputs, shifts, outputs))
    return np.ascontiguousarray(outputs.T)


def test_halves_round_as_the_standard_says():
    """NumPy's half precision is IEEE's. The pairs are any finite numbers, and whole ones on each side of 2,048."""
    rng = np.random.default_rng(1)
    numbers = rng.integers(1 << 16, size=(2, 1 << 15)).astype(np.uint16).view(np.float16)
    numbers = np.where(np.isfinite(numbers) & (numbers != 0), numbers, np.float16(1))
    whole = np.stack([rng.integers(2030, 4200, 1 << 12), rng.integers(-12, 12, 1 << 12)]).astype(np.float16)
    a, b = np.concatenate([numbers, whole], axis=1)
    added, floored, larger, above = primitives(np.column_stack([a.view(np.uint32), b.view(np.uint32)]))[:4]
    with np.errstate(over="ignore"):
        sums = a + b
    assert np.isinf(sums).any()
    assert np.array_equal(added.view(np.float16), sums)
    assert np.array_equal(floored.view(np.float16), np.maximum(sums, 0))
    assert np.array_equal(larger.view(np.float16), np.maximum(a, b))
    assert np.array_equal(above.view(np.uint16), 0xFFFF * (a > b))


def test_lanes_meet_only_within_a_warp_and_idle_lanes_load_zero():
    a, b = np.arange(100, 164), np.arange(64) * 7
    rows = primitives(np.column_stack([a, b]).astype(np.uint32)).view(np.int32)[4:13].tolist()
    below, chosen, loaded, sums, maxima, ballots, unions, lowest, highest = rows
    assert below == [100, *range(100, 131), 132, *range(132, 163)]
    assert chosen == [100 + lane // 32 * 32 + 7 * lane % 32 for lane in range(64)]
    assert loaded == [100, 0, 101] + [0] * 61
    assert sums == b.reshape(2, 32).cumsum(axis=1).ravel().tolist()
    assert maxima == (b - 20).tolist()
    assert (ballots, unions) == ([0b111] * 32 + [0] * 32, [0x10204081] * 32 + [0] * 32)
    assert (lowest[:5], highest[:5]) == ([32, 0, 1, 0, 2], [-1, 2, 3, 4, 4])


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        *(((shift, 0, 0), "index is out of bounds or askew") for shift in (2, -2, -1)),
        *(((0, shift, 0), "shared memory is out of bounds or askew") for shift in (4, -8, -1)),
        ((0, 0, 1), "do not agree"),
    ],
)
def test_a_bad_access_or_a_branch_on_a_lanes_own_value_stops_the_emulator(shifts, message):
    with pytest.raises(IndexError, match=message):
        primitives(np.zeros((WARP, 2), np.uint32), shifts)


@pytest.mark.parametrize(
    ("matrix", "gaps", "alphabet"),
    [("BLOSUM62", Gaps(11, 1, 0), EVERY), ("PAM30", Gaps(1, 1, 0), [A, C, W])],  # the second has ties and touching gaps
)
def test_smith_waterman_at_the_edges_of_lanes_groups_and_tiles(seat, matrix, gaps, alphabet):
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, alphabet) for length in (1, 15, 16, 17, 127, 128, 129, 257)]
    subjects = [protein(rng, length, alphabet) for length in (1, 2, 7, 8, 9)]
    subjects += [relative(rng, query[-45:], gapped=0.1, alphabet=alphabet) for query in queries[4:]]
    subjects.append(queries[-1][100:122] + queries[-1][135:160])
    queries[2][5] = MASKED
    found = DevicePairScorer(profile(queries, scores), *gaps[:2]).all_pairs(seat, sequences(subjects * 4))
    assert found.tolist() == [[best_local(q, s, scores.tolist(), gaps)[0] for s in subjects] * 4 for q in queries]


def test_scores_past_the_exact_range_are_redone(seat, cells):
    """W scores 11 against itself, and A 4. Sums of DPX wrap past 32,767."""
    wanted = [2046, 2047, 2048, 2049, 2051] if cells is PACKED else [16382, 16383, 16384, 32768, 70001]
    for score in wanted:
        w = next(w for w in range(score // 11, 0, -1) if (score - 11 * w) % 4 == 0)
        query = [W] * w + [A] * ((score - 11 * w) // 4)
        scorer = DevicePairScorer(profile([query], SCORES), 11, 1)
        assert scorer.all_pairs(seat, sequences([[P, *query]])).tolist() == [[score]]


def test_a_titin_as_the_query_and_as_the_subject(seat):
    rng = random.Random(2)
    titin = protein(rng, 36_000)
    part = relative(rng, titin[30_000:30_140])
    for queries, subjects in (([titin], [part]), ([part], [titin])):
        contexts, letters = profile(queries, SCORES), sequences(subjects)
        expected = PairScorer(contexts, 11, 1).all_pairs(letters).tolist()
        assert DevicePairScorer(contexts, 11, 1).all_pairs(seat, letters).tolist() == expected > [[200]]


def test_pairs_in_several_launches_that_each_take_some_tiles(seat, monkeypatch):
    def share_out(*arguments, real=smith_waterman.share_out):
        for launch in real(*arguments):
            launches.append(launch)
            yield launch

    rng, launches = random.Random(3), []
    contexts = profile([protein(rng, length) for length in (200, 30, 140, 600)], SCORES)
    subjects = sequences([protein(rng, rng.randint(1, 60)) for _ in range(70)])
    monkeypatch.setattr(smith_waterman, "share_out", share_out)
    monkeypatch.setattr(smith_waterman, "_LONGEST_PATH", 140)
    monkeypatch.setattr(pair_scorer, "_MOST_CARRY_WORDS", 500)
    found = DevicePairScorer(contexts, 11, 1).all_pairs(seat, subjects)
    assert found.tolist() == PairScorer(contexts, 11, 1).all_pairs(subjects).tolist()
    assert len(launches) > 3
    assert max(len(launch.parts) for launch in launches) == 3
