"""Either scan, with the replay of only the stretches around its cells, finds the hits that whole diagonals have."""

import itertools
import math
import random
import tracemalloc

import numpy as np
import pytest

from gpublast.execution.host_protein_seeder import HostProteinSeeder
from gpublast.kernels.cpu.seed_protein import gapless, neighbour_scan, ungapped
from gpublast.kernels.cpu.seed_protein.scan_costs import GROUP_SIZES, Costs, most_kept_columns, scan_costs
from gpublast.kernels.layout import MASKED, Seeding
from gpublast.stats.matrices import background, load_matrix
from gpublast.stats.words import make_words
from oracles.inputs import EVERY, USUAL, codes, profile, protein, relative, sequences

LEAST_TABLE_BYTES = 8 << 20


def seeding_of(matrix, threshold, window, cutoffs, xdrops, size=3):
    words = make_words(matrix, size, threshold)
    return Seeding(words.table, *np.array([cutoffs, xdrops], np.int32), size, words.threshold, window)


def hits_on(stretches, queries, seeding, subjects):
    return sorted(ungapped.replay(np.array(stretches, np.int32), queries, seeding, subjects).tolist())


def whole_diagonals(queries, subjects):
    lengths = (enumerate((np.diff(side.starts) - 1).tolist()) for side in (queries, subjects))
    for (context, height), (subject, width) in itertools.product(*lengths):
        for shift in range(1 - height, width):
            q, s = max(-shift, 0), max(shift, 0)
            yield context, subject, q, s, min(height - q, width - s)


SHORT_WORDS = [
    ("BLOSUM62", 3, 11, 40, 41, 16),
    ("BLOSUM62", 3, 8, 40, 30, 16),  # anchors are so crowded that they are sifted in step
    ("BLOSUM62", 3, 13, 40, 22, 7),
    ("BLOSUM45", 3, 14, 60, 30, 45),
    ("PAM30", 3, 16, 15, 140, 15),
]
LONG_WORDS = [
    ("BLOSUM62", 4, 18, 40, 30, 16),
    ("BLOSUM62", 5, 20, 40, 41, 16),
    ("BLOSUM62", 5, 30, 120, 22, 7),  # most hits are of identical words
    ("BLOSUM62", 6, 21, 40, 30, 16),
    ("BLOSUM80", 7, 22, 25, 30, 20),
]


@pytest.mark.parametrize(
    ("scan", "name", "size", "threshold", "window", "cutoff", "xdrop"),
    [(scan, *rule) for scan in ("gapless", "words", "one hit") for rule in SHORT_WORDS]
    + [("words", *rule) for rule in LONG_WORDS],
)
def test_no_hit_is_lost_or_added(scan, name, size, threshold, window, cutoff, xdrop):
    rng, matrix = random.Random(cutoff), load_matrix(name)
    lists = [protein(rng, 1500, USUAL * 9 + EVERY), protein(rng, 2), protein(rng, 90), codes("WC" * 20 + "A" * 30)]
    copies = [relative(rng, letters, changed, 0.003) for changed in (0.3, 0.7, 0.8) for letters in lists]
    subjects = sequences([*copies, protein(rng, 10_700) + copies[0] + copies[4]])  # it passes the end of a stretch
    lists[0][700:720] = [MASKED] * 20
    queries = profile(lists, matrix.scores)
    limits = [cutoff, 1, cutoff - 5, cutoff], [xdrop, 1, xdrop + 4, xdrop]
    seeding = seeding_of(matrix, threshold, window * (scan != "one hit"), *limits, size)
    if scan == "words":
        costs = Costs(0, widest_tile=700, keeps_tables=threshold > 11, group=GROUP_SIZES[-1 - threshold % 3])
        cells = neighbour_scan.WordScanner(queries, seeding, costs).scan(subjects)
    else:
        cells = gapless.scan(gapless.make_tiles(queries, seeding.cutoffs), subjects)
    stretches = ungapped.stretches_of(cells, queries, seeding, subjects)
    expected = hits_on(list(whole_diagonals(queries, subjects)), queries, seeding, subjects)
    assert hits_on(stretches, queries, seeding, subjects) == expected
    assert len(expected) > 10


