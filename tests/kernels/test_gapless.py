import random

import numpy as np
import pytest

from gpublast.kernels.cpu import gapless
from gpublast.kernels.cpu.vectors import REGISTER_BYTES
from gpublast.kernels.layout import MASKED, Seeding, W
from gpublast.runtime.backends import open_backend
from gpublast.scoring.matrices import load_matrix
from oracles.inputs import EVERY, profile, protein, relative, sequences
from oracles.seeding import best_segments

SCORES = load_matrix("BLOSUM62").scores
TILE = REGISTER_BYTES * gapless._MOST_REGISTERS
backends = pytest.mark.parametrize("backend", ["cpu", "emulated"])


def scan(backend, queries, subjects, cutoffs, scores=SCORES):
    """The (query, subject, diagonal) of each reported cell. With no window, the word scan cannot take over."""
    contexts, (letters, starts), cutoffs = profile(queries, scores), sequences(subjects), np.array(cutoffs, np.int32)
    seeder = open_backend(backend).seeder(contexts, Seeding(np.zeros((1, 1), np.int32), cutoffs, cutoffs, 3, 11, 0))
    columns, positions = seeder.scan(letters).T
    query, subject = contexts.starts.searchsorted(columns, "right") - 1, starts.searchsorted(positions, "right") - 1
    diagonals = (positions - starts[subject]) - (columns - contexts.starts[query])
    return sorted(zip(query.tolist(), subject.tolist(), diagonals.tolist(), strict=True))


def reaching(queries, subjects, cutoffs, scores=SCORES):
    table = scores.tolist()
    return {
        (q, s, diagonal)
        for q, query in enumerate(queries)
        for s, subject in enumerate(subjects)
        for diagonal, best in best_segments(query, subject, table).items()
        if best >= cutoffs[q]
    }


@backends
@pytest.mark.parametrize("matrix", ["BLOSUM62", "PAM30"])
def test_reports_just_the_diagonals_that_reach_their_cutoff(backend, matrix):
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, [*EVERY, MASKED]) for length in (70, 1, 2, 33, 64, 5, 120)]
    subjects = [[min(code, MASKED - 1) for code in relative(rng, query)] for query in queries]
    cutoffs = [25, 1, 6, 12, 128, 9, 18]
    expected = reaching(queries, subjects, cutoffs, scores)
    assert len(expected) > 30
    assert set(scan(backend, queries, subjects, cutoffs, scores)) == expected


@pytest.mark.parametrize("registers", range(1, gapless._MOST_REGISTERS + 1))
def test_each_size_of_tile_has_a_right_loop(registers):
    rng = random.Random(registers)
    queries, subjects = [protein(rng, registers * REGISTER_BYTES - 1)], [protein(rng, 30)]
    assert gapless.make_tiles(profile(queries, SCORES), np.array([12])).scores.shape[::2] == (1, registers)
    assert set(scan("cpu", queries, subjects, [12])) == reaching(queries, subjects, [12]) != set()


def test_scores_carry_across_tiles_and_stretches():
    """Related pairs lie across both kinds of edge. It is too large for the oracle, which checks the other kernel."""
    rng = random.Random(2)
    query = protein(rng, 2 * TILE + 100)
    subjects = [relative(rng, query) for _ in range(40_000 // len(query))]
    assert sum(map(len, subjects)) > gapless._STRETCH
    cells = scan("cpu", [query], subjects, [20])
    assert len(cells) > 1000
    assert cells == scan("emulated", [query], subjects, [20])


@backends
def test_no_score_outlives_the_end_of_a_sequence(backend):
    """Eleven Ws score 121, and a twelfth would reach the cutoff."""
    halves, whole = [[W] * 11] * 2, [[W] * 23]
    assert scan(backend, halves, whole, [122, 122]) == scan(backend, whole, halves, [122]) == []
    assert scan(backend, halves, halves, [121, 122]) == [(0, 0, 0), (0, 1, 0)]


@backends
def test_a_cutoff_beyond_a_byte_loses_nothing(backend):
    queries = subjects = [[W] * 40]
    found = set(scan(backend, queries, subjects, [300]))
    assert set() < reaching(queries, subjects, [300]) <= found <= reaching(queries, subjects, [128])


def test_more_cells_than_the_first_buffer_holds():
    cells = scan("cpu", [[W] * 300], [[W] * 300], [11])
    assert cells == sorted((0, 0, s - q) for q in range(300) for s in range(300))
