"""blastp-fast's test of ungapped hits, against a search of every chain."""

import itertools
import random

import numpy as np

from gpublast.kernels.cpu.extend.chaining import are_promising
from gpublast.kernels.layout import HSP, Gaps

GAPS = Gaps(11, 1, 40)
SEED_CUTOFFS = np.array([20, 30], np.int32)
CUTOFFS = np.array([70, 95], np.int32)


def chain_score(chain):
    score = sum(int(hit["score"]) for hit in chain)
    for first, second in itertools.pairwise(chain):
        length = first["q_end"] - first["q_start"]
        spans = [int(second[start] - first[start] + length) for start in ("q_start", "s_start")]
        if spans[1] < 0:
            return 0
        score += min(3 * min(spans), SEED_CUTOFFS[first["context"]]) - max(abs(spans[0] - spans[1]), 1) - GAPS.open
    return score


def is_promising(hits, number):
    first = hits[number]
    later = [hit for hit in hits[number + 1 :] if hit[["context", "subject"]] == first[["context", "subject"]]]
    chains = ([first, *rest] for size in range(len(later) + 1) for rest in itertools.combinations(later, size))
    hoped = max(map(chain_score, chains)) - GAPS.open - GAPS.extend + SEED_CUTOFFS[first["context"]] - 1
    return bool(hoped >= CUTOFFS[first["context"]])


def test_a_hit_is_kept_if_any_chain_from_it_is_promising():
    chance = random.Random(3)
    hits = np.zeros(200, HSP)
    for hit in hits:
        hit["context"], hit["subject"], hit["score"] = chance.randrange(2), chance.randrange(25), chance.randint(20, 65)
        hit["q_start"], hit["s_start"] = chance.randrange(150), chance.randrange(150)
        hit["q_end"] = hit["q_start"] + chance.randint(5, 30)
    hits.sort(order=["context", "subject", "q_start"])
    expected = [is_promising(hits, number) for number in range(len(hits))]
    assert are_promising(hits, GAPS, SEED_CUTOFFS, CUTOFFS).tolist() == expected
    assert 40 < sum(expected) < 160
