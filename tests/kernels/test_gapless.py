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


def check(backend, queries, subjects, cutoffs, scores=SCORES):
    """The CPU rounds each score up, in units of a 128th of the cutoff, and so may report more."""
    found, expected = (
        set(scan(backend, queries, subjects, cutoffs, scores)),
        reaching(queries, subjects, cutoffs, scores),
    )
    allowed = set(expected)
    for number, (query, cutoff) in enumerate(zip(queries, cutoffs, strict=True)) if backend == "cpu" else ():
        rounded = -(-scores.astype(int) * 128 // min(cutoff, 128))
        allowed |= {(number, *rest) for _, *rest in reaching([query], subjects, [128], rounded)}
    assert set() < expected <= found <= allowed
    return expected


@backends
@pytest.mark.parametrize("matrix", ["BLOSUM62", "PAM30"])
def test_reports_just_the_diagonals_that_reach_their_cutoff(backend, matrix):
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, [*EVERY, MASKED]) for length in (70, 1, 2, 33, 64, 5, 120)]
    subjects = [[min(code, MASKED - 1) for code in relative(rng, query)] for query in queries]
    cutoffs = [25, 1, 6, 12, 128, 9, 18]
    assert len(check(backend, queries, subjects, cutoffs, scores)) > 30


@pytest.mark.parametrize("registers", range(1, gapless._MOST_REGISTERS + 1))
def test_each_size_of_tile_has_a_right_loop(registers):
    rng = random.Random(registers)
    queries, subjects = [protein(rng, registers * REGISTER_BYTES - 1)], [protein(rng, 30)]
    assert gapless.make_tiles(profile(queries, SCORES), np.array([12])).scores.shape[::2] == (1, registers)
    check("cpu", queries, subjects, [12])


def test_scores_carry_across_tiles_and_stretches():
    """Related pairs lie across both kinds of edge. It is too large for the oracle, which checks the other kernel.

    With this cutoff, the CPU has nothing to round.
    """
    rng = random.Random(2)
    query = protein(rng, 2 * TILE + 100)
    subjects = [relative(rng, query) for _ in range(40_000 // len(query))]
    assert sum(map(len, subjects)) > gapless._STRETCH
    cells = scan("cpu", [query], subjects, [32])
    assert len(cells) > 1000
    assert cells == scan("emulated", [query], subjects, [32])


@backends
def test_no_score_outlives_the_end_of_a_sequence(backend):
    """Eleven Ws score 121, and a twelfth would reach the cutoff."""
    halves, whole = [[W] * 11] * 2, [[W] * 23]
    assert scan(backend, halves, whole, [128, 128]) == scan(backend, whole, halves, [128]) == []
    assert {(query, subject) for query, subject, _ in scan(backend, halves, halves, [121, 128])} == {(0, 0), (0, 1)}


@backends
def test_a_cutoff_beyond_a_byte_loses_nothing(backend):
    queries = subjects = [[W] * 40]
    found = set(scan(backend, queries, subjects, [300]))
    assert set() < reaching(queries, subjects, [300]) <= found <= reaching(queries, subjects, [128])


def test_more_cells_than_the_first_buffer_holds():
    cells = scan("cpu", [[W] * 400], [[W] * 400], [16])
    assert cells == [(0, 0, diagonal) for diagonal in range(-399, 400) for _ in range((400 - abs(diagonal)) // 2)]
