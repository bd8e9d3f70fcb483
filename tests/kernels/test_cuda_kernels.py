"""The protein kernels for devices, emulated, in both kinds of cell. test_gapless.py has more on the scan."""

import random

import numpy as np
import pytest

from gpublast.kernels.cpu.neighbours import list_neighbours
from gpublast.kernels.cuda import gapless, smith_waterman
from gpublast.kernels.cuda.cells import PACKED, PORTABLE
from gpublast.kernels.cuda.emulate import emulated
from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import (
    WarpKernel,
    from_above,
    from_below,
    from_lane,
    lane_numbers,
    load,
    load_two,
    store,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import CODES, MASKED, A, C, Gaps, P, Seeding, W
from gpublast.runtime import device_scorer
from gpublast.runtime.backends import open_backend
from gpublast.runtime.device_scorer import DevicePairScorer
from gpublast.runtime.device_seeders import DeviceSeeder
from gpublast.runtime.gpu.emulated_device import EmulatedDevice
from gpublast.runtime.gpu.streams import Stream
from gpublast.runtime.units import Unit
from gpublast.scoring.matrices import load_matrix
from gpublast.scoring.words import make_words
from oracles.inputs import EVERY, profile, protein, relative, sequences
from oracles.local import best_local
from oracles.seeding import best_segments, neighbours, ungapped_hits

pytestmark = pytest.mark.thorough

BLOSUM62 = load_matrix("BLOSUM62")
SCORES = BLOSUM62.scores


@pytest.fixture(params=[PACKED, PORTABLE], ids=lambda cells: cells.name)
def cells(request):
    return request.param


@pytest.fixture
def stream(cells):
    device = EmulatedDevice()
    device.portable = cells is PORTABLE
    with Stream(device).serving(Unit()) as stream:
        yield stream


_add, _add_floored, _maximum, _above = PACKED.add, PACKED.add_floored, PACKED.maximum, PACKED.above


@inline
def _primitives(warp, tile, shared, tiles, blocks, inputs, shift, outputs):
    at = lane_numbers() + warp * WARP
    a, b = load_two(inputs, at * 2 + shift)
    store(outputs, at * 8, (_add(a, b), _add_floored(a, b), _maximum(a, b), _above(a, b)), True)
    store(outputs, at * 8 + 4, (from_below(a), from_above(a), from_lane(a, b), load(inputs, at, at < 3)), True)


def primitives(inputs, shift=0):
    outputs, blocks = np.zeros((len(inputs), 8), np.uint32), np.tile(np.int32([0, 1]), (len(inputs) // WARP, 1))
    emulated(WarpKernel(_primitives, 1, 1, 1))(
        len(blocks), (np.zeros((1, 1), np.uint32), blocks, inputs, shift, outputs)
    )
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


def test_shuffles_stay_within_a_warp_and_idle_lanes_load_zero():
    a, b = np.arange(100, 164), np.arange(64) * 7
    below, above, chosen, loaded = primitives(np.column_stack([a, b]).astype(np.uint32))[4:].tolist()
    assert below == [100, *range(100, 131), 132, *range(132, 163)]
    assert above == [*range(101, 132), 131, *range(133, 164), 163]
    assert chosen == [100 + lane // 32 * 32 + 7 * lane % 32 for lane in range(64)]
    assert loaded == [100, 0, 101] + [0] * 61


@pytest.mark.parametrize("shift", [2, -2, -1], ids=["past the end", "before the start", "askew"])
def test_a_bad_index_stops_the_emulator(shift):
    with pytest.raises(IndexError, match="out of bounds or askew"):
        primitives(np.zeros((WARP, 2), np.uint32), shift)


def diagonals(found, queries, subjects):
    (columns, positions), query_starts, starts = found.T, sequences(queries).starts, sequences(subjects).starts
    query, subject = query_starts.searchsorted(columns, "right") - 1, starts.searchsorted(positions, "right") - 1
    shifts = (positions - starts[subject]) - (columns - query_starts[query])
    return set(zip(query.tolist(), subject.tolist(), shifts.tolist(), strict=True))


def scan(stream, queries, subjects, cutoffs):
    seeding = Seeding(np.zeros((1, 1), np.int32), *[np.array(cutoffs, np.int32)] * 2, 3, 11, 40)
    found = DeviceSeeder(profile(queries, SCORES), seeding).scan(stream, sequences(subjects).letters)
    return diagonals(found, queries, subjects)


@pytest.mark.parametrize("beyond", [-1, 0, 1, 13])
def test_the_scan_at_the_edges_of_lanes_tiles_and_loads(stream, cells, beyond):
    rng, lane = random.Random(beyond), gapless.REGISTERS * cells.width
    queries = [protein(rng, length, EVERY) for length in (1, lane - 3, WARP * lane - lane + beyond - 1, 40)]
    joined = [letter for query in queries for letter in query]
    subjects = [relative(rng, joined[-90:], gapped=0)[-length:] for length in (1, 31, 32, 33, 63, 64, 65, 90)]
    cutoffs, table = [4, 14, 19, 16], SCORES.tolist()
    expected = {
        (q, s, shift)
        for q, query in enumerate(queries)
        for s, subject in enumerate(subjects)
        for shift, best in best_segments(query, subject, table).items()
        if best >= cutoffs[q]
    }
    assert scan(stream, queries, subjects, cutoffs) == expected


def test_a_cutoff_past_the_exact_range_loses_nothing(stream):
    """A diagonal of n Ws scores 11 n."""
    found = {shift for _, _, shift in scan(stream, [[W] * 400], [[W] * 400], [4000])}
    assert set(range(-36, 37)) < found == set(range(-306, 307))


def test_stretches_hold_whole_subjects_and_the_longest_go_first():
    subjects = sequences([[A] * length for length in [5, 3000, *[100] * 60, 700]])
    blocks, stretches = gapless.share_out(3, subjects.letters)
    lengths = np.diff(stretches).ravel().tolist()
    assert blocks.tolist() == [[0, 3]] * (len(stretches) // 16)
    assert set(stretches.ravel()) <= set(subjects.starts)
    assert (lengths, sum(lengths)) == (sorted(lengths, reverse=True), len(subjects.letters))
    assert lengths[2] < 400


@pytest.mark.parametrize(
    ("matrix", "gaps", "alphabet"),
    [("BLOSUM62", Gaps(11, 1, 0), EVERY), ("PAM30", Gaps(1, 1, 0), [A, C, W])],  # the second has ties and touching gaps
)
def test_smith_waterman_at_the_edges_of_lanes_groups_and_tiles(stream, matrix, gaps, alphabet):
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, alphabet) for length in (1, 15, 16, 17, 127, 128, 129, 257)]
    subjects = [protein(rng, length, alphabet) for length in (1, 2, 7, 8, 9)]
    subjects += [relative(rng, query[-45:], gapped=0.1, alphabet=alphabet) for query in queries[4:]]
    subjects.append(queries[-1][100:122] + queries[-1][135:160])
    queries[2][5] = MASKED
    found = DevicePairScorer(profile(queries, scores), *gaps[:2]).all_pairs(stream, sequences(subjects * 4))
    assert found.tolist() == [[best_local(q, s, scores.tolist(), gaps)[0] for s in subjects] * 4 for q in queries]


def test_scores_past_the_exact_range_are_redone(stream):
    """W scores 11 against itself, and A 4."""
    wanted = [2046, 2047, 2048, 2049, 2051, 4099, 70001]
    counts = [
        next((w, (score - 11 * w) // 4) for w in range(score // 11, 0, -1) if (score - 11 * w) % 4 == 0)
        for score in wanted
    ]
    scorer = DevicePairScorer(profile([[W] * w + [A] * a for w, a in counts], SCORES), 11, 1)
    subjects = sequences([[P] + [W] * w + [A] * a for w, a in counts])
    pairs = np.arange(len(wanted) - (not stream.device.portable))  # the last is slow to emulate when packed
    assert scorer.bounds(stream, subjects, pairs, pairs).tolist() == wanted[: len(pairs)]


def test_a_titin_as_the_query_and_as_the_subject(stream):
    rng = random.Random(2)
    titin = protein(rng, 36_000)
    part = relative(rng, titin[30_000:30_140])
    for queries, subjects in (([titin], [part]), ([part], [titin])):
        contexts, letters = profile(queries, SCORES), sequences(subjects)
        expected = open_backend("cpu").pair_scorer(contexts, 11, 1).all_pairs(letters).tolist()
        assert DevicePairScorer(contexts, 11, 1).all_pairs(stream, letters).tolist() == expected > [[200]]
        assert {abs(shift) // 1000 for _, _, shift in scan(stream, queries, subjects, [70])} in ({29}, {30}, {29, 30})


def test_chosen_pairs_in_several_launches(stream, cells, monkeypatch):
    rng = random.Random(3)
    contexts = profile([protein(rng, length) for length in (200, 30, 140, 300)], SCORES)
    subjects = sequences([protein(rng, rng.randint(1, 60)) for _ in range(70)])
    expected = open_backend("cpu").pair_scorer(contexts, 11, 1).all_pairs(subjects)
    pairs = np.array([(q, s) for s in range(70) for q in (3, 0, 1) if rng.random() < 0.8]).T
    launches, share_out = [], smith_waterman.share_out
    monkeypatch.setattr(smith_waterman, "share_out", lambda *a: launches.extend(share_out(*a)) or launches)
    monkeypatch.setattr(device_scorer, "_MOST_CARRY_WORDS", 500)
    assert DevicePairScorer(contexts, 11, 1).bounds(stream, subjects, *pairs).tolist() == expected[*pairs].tolist()
    assert len(launches) > 3


def seeding_of(size, threshold, window, cutoffs, xdrop=10):
    cutoffs, words = np.array(cutoffs, np.int32), make_words(BLOSUM62, size, threshold)
    return Seeding(words.table, cutoffs, np.full_like(cutoffs, xdrop), size, threshold, window, 1.0)


@pytest.mark.parametrize(("size", "threshold"), [(2, 8), (3, 11), (3, 30)])
def test_the_table_lists_each_words_neighbours(size, threshold):
    query = protein(random.Random(size), 12, EVERY)
    query[5] = MASKED
    table = list_neighbours(profile([query], SCORES).rows, seeding_of(size, threshold, 0, [1]))
    keys = np.arange(CODES**size).repeat(np.diff(table.firsts))
    words = np.column_stack(np.unravel_index(keys, [CODES] * size)).tolist()
    assert sorted(zip(table.columns.tolist(), map(tuple, words), strict=True)) == sorted(
        (column, tuple(word))
        for column in range(len(query) - size + 1)
        if MASKED not in (own := query[column : column + size])
        for word in {*map(tuple, neighbours(own, SCORES.tolist(), threshold)), tuple(own)}
    )


@pytest.mark.parametrize("cells", [PACKED], ids=["either"])
@pytest.mark.parametrize(("size", "threshold", "window"), [(3, 11, 40), (3, 11, 0), (2, 8, 7), (3, 13, 4)])
def test_the_word_scan_finds_every_diagonal_with_a_hit_and_few_others(stream, size, threshold, window):
    rng, table, cutoffs = random.Random(window), SCORES.tolist(), [18, 12, 15, 20]
    queries = [protein(rng, length, EVERY) for length in (70, 2, 3, 40)]
    subjects = [relative(rng, query, alphabet=EVERY) for query in queries * 4]
    kept = {
        (q, s, hit[1] - hit[0])
        for q, query in enumerate(queries)
        for s, subject in enumerate(subjects)
        for hit in ungapped_hits(query, subject, table, size, threshold, window, 10, cutoffs[q])
    }
    seeder = DeviceSeeder(profile(queries, SCORES), seeding_of(size, threshold, window, cutoffs))
    found = diagonals(seeder.scan(stream, sequences(subjects).letters), queries, subjects)
    assert len(kept) > 5
    assert kept <= found < scan(stream, queries, subjects, cutoffs)
