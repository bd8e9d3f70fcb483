import numpy as np
import pytest

from gpublast.kernels.cpu.seed_protein.diagonal_scores import CELLS, DIAGONALS, classes_of, make_bounds, score_diagonals
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import MASKED, STANDARD, STOP, X
from gpublast.stats.matrices import load_matrix


@kernel
def score(pairs, levels, rows, letters, columns, positions, scores):
    score_diagonals(pairs, levels, rows, letters, columns, positions, 3, scores)


@pytest.mark.parametrize("name", ["BLOSUM62", "PAM30", "PAM250", "lopsided"])
def test_no_score_is_above_its_bound_and_blosum62s_usual_ones_are_exact(name):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-128, 128, (32, 32)) if name == "lopsided" else load_matrix(name).scores.clip(-128, 127)
    rows, letters = rng.integers(0, MASKED + 1, 5000), rng.integers(0, MASKED, 5000)
    for _ in range(10):
        columns, positions = rng.integers(0, 4900, (2, DIAGONALS)).astype(np.uint32)
        found = np.empty((CELLS, DIAGONALS), np.int8)
        score(*make_bounds(matrix), classes_of(rows), classes_of(letters), columns, positions, found)
        a, b = (
            side[places + 3 + np.arange(CELLS)[:, None]] for side, places in ((rows, columns), (letters, positions))
        )
        assert (found >= matrix[a, b]).all()
        usual = np.isin(a, [*STANDARD, X, STOP]) & np.isin(b, [*STANDARD, X, STOP])
        assert name != "BLOSUM62" or (found == matrix[a, b])[usual].all()
