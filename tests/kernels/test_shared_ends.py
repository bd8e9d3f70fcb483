"""The search for the hits that share an end."""

import numpy as np
import pytest

from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.layout import HSP


@pytest.mark.parametrize(("end", "other"), [("start", "end"), ("end", "start")])
@pytest.mark.parametrize("count", [0, 1, 300])
def test_each_hit_finds_the_first_of_the_best_in_its_cell(end, other, count):
    rng, hits = np.random.default_rng(count), np.zeros(count, HSP)
    for name in ("context", "subject", "score", "q_start", "q_end", "s_start", "s_end"):
        hits[name] = rng.integers(0, 2 + (name == "s_start"), count)
    cells = hits[["context", "subject", f"q_{end}", f"s_{end}"]].tolist()
    ranks = hits[["score", f"q_{other}", f"s_{other}"]].tolist()
    expected = [max((at for at in range(count) if cells[at] == cell), key=ranks.__getitem__) for cell in cells]
    assert best_sharing(hits, end).tolist() == expected
