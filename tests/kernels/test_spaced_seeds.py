import itertools
import random

import numpy as np
import pytest

from gpublast.blast.stages.seeding.spaced_seeder import FAST, FASTER
from gpublast.kernels.cpu.seed_protein.diagonal_scores import classes_of, make_bounds
from gpublast.kernels.cpu.spaced import spaced_join
from gpublast.kernels.cpu.spaced.spaced_hits import SpacedRules, extend_blocks
from gpublast.kernels.cpu.spaced.spaced_join import SeedFilter, join, make_room
from gpublast.kernels.cpu.spaced.spaced_table import BLOCK, make_table, spread
from gpublast.kernels.layout import X
from gpublast.stats.matrices import load_matrix
from oracles import spaced
from oracles.inputs import boxes, codes, protein, relative, sequences, sprinkled, text

SCORES = load_matrix("BLOSUM62").scores
CUTOFF, XDROP, PROMISE, JUMP = 35, 16, 90, 18


@pytest.mark.parametrize(("seed", "sensitivity"), [(0, FAST), (1, FASTER), (2, FAST._replace(shapes=("11101111",)))])
def test_blocks_and_hits_are_those_of_each_pair_alone(seed, sensitivity, monkeypatch):
    monkeypatch.setattr(spaced_join, "_LISTED", 2048 << seed)  # so that the seeds are sorted in several lots
    monkeypatch.setattr(spaced_join, "_BINS", 4 << 4 * seed)
    rng = random.Random(seed)
    queries = [protein(rng, length) for length in (300, 1, 16, 90)] + [codes("WHC" * 14), codes("PQ" * 20)]
    queries.append(codes("THPADIAFACP"))  # its seed of `FASTER` is folded into the slot of the margins
    subjects = [sprinkled(rng, relative(rng, q, changed), 0.01, [X]) for changed in (0.1, 0.5) for q in queries]
    subjects += [queries[4] + queries[0][:40], queries[2]]
    subjects.insert(1, protein(rng, 1500))
    left, right = spread(sequences(queries)), spread(sequences(subjects))
    classes = classes_of(left.letters), classes_of(right.letters)
    sieve = SeedFilter(*classes, make_bounds(SCORES.clip(-128)), CUTOFF, sensitivity.greatest_distances())
    room, found, count = make_room(), np.empty(10_000, np.int64), 0
    for shape in sensitivity.shapes:
        count = join(make_table(left, sensitivity.least_told, shape), right, sieve, room, found, count)
    found = np.unique(found[:count])
    limits = (np.full(len(queries), value, np.int32) for value in (CUTOFF, XDROP, PROMISE))
    hits, wanted, scores = extend_blocks(found, left, right, SpacedRules(SCORES, *limits, JUMP)), [], SCORES.tolist()
    for (q, query), (s, subject) in itertools.product(enumerate(map(text, queries)), enumerate(map(text, subjects))):
        blocks = spaced.blocks(query, subject, scores, CUTOFF, sensitivity)
        shift, first = left.starts[q] - right.starts[s], right.starts[s] // BLOCK
        wanted += [(diagonal + shift << 32) + first + block for diagonal, block in blocks]
        its = hits[(hits["context"] == q) & (hits["subject"] == s)]
        assert boxes(its) == list(spaced.hits(query, subject, blocks, scores, CUTOFF, XDROP, PROMISE, JUMP))
    assert found.tolist() == sorted(wanted)
    assert hits["score"].min() < PROMISE < hits["score"].max()
