import random

import pytest

from gpublast.kernels.common.containment import drop_contained
from oracles.inputs import box, boxes, hits

PAIRS = [(0, 0), (0, 1), (1, 1), (2, 1), (2, 5)]


def corner(hit, end):
    return hit[f"q_{end}"], hit[f"s_{end}"]


def covers(other, hit, separation):
    (q, s), (last_q, last_s) = corner(other, "start"), corner(other, "end")
    cells = corner(hit, "start"), corner(hit, "end")
    apart = min(abs(q - s - cells[0][0] + cells[0][1]), abs(last_q - last_s - cells[1][0] + cells[1][1]))
    return all(q <= i <= last_q and s <= j <= last_s for i, j in cells) and (not separation or apart < separation)


def hits_of_one_pair(rng, size, **pair):
    """Best first, of all sizes, and with no shared ends, as the stages hand them on."""
    rows = []
    for score in sorted(rng.choices(range(1, 6), k=60), reverse=True):
        length = rng.choice([size // 50 + 2, size // 7 + 2, size])
        q = rng.randrange(size - length + 2)
        s = max(q + rng.randint(-4, 4), 0)
        (q_start, q_end), (s_start, s_end) = (sorted(rng.sample(range(at, at + length), 2)) for at in (q, s))
        hit = box(score, q_start, q_end, s_start, s_end, **pair)
        if not any(corner(hit, end) == corner(other, end) for other in rows for end in ("start", "end")):
            rows.append(hit)
    return rows


@pytest.mark.parametrize(("size", "separation"), [(8, 0), (8, 2), (70, 0), (70, 6), (600, 50), (10**4, 0), (10**9, 0)])
def test_drop_covered_keeps_what_no_better_hit_of_the_pair_holds(size, separation):
    rng, rows, kept = random.Random(size), [], []
    for context, subject in PAIRS:
        first = len(kept)
        for hit in hits_of_one_pair(rng, size, context=context, subject=subject):
            rows.append(hit)
            if not any(covers(other, hit, separation) for other in kept[first:]):
                kept.append(hit)
    assert 20 < len(kept) < len(rows) - 20
    assert drop_contained(hits(*rows), separation).tolist() == hits(*kept).tolist()


def test_no_hits():
    assert drop_contained(hits()).tolist() == []


@pytest.mark.parametrize(("score", "kept"), [(5, 1), (6, 2)])
def test_a_cover_must_score_as_much(score, kept):
    assert len(drop_contained(hits(box(5, 0, 9, 0, 9), box(score, 1, 8, 1, 8)))) == kept


@pytest.mark.parametrize(
    ("first", "second", "probe", "is_contained"),
    [
        pytest.param((9, 0, 5, 0, 5), (8, 0, 7, 1, 7), (5, 6, 5, 6), True, id="no shared end"),
        pytest.param((9, 0, 5, 0, 5), (8, 0, 7, 0, 7), (5, 6, 5, 6), False, id="worse at the start"),
        pytest.param((9, 2, 7, 2, 7), (8, 0, 7, 0, 7), (1, 2, 1, 2), False, id="worse at the end"),
        pytest.param((9, 0, 5, 0, 5), (8, 0, 7, 0, 7), (1, 2, 1, 2), True, id="the better stays"),
        pytest.param((9, 0, 7, 0, 7), (9, 0, 6, 0, 8), (1, 2, 7, 8), True, id="the shorter in the query comes in"),
        pytest.param((9, 0, 7, 0, 7), (9, 0, 6, 0, 8), (6, 7, 1, 2), False, id="the longer in the query goes"),
        pytest.param((9, 0, 7, 0, 7), (9, 0, 7, 0, 8), (1, 2, 7, 8), False, id="longer in the subject"),
        pytest.param((8, 0, 7, 0, 7), (9, 0, 5, 0, 5), (5, 6, 5, 6), False, id="a later and better one"),
    ],
)
def test_of_covers_that_share_an_end_the_best_stays(first, second, probe, is_contained):
    rows = first, second, (1, *probe)
    assert boxes(drop_contained(hits(*(box(*row) for row in rows)))) == list(rows[: 3 - is_contained])


def test_a_hit_replaces_a_cover_at_either_end():
    rows = [(5, 0, 3, 0, 9), (6, 4, 7, 0, 7), (9, 0, 7, 0, 7), (1, 1, 2, 8, 9)]
    assert boxes(drop_contained(hits(*(box(*row) for row in rows)))) == rows
    rows = [(5, 0, 3, 0, 3), (6, 4, 9, 0, 9), (9, 5, 9, 5, 9), (1, 4, 5, 1, 2)]
    assert boxes(drop_contained(hits(*(box(*row) for row in rows)))) == rows


@pytest.mark.parametrize(("frame_group", "kept"), [((1, 1), 3), ((3, 1), 2), ((3, 3), 1)])
def test_an_hsp_contains_only_those_of_its_frame_group(frame_group, kept):
    hsps = hits(box(9, 0, 9, 0, 9), box(8, 1, 8, 1, 8), box(7, 2, 7, 2, 7))
    hsps["context"] = 0, 1, 2
    hsps["subject"] = 0, 0, 1
    assert len(drop_contained(hsps, frame_group=frame_group)) == kept
