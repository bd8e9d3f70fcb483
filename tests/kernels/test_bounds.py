"""The bounds on DNA scores, against plain counts and Smith-Waterman."""

import random

import numpy as np
import pytest

from gpublast.kernels.cpu.bounds import word_counts
from gpublast.kernels.cpu.bounds.bands import may_fit
from gpublast.kernels.cpu.bounds.best_lists import BestLists
from gpublast.kernels.cpu.bounds.losses import HALVES, Losses, losses_of
from gpublast.kernels.layout import DnaRules, Gaps, as_hsps
from gpublast.stats.bases import base_scores
from oracles.inputs import BASES, dna, dna_profile, packed, relative, reverse_complement, sequences, sprinkled
from oracles.local import best_local

SCHEMES = [(1, -2, 0, 0), (2, -3, 5, 2), (1, -1, 0, 2), (1, -5, 3, 3), (5, -4, 10, 6), (2, -7, 4, 2)]
MEGABLAST = Losses(unmatched=2, mismatch=6, opening=0, extension=5)


def plain_count(strands, subject):
    words = {tuple(strand[at : at + 8]) for strand in strands for at in range(len(strand) - 7)}
    return sum(tuple(subject[at : at + 8]) in words for at in range(0, len(subject) - 7, 4))


def counted(queries, subjects):
    strands = [strand for query in queries for strand in (query, reverse_complement(query))]
    table = word_counts.make_table(dna_profile(strands, base_scores(1, -2).scores), 2)
    return word_counts.count_words(table, len(queries), packed(subjects))


def test_counts_are_the_plain_ones_for_several_blocks_of_queries():
    rng = random.Random(1)
    gene = dna(rng, 700)
    starts = [rng.randrange(600) for _ in range(530)]
    queries = [sprinkled(rng, gene[start : start + rng.randrange(100)], 0.02) for start in starts]
    subjects = [gene, gene[:7], gene[:8], [], reverse_complement(gene), relative(rng, gene, 0.05, 0.01, 3, BASES)]
    expected = [[plain_count([query, reverse_complement(query)], each) for query in queries] for each in subjects]
    assert counted(queries, subjects).tolist() == expected


def test_the_longest_counted_subject_may_have_only_shared_words():
    most = word_counts.MOST_LETTERS
    assert counted([[1] * 9], [[1] * most, [1] * (most + 1)]).tolist() == [[most // 4 - 1], [word_counts.UNCOUNTED]]


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_no_alignment_has_fewer_words_than_its_loss_needs(scheme):
    rng = random.Random(str(scheme))
    losses = losses_of(DnaRules(*scheme[:2], True, 0, 0), Gaps(*scheme[2:], 0))
    halves = (HALVES * base_scores(*scheme[:2]).scores.astype(int)).tolist()
    queries = [sprinkled(rng, dna(rng, rng.randint(20, 70)), rng.choice([0, 0, 0.03])) for _ in range(40)]
    drawn = ([code & -code for code in query] for query in queries)
    subjects = [dna(rng, rng.randrange(4)) + relative(rng, each, 0.03, 0.03, 3, BASES) for each in drawn]
    spare = []
    for query, subject, count in zip(queries, subjects, counted(queries, subjects).diagonal(), strict=True):
        loss = losses.unmatched * len(query) - best_local(query, subject, halves, Gaps(*losses[2:], 0))[0]
        facts = len(query), sum(code not in BASES for code in query), loss
        spare.append(count - word_counts.words_needed(*map(np.array, facts), losses))
    assert 0 <= min(spare) <= 1


def plain_least_loss(query, subject, lowest, highest, losses):
    row = dict.fromkeys(range(lowest, highest + 1), 0)
    least = losses.unmatched * len(query)
    for done, letter in enumerate(query, 1):
        above, row = row, {}
        for diagonal in above:
            at = done - 1 + diagonal
            is_match = 0 <= at < len(subject) and letter & subject[at]
            row[diagonal] = min(
                losses.unmatched * done,
                above[diagonal] + (0 if is_match else losses.mismatch),
                above.get(diagonal + 1, 9999) + losses.extension + losses.unmatched,
                row.get(diagonal - 1, 9999) + losses.extension,
            )
        least = min(least, min(row.values()) + losses.unmatched * (len(query) - done))
    return least


def fitting(pairs, diagonals, allowed, drift, losses=MEGABLAST):
    queries, subjects = zip(*pairs, strict=True)
    rows = [(n, n, 0, 0, 0, 0, 0, 0, diagonal) for n, each in enumerate(diagonals) for diagonal in each]
    hsps = as_hsps(np.array(rows, np.int32))
    profile = dna_profile(queries, base_scores(1, -2).scores)
    limits = np.array(allowed)[hsps["context"]], np.full(len(hsps), drift)
    return may_fit(hsps, *limits, profile, sequences(subjects), losses).tolist()


@pytest.mark.parametrize(("losses", "drift"), [(MEGABLAST, 0), (MEGABLAST, 9), (Losses(4, 10, 10, 4), 5)])
def test_a_band_fits_exactly_from_its_least_loss_up(losses, drift):
    rng = random.Random(drift)
    pairs = []
    diagonals = []
    for length in [1, 15, 16, 17, *(rng.randint(20, 60) for _ in range(66))]:
        query = dna(rng, length)
        shift = rng.randint(-min(length - 1, 8), 20)
        subject = dna(rng, max(shift, 0)) + relative(rng, query[max(-shift, 0) :], 0.1, 0.04, 3, BASES)
        pairs.append((sprinkled(rng, query, 0.02), sprinkled(rng, subject, 0.02) + dna(rng, rng.randrange(3))))
        diagonals.append([shift])
    least = [plain_least_loss(*p, d - drift, d + drift, losses) for p, (d,) in zip(pairs, diagonals, strict=True)]
    assert all(fitting(pairs, diagonals, least, drift, losses))
    assert not any(fitting(pairs, diagonals, [loss - 1 for loss in least], drift, losses))


def test_a_long_query_slides_through_its_subject():
    query = dna(random.Random(2), 2500)
    subject = query[:1100] + query[1101:2300] + reverse_complement(query[2300:2301]) + query[2301:]
    assert [fitting([(query, subject)], [[0]], [allowed], 40) for allowed in (12, 13)] == [[False], [True]]


def test_near_seeds_share_a_band_and_far_ones_have_their_own():
    rng = random.Random(3)
    query = dna(rng, 50)
    assert fitting([(query, dna(rng, 100) + query)], [[90, 100, 20]], [10], 2) == [True, True, False]


@pytest.mark.parametrize(("allowed", "drift", "expected"), [(254, 255, False), (255, 255, True), (254, 256, True)])
def test_past_its_range_a_band_may_always_fit(allowed, drift, expected):
    assert fitting([([1] * 200, [2] * 200)], [[0]], [allowed], drift) == [expected]


def test_best_lists_keep_the_highest_numbers_above_the_least():
    lists = BestLists(np.array([0, 5, 0]), 2)
    lists.offer(np.array([0, 0, 1, 1, 0]), np.array([3, 9, 5, 6, 4]))
    assert lists.lowest.tolist() == [4, 5, 0]
    assert sorted(zip(*lists.kept(), strict=True)) == [(0, 4), (0, 9), (1, 6)]
