import random
from types import SimpleNamespace

import numpy as np
import pytest

from gpublast.kernels.cpu.hsp import best_hits, culling


def drawn(seed, count, dtype, **fields):
    rng, rows = random.Random(seed), np.zeros(count, dtype)
    for row in rows:
        row["start"] = rng.randrange(0, 900, 20)
        row["end"] = row["start"] + rng.randrange(20, 100, 2)
        for name, choices in fields.items():
            row[name] = rng.choice(choices)
    return rows


def plain(rows):
    return [
        SimpleNamespace(**dict(zip(rows.dtype.names, row, strict=True)), at=at) for at, row in enumerate(rows.tolist())
    ]


def culled(ranges, steps):
    nodes, held = culling.plant(np.array([1000, 1000])), ranges[:0]
    for part in np.array_split(ranges, steps):
        held = np.concatenate([held, part])
        nodes = culling.cull(held, nodes)
        held = held[held["lives"] > 0]
    return held[["tree", "start", "end", "score", "subject"]].tolist(), len(nodes)


def some_ranges(seed, count, limit):
    ranges = drawn(seed, count, culling.RANGE, tree=[0, 1], score=range(30, 60), lives=[limit], node=[culling.NONE])
    ranges["subject"] = range(count)
    return ranges


def dominates(a, b):
    a_length, b_length = a.end - a.start, b.end - b.start
    lead = 2 * (a.score - b.score) / (a.score + b.score) + (a_length - b_length) / (a_length + b_length) * 2 / 3
    shared = min(a.end, b.end) - max(a.start, b.start)
    return (
        a.tree == b.tree and shared >= b_length / 2 and (round(lead, 9), a.score, b.subject) >= (0, b.score, a.subject)
    )


@pytest.mark.parametrize("limit", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_culling_of_few_hits_compares_each_with_all(seed, limit):
    ranges, held = some_ranges(seed, 30, limit), []
    ranges["start"], ranges["end"] = ranges["start"] // 4, ranges["start"] // 4 + ranges["end"] - ranges["start"]
    for new in plain(ranges):
        new.lives -= sum(dominates(old, new) for old in held)
        if new.lives > 0:
            for old in held:
                old.lives -= dominates(new, old)
            held = [old for old in [*held, new] if old.lives > 0]
    assert 2 < len(held) < len(ranges)
    assert culled(ranges, 1) == ([(hit.tree, hit.start, hit.end, hit.score, hit.subject) for hit in held], 2)


@pytest.mark.parametrize("seed", range(5))
def test_culling_is_the_same_in_any_number_of_calls(seed):
    ranges = some_ranges(seed, 600, 4)
    kept, nodes = culled(ranges, 1)
    assert nodes > 4
    assert culled(ranges, 37)[0] == kept


@pytest.mark.parametrize("overhang", [0.0, 0.2])
@pytest.mark.parametrize("seed", range(5))
def test_a_hit_goes_if_a_denser_one_of_its_query_holds_it(seed, overhang):
    rivals = drawn(seed, 300, best_hits.RIVAL, density=[1, 1.05, 2, 3], evalue=[0, 1e-9, 1])
    rivals["group"][150:], held = 1, []

    def beats(a, b):
        slack = int((a.end - a.start) * overhang)
        holds = a.group == b.group and a.start - slack <= b.start and b.end <= a.end + slack
        return holds and a.evalue <= b.evalue and a.density * 0.9 > b.density

    for new in plain(rivals):
        if not any(beats(old, new) for old in held):
            held = [*(old for old in held if not beats(new, old)), new]
    kept = best_hits.best_of_query(rivals, np.zeros(len(rivals), bool), overhang, 0.1, np.full(len(rivals), 1000))
    assert 20 < len(held) < 280
    assert np.flatnonzero(kept).tolist() == [hit.at for hit in held]


@pytest.mark.parametrize("seed", range(5))
def test_a_hit_goes_if_a_better_one_of_its_subject_nearly_holds_it(seed):
    rivals = drawn(seed, 200, best_hits.RIVAL, strand=[0, 1])
    rivals["group"][100:] = 1
    hits = plain(rivals)
    for is_across in (False, True):
        hits, rest = [], hits
        for new in rest:
            others = [old for old in hits if old.group == new.group and (old.strand != new.strand) == is_across]
            if not any(old.start - 3 <= new.start and new.end <= old.end + 3 for old in others):
                hits.append(new)
    assert 20 < len(hits) < 180
    left = np.flatnonzero(best_hits.best_of_subject(rivals, across_strands=False))
    assert left[best_hits.best_of_subject(rivals[left], across_strands=True)].tolist() == [hit.at for hit in hits]
