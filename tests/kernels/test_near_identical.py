import random

import numba
import numpy as np
import pytest

from gpublast.kernels.cpu.composition.near_identical import is_near_identical
from gpublast.kernels.layout import MASKED, B, C, U, X
from oracles.alignment import most_identities
from oracles.inputs import frozen, protein, relative

QUERY = protein(random.Random(1), 200)


@numba.njit(_nrt=False)
def _verdict(query, subject):
    return is_near_identical(query, subject, query)


def verdict(query, subject):
    return _verdict(np.array(query, np.int32), frozen(subject))


def replaced(places, letter=B):
    return [letter if at in places else code for at, code in enumerate(QUERY)]


@pytest.mark.parametrize(("changes", "expected"), [(0, True), (9, True), (10, False)])
def test_it_takes_more_than_95_percent(changes, expected):
    assert verdict(QUERY, replaced(range(10, 200, 20)[:changes])) == expected


@pytest.mark.parametrize("length", [7, 30], ids=["skipped", "too long to skip"])
@pytest.mark.parametrize("places", [[100], [50, 150], [40, 100, 160]], ids=str)
def test_insertions_do_not_count_against_the_shorter_sequence(length, places):
    longer = [code for at, letter in enumerate(QUERY) for code in [B] * length * (at in places) + [letter]]
    assert verdict(QUERY, longer)
    assert verdict(longer, QUERY)


def test_identities_before_a_shared_word_count():
    changed = replaced([56, 62, 68])
    assert verdict(QUERY, changed[:50] + [B] * 30 + changed[50:150] + [B] * 30 + changed[150:])


@pytest.mark.parametrize(("in_query", "in_subject", "expected"), [(MASKED, X, True), (U, C, True), (C, U, False)])
def test_query_letters_are_compared_as_they_score(in_query, in_subject, expected):
    assert verdict(replaced(range(90, 110), in_query), replaced(range(90, 110), in_subject)) == expected


def test_it_never_counts_identities_that_no_alignment_has():
    rng, passed = random.Random(2), 0
    for _ in range(150):
        query = protein(rng, rng.randint(1, 100))
        subject = relative(rng, query, changed=0.04, gapped=0.03, longest_gap=12)
        if verdict(query, subject):
            assert most_identities(query, subject) / min(len(query), len(subject)) > 0.95
            passed += 1
    assert 20 < passed < 130