@pytest.mark.parametrize("scan", ["gapless", "words"])
@pytest.mark.parametrize(
    ("unit", "changed"), [("Q", 0), ("PDTRPAPGSTAPPAHGVTSA", 0), ("GPAGK", 0.2), ("TTSTTPT", 0.5)], ids=str
)
def test_a_repeat_costs_a_row_for_each_diagonal_and_loses_no_hit(unit, changed, scan):
    rng = random.Random(1)
    matrix = load_matrix("BLOSUM62")
    repeat = codes(unit * (900 // len(unit)))
    queries = profile([repeat, repeat[:500] + protein(rng, 600) + repeat[:300]], matrix.scores)
    subjects = sequences([relative(rng, repeat, changed, 0), repeat[:450] + protein(rng, 700) + repeat])
    seeding = seeding_of(matrix, 11, 40, [41, 41], [16, 16])
    if scan == "words":
        runs = neighbour_scan.WordScanner(queries, seeding, Costs(0)).scan(subjects)
    else:
        runs = gapless.scan(gapless.make_tiles(queries, seeding.cutoffs), subjects)
    diagonals = list(whole_diagonals(queries, subjects))
    assert len(runs) < 1.5 * len(diagonals)
    stretches = ungapped.stretches_of(runs, queries, seeding, subjects)
    assert hits_on(stretches, queries, seeding, subjects) == hits_on(diagonals, queries, seeding, subjects) != []


def test_a_tile_may_have_more_columns_than_fit_15_bits():
    rng, matrix = random.Random(2), load_matrix("BLOSUM62")
    query = protein(rng, 60_000)
    queries = profile([query], matrix.scores)
    subjects = sequences([relative(rng, query[-400:] + query[32_600:33_000], 0.5, 0.02)])
    seeding = seeding_of(matrix, 11, 40, [41], [16])
    by_words = neighbour_scan.WordScanner(queries, seeding, Costs(0)).scan(subjects)
    by_cells = gapless.scan(gapless.make_tiles(queries, seeding.cutoffs), subjects)
    found, expected = (
        hits_on(ungapped.stretches_of(runs, queries, seeding, subjects), queries, seeding, subjects)
        for runs in (by_words, by_cells)
    )
    assert found == expected != []


@pytest.fixture
def narrow_vectors(monkeypatch):
    """The wider the vectors, the cheaper the gapless scan, and the fewer batches make tables at all."""
    monkeypatch.setattr("gpublast.kernels.cpu.seed_protein.scan_costs._CELL_SECONDS", 1.5e-11)


def test_the_tables_of_long_words_keep_to_their_memory(narrow_vectors):
    rng, matrix = random.Random(3), load_matrix("BLOSUM62")
    queries, subjects = profile([protein(rng, 12_000)], matrix.scores), sequences([protein(rng, 100)])
    seeding = seeding_of(matrix, 21, 40, [41], [16], 6)
    assert scan_costs(queries, seeding).keeps_tables
    costs = scan_costs(queries, seeding, LEAST_TABLE_BYTES)._replace(break_even=0)
    assert costs.words < costs.gapless
    assert costs.widest_tile < scan_costs(queries, seeding).widest_tile
    HostProteinSeeder(profile([protein(rng, 9)], matrix.scores), seeding, costs).scan(subjects)  # compiles
    seeder = HostProteinSeeder(queries, seeding, costs)
    tracemalloc.start()
    try:
        seeder.scan(subjects)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < LEAST_TABLE_BYTES / 2


@pytest.mark.parametrize("table_bytes", [LEAST_TABLE_BYTES, 200 << 20])
@pytest.mark.parametrize(("size", "threshold"), [(5, 20), (6, 21), (7, 20.25)])
def test_a_batch_that_is_sized_by_its_tables_keeps_them(size, threshold, table_bytes, narrow_vectors):
    matrix, shares = load_matrix("BLOSUM62"), background()[:MASKED]
    seeding = seeding_of(matrix, threshold, 40, [41], [16], size)
    columns = most_kept_columns(seeding, shares, table_bytes)
    query = random.Random(size).choices(range(MASKED), shares, k=columns)
    costs = scan_costs(profile([query], matrix.scores), seeding, table_bytes)
    assert costs.words < costs.gapless
    assert costs.keeps_tables


@pytest.mark.parametrize(("threshold", "window"), [(21, 0), (11, 40)])
def test_a_batch_is_not_sized_by_tables_that_it_would_not_make(threshold, window):
    seeding = seeding_of(load_matrix("BLOSUM62"), threshold, window, [41], [16], 5)
    assert most_kept_columns(seeding, background()[:MASKED], LEAST_TABLE_BYTES) == math.inf


@pytest.mark.parametrize("keeps_tables", [True, False])
def test_a_table_that_is_far_larger_than_expected_gives_way_to_the_gapless_scan(keeps_tables):
    rng, matrix = random.Random(4), load_matrix("BLOSUM62")
    query = protein(rng, 200)
    queries, subjects = profile([query], matrix.scores), sequences([relative(rng, query, 0.3, 0.02)])
    seeding = seeding_of(matrix, 11, 40, [41], [16])
    costs = Costs(1, 0, keeps_tables=keeps_tables, most_entries=100)
    stretches = HostProteinSeeder(queries, seeding, costs).scan(subjects)
    diagonals = list(whole_diagonals(queries, subjects))
    assert hits_on(stretches, queries, seeding, subjects) == hits_on(diagonals, queries, seeding, subjects) != []


def test_the_word_scan_is_chosen_for_many_columns_and_rare_words():
    rng, matrix = random.Random(1), load_matrix("BLOSUM62")

    def is_chosen(length, threshold, window=40, size=3, xdrop=16):
        seeding = seeding_of(matrix, threshold, window, [41], [xdrop], size)
        costs = scan_costs(profile([protein(rng, length)], matrix.scores), seeding)
        return costs.words < costs.gapless

    assert all([is_chosen(30_000, 15), is_chosen(3000, 20, size=5), is_chosen(30_000, 28, size=7)])
    assert not any([is_chosen(100, 15), is_chosen(30_000, 7), is_chosen(30_000, 15, 0), is_chosen(30_000, 15, size=2)])
    assert not is_chosen(30_000, 15, xdrop=200)
