import random
from collections import defaultdict

import numpy as np
import pytest

from gpublast.blast.hsp import SMALLEST_EVALUE, FrameGroup
from gpublast.blast.subject_table import tabulate
from gpublast.kernels.cpu.hsp.subject_rows import NO_ROW
from oracles.inputs import hits


@pytest.mark.parametrize("whole", [FrameGroup(1, 1), FrameGroup(2, 1), FrameGroup(6, 6)])
@pytest.mark.parametrize("count", [1, 30, 600])
def test_rows_and_ranks_are_those_of_a_plain_reference(whole, count):
    rng = random.Random(count)
    drawn = [
        {
            "context": rng.randrange(8 * whole.contexts),
            "subject": rng.randrange(40),
            "score": rng.randrange(20, 25),
            "evalue": rng.choice([0.0, 1e-200, 1e-9, 2.0]),
        }
        for _ in range(count)
    ]
    is_wanted = np.array([0, 1, 1, 0, 1, 1, 1, 0], bool)
    pairs = [(hsp["context"] // whole.contexts, hsp["subject"] // whole.subjects) for hsp in drawn]
    groups = defaultdict(list)
    for pair, hsp in zip(pairs, drawn, strict=True):
        if is_wanted[pair[0]]:
            groups[pair].append(hsp)
    keys = sorted(groups)
    scores = [[hsp["score"] for hsp in groups[key]] for key in keys]
    evalues = [min(hsp["evalue"] for hsp in groups[key]) for key in keys]
    merits = [
        (query, evalue * (evalue >= SMALLEST_EVALUE), -max(its), -sequence)
        for (query, sequence), evalue, its in zip(keys, evalues, scores, strict=True)
    ]

    hsps = hits(*drawn)
    table = tabulate(whole, np.array_split(hsps, 3), is_wanted)
    assert [divmod(key, 1 << 32) for key in table.keys.tolist()] == keys
    assert table.evalues.tolist() == evalues
    for column, reducer in ((table.scores, max), (table.score_sums, sum), (table.counts, len)):
        assert column.tolist() == list(map(reducer, scores))
    assert table.ranks.tolist() == [sum(other[0] == own[0] and other < own for other in merits) for own in merits]
    assert table.rows_of(hsps).tolist() == [keys.index(pair) if pair in groups else NO_ROW for pair in pairs]
