import random

import numpy as np
import pytest

from gpublast.kernels.common.stretches import LONGEST_WHOLE
from gpublast.kernels.cpu.seed_protein import gapless
from gpublast.kernels.cpu.simd.vectors import REGISTER_BYTES
from gpublast.kernels.layout import MASKED, W
from gpublast.stats.matrices import load_matrix
from oracles.inputs import EVERY, profile, protein, relative, sequences
from oracles.seeding import best_segments

SCORES = load_matrix("BLOSUM62").scores
TILE = REGISTER_BYTES * gapless._MOST_REGISTERS


def scan(queries, subjects, cutoffs, scores=SCORES):
    """The (query, subject, diagonal) of each reported run of cells."""
    return [run[:3] for run in runs_of(queries, subjects, cutoffs, scores)]


def runs_of(queries, subjects, cutoffs, scores=SCORES):
    """The same, and then the subject letters of the run's first and last cells."""
    contexts = profile(queries, scores)
    tiles = gapless.make_tiles(contexts, np.array(cutoffs, np.int32))
    columns, positions, lasts = gapless.scan(tiles, sequences(subjects)).T
    starts = sequences(subjects).starts
    query, subject = contexts.starts.searchsorted(columns, "right") - 1, starts.searchsorted(positions, "right") - 1
    diagonals = (positions - starts[subject]) - (columns - contexts.starts[query])
    runs = np.column_stack([query, subject, diagonals, positions - starts[subject], lasts - starts[subject]])
    return sorted(map(tuple, runs.tolist()))


def joined(runs):
    """The runs, with those that lie near each other on a diagonal made one."""
    whole = []
    for run in sorted(runs):
        if whole and whole[-1][:3] == run[:3] and run[3] - whole[-1][4] <= LONGEST_WHOLE:
            whole[-1] = (*whole[-1][:4], run[4])
        else:
            whole.append(run)
    return whole


def reaching(queries, subjects, cutoffs, scores=SCORES):
    table = scores.tolist()
    return {
        (q, s, diagonal)
        for q, query in enumerate(queries)
        for s, subject in enumerate(subjects)
        for diagonal, best in best_segments(query, subject, table).items()
        if best >= cutoffs[q]
    }


def check(queries, subjects, cutoffs, scores=SCORES):
    """The CPU rounds each score up, in units of a 128th of the cutoff, and so may report more."""
    found, expected = (
        set(scan(queries, subjects, cutoffs, scores)),
        reaching(queries, subjects, cutoffs, scores),
    )
    allowed = set(expected)
    for number, (query, cutoff) in enumerate(zip(queries, cutoffs, strict=True)):
        rounded = -(-scores.astype(int) * 128 // min(cutoff, 128))
        allowed |= {(number, *rest) for _, *rest in reaching([query], subjects, [128], rounded)}
    assert set() < expected <= found <= allowed
    return expected


@pytest.mark.parametrize("matrix", ["BLOSUM62", "PAM30"])
def test_reports_just_the_diagonals_that_reach_their_cutoff(matrix):
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, [*EVERY, MASKED]) for length in (70, 1, 2, 33, 64, 5, 120)]
    subjects = [[min(code, MASKED - 1) for code in relative(rng, query)] for query in queries]
    cutoffs = [25, 1, 6, 12, 128, 9, 18]
    assert len(check(queries, subjects, cutoffs, scores)) > 30


@pytest.mark.parametrize("registers", range(1, gapless._MOST_REGISTERS + 1))
def test_each_size_of_tile_has_a_right_loop(registers):
    rng = random.Random(registers)
    queries, subjects = [protein(rng, registers * REGISTER_BYTES - 1)], [protein(rng, 30)]
    assert gapless.make_tiles(profile(queries, SCORES), np.array([12])).scores.shape[::2] == (1, registers)
    check(queries, subjects, [12])


def test_scores_carry_across_tiles_and_stretches():
    """Related pairs lie across both kinds of edge. With this cutoff, there is nothing to round."""
    rng = random.Random(2)
    query = protein(rng, 2 * TILE + 100)
    subjects = [relative(rng, query) for _ in range(40_000 // len(query))]
    assert sum(map(len, subjects)) > gapless._STRETCH
    expected, scores = [], SCORES[query].astype(int)
    for number, subject in enumerate(subjects):
        h = np.zeros(len(query) + 1, int)
        for position, letter in enumerate(subject):
            h[1:] = (h[:-1] + scores[:, letter]).clip(0)
            expected += [(number, position + 1 - column, position) for column in np.flatnonzero(h >= 32).tolist()]
            h[h >= 32] = 0
    assert len(expected) > 1000
    runs = joined((0, number, diagonal, position, position) for number, diagonal, position in expected)
    found = runs_of([query], subjects, [32])
    assert joined(found) == runs
    assert len(found) <= 1.01 * len(runs)  # a run is split only where two diagonals share a slot


def test_no_score_outlives_the_end_of_a_sequence():
    """Eleven Ws score 121, and a twelfth would reach the cutoff."""
    halves, whole = [[W] * 11] * 2, [[W] * 23]
    assert scan(halves, whole, [128, 128]) == scan(whole, halves, [128]) == []
    assert {(query, subject) for query, subject, _ in scan(halves, halves, [121, 128])} == {(0, 0), (0, 1)}


def test_a_cutoff_beyond_a_byte_loses_nothing():
    queries = subjects = [[W] * 40]
    found = set(scan(queries, subjects, [300]))
    assert set() < reaching(queries, subjects, [300]) <= found <= reaching(queries, subjects, [128])


def test_more_runs_than_the_first_buffer_holds():
    """Each second cell of a diagonal reaches the cutoff, and no run goes on into the next query or subject."""
    runs = runs_of([[W] * 6] * 100, [[W] * 6] * 100, [16] * 100)
    of_a_pair = [(d, max(d, 0) + 1, max(d, 0) + (6 - abs(d)) // 2 * 2 - 1) for d in range(-4, 5)]
    assert runs == [(query, subject, *run) for query in range(100) for subject in range(100) for run in of_a_pair]
