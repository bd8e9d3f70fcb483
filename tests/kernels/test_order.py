import random

import numpy as np
import pytest

from gpublast.kernels.cpu.util.order import distinct, order_by, sorted_hsps
from oracles.inputs import hits

VALUES = {
    "equal": [7],
    "few": [-1, 0, 1],
    "several digits": range(-(2**30), 2**30),
    "high bits alone": [number << 50 for number in range(-40, 40)],
    "two halves": [high << 32 | low for high in range(3) for low in (5, 9, 2**32 - 1)],
    "extremes": [-(2**63), -1, 0, 2**63 - 1],
}


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
@pytest.mark.parametrize("keys", [1, 2, 3])
def test_order_is_stable_and_distinct_rows_are_numbered_in_it(values, keys):
    rng = random.Random(keys)
    for size in (0, 1, 2, 3, 17, 64, 300):
        drawn = [(rng.choice(values), *rng.choices([-(2**62), -1, 0, 5], k=keys - 1)) for _ in range(size)]
        for rows in (drawn, sorted(drawn), sorted(drawn, reverse=True)):
            columns, kinds = np.array(rows, np.int64).reshape(size, keys).T, sorted(set(rows))
            assert order_by(*columns).tolist() == sorted(range(size), key=rows.__getitem__)
            firsts, numbers = distinct(*columns)
            assert (firsts.tolist(), numbers.tolist()) == (list(map(rows.index, kinds)), list(map(kinds.index, rows)))


@pytest.mark.parametrize("fields", ["-score", "subject -score", "-q_end subject -score", "subject score q_end s_start"])
def test_hits_sort_by_any_fields_either_way(fields):
    rng, names = random.Random(1), fields.split()
    values = [1 - 2**31, -1, 0, 1, 2**31 - 1]
    rows = [{"context": at, **{name.lstrip("-"): rng.choice(values) for name in names}} for at in range(300)]
    expected = sorted(rows, key=lambda row: [-row[name[1:]] if name[0] == "-" else row[name] for name in names])
    by_first = sorted(rows, key=lambda row: -row[names[0][1:]] if names[0][0] == "-" else row[names[0]])
    for given in (rows, by_first, expected):
        assert sorted_hsps(hits(*given), *names).tolist() == hits(*expected).tolist()
