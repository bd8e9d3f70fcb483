import random

import numba
import numpy as np
import pytest

from gpublast.kernels.cpu.hitlists import add_cover, drop_covered, longest_of_pairs
from oracles.inputs import box, boxes, hits, profile, sequences


@numba.njit(_nrt=False)
def add_covers(new, covers):
    count = len(new) - len(new)  # not a literal, for which the step would be compiled again
    for number in range(len(new)):
        count = add_cover(new[number], covers, count)
    return count


def lies_within(hit, other):
    return all(hit[pair] == other[pair] for pair in ("context", "subject")) and all(
        other[f"{side}_start"] <= hit[f"{side}_start"] and hit[f"{side}_end"] <= other[f"{side}_end"] for side in "qs"
    )


def test_drop_covered_keeps_what_no_better_hit_of_the_pair_holds():
    rng, rows = random.Random(1), []
    for context, subject in [(0, 0), (0, 1), (1, 1), (2, 1), (2, 5)]:
        for score in sorted(rng.choices(range(1, 6), k=30), reverse=True):
            ends = *sorted(rng.sample(range(8), 2)), *sorted(rng.sample(range(8), 2))
            rows.append(box(score, *ends, context=context, subject=subject))
    kept = [hit for number, hit in enumerate(rows) if not any(lies_within(hit, other) for other in rows[:number])]
    assert 20 < len(kept) < 100
    assert drop_covered(hits(*rows)).tolist() == hits(*kept).tolist()
    assert drop_covered(hits()).tolist() == []


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        pytest.param([(9, 0, 5, 0, 5), (8, 0, 7, 1, 7)], [0, 1], id="no shared end"),
        pytest.param([(9, 0, 5, 0, 5), (8, 0, 7, 0, 7)], [0], id="worse at the start"),
        pytest.param([(9, 2, 7, 2, 7), (8, 0, 7, 0, 7)], [0], id="worse at the end"),
        pytest.param([(9, 0, 7, 0, 7), (9, 0, 6, 0, 8)], [1], id="shorter in the query"),
        pytest.param([(9, 0, 7, 0, 7), (9, 0, 7, 0, 6)], [1], id="shorter in the subject"),
        pytest.param([(9, 0, 7, 0, 7), (9, 0, 7, 0, 8)], [0], id="longer"),
        pytest.param([(5, 0, 3, 0, 3), (6, 4, 7, 4, 7), (1, 1, 2, 1, 2), (9, 0, 7, 0, 7)], [2, 3], id="beats two"),
    ],
)
def test_of_covers_that_share_an_end_the_best_stays(new, kept):
    array = hits(*(box(*hit) for hit in new))
    covers = np.empty_like(array)
    assert sorted(boxes(covers[: add_covers(array, covers)])) == sorted(new[number] for number in kept)


def test_only_sequences_with_hits_set_the_room_needed():
    lists = [[1] * length for length in (3, 50, 7)]
    arrays = profile(lists, None), sequences(lists)
    assert longest_of_pairs(hits({"context": 0, "subject": 0}, {"context": 0, "subject": 2}), *arrays) == (4, 8)
    assert longest_of_pairs(hits(), *arrays) == (0, 0)
