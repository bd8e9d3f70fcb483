"""Word hits, the two-hit test and ungapped extension."""

import itertools
import random

import numpy as np
import pytest

from gpublast.kernels.cpu.seed_protein import ungapped
from gpublast.kernels.layout import MASKED, Seeding, X
from gpublast.stats.matrices import load_matrix
from gpublast.stats.words import make_words
from oracles.inputs import EVERY, USUAL, codes, profile, protein, relative, sequences, text
from oracles.seeding import best_segments, neighbours, ungapped_hits

BLOSUM62 = load_matrix("BLOSUM62")
PAM120 = load_matrix("PAM120")


def replay(query, letters, diagonals, matrix, size, threshold, window):
    """A diagonal is its first cell in each sequence, its length, and the cutoff and X-drop, which all have alike.

    Returns each hit's diagonal, its start and end on that, and its score.
    """
    words, limits = make_words(matrix, size, threshold), np.array(diagonals[0][3:], np.int32)[:, None]
    seeding = Seeding(words.table, *limits, words.size, words.threshold, window)
    subjects = sequences([letters[s : s + length] for _, s, length, _, _ in diagonals])
    stretches = np.array([(0, number, q, 0, length) for number, (q, _, length, _, _) in enumerate(diagonals)], np.int32)
    hits = ungapped.replay(stretches, profile([query], matrix.scores), seeding, subjects)
    return sorted(hits[:, [1, 5, 6, 2]].tolist())


def seeded_words(word, matrix, threshold):
    """The words of standard letters that the kernel extends, each tried as a whole subject."""
    size = len(word)
    words = np.array(list(itertools.product(USUAL, repeat=size)), np.uint8)
    diagonals = [(0, size * number, size, 1, 100) for number in range(len(words))]
    return {text(words[hit[0]]) for hit in replay(codes(word), words.tobytes(), diagonals, matrix, size, threshold, 0)}


def test_neighbourhood_of_pqg():
    found = seeded_words("PQG", BLOSUM62, 13)
    assert "PEG" in found
    assert "PQA" not in found
    assert found == set(map(text, neighbours(codes("PQG"), BLOSUM62.scores.tolist(), 13, USUAL)))


def test_neighbourhood_of_acde():
    assert seeded_words("ACDE", PAM120, 20) == {"ACDE", "ACDD", "ACEE", "GCDE", "PCDE", "SCDE", "TCDE"}


def test_a_word_below_the_threshold_still_finds_itself():
    assert seeded_words("AAA", BLOSUM62, 13) == {"AAA"}


@pytest.mark.parametrize(("xdrop", "length", "score"), [(20, 10, 34), (10, 6, 27)])
def test_published_ungapped_extension(xdrop, length, score):
    query, subject = codes("MIKLSENQPWVCWHGI"), codes("MIKLDDCFPWRNCTRN")
    assert replay(query, subject, [(0, 0, 16, 1, xdrop)], PAM120, 3, 100, 0) == [[0, 0, length, score]]


@pytest.mark.parametrize(("size", "alike", "unlike"), [(6, "STLMKR", "STLMKW"), (7, "ASTLMKR", "ASTLMKW")])
def test_long_words_match_by_groups_of_letters(size, alike, unlike):
    query, diagonals = codes("ATSMLRK"[-size:]), [(0, 0, size, 1, 100), (0, size, size, 1, 100)]
    assert [hit[0] for hit in replay(query, codes(alike + unlike), diagonals, BLOSUM62, size, 100, 0)] == [0]


@pytest.mark.parametrize(
    ("name", "size", "threshold", "window"),
    [
        ("BLOSUM62", 3, 11, 40),
        ("BLOSUM62", 3, 11, 0),
        ("BLOSUM62", 2, 6, 7),
        ("BLOSUM62", 4, 21, 0),
        ("BLOSUM45", 4, 20, 12),
        ("PAM30", 2, 16, 15),
        ("PAM30", 4, 24, 0),
        ("PAM250", 3, 14, 0),
    ],
)
def test_replay_finds_the_hits_of_a_word_table(name, size, threshold, window):
    matrix, rng, total = load_matrix(name), random.Random(size + window), 0
    scores = matrix.scores.tolist()
    for alphabet in (USUAL, EVERY, codes("ILVDEW"), codes("AGSX")) * 2:
        query = protein(rng, rng.randint(30, 90), alphabet)
        subject = protein(rng, rng.randrange(9)) + relative(rng, query, alphabet=alphabet)
        query[rng.randrange(len(query))] = MASKED
        xdrop, cutoff = rng.randint(1, 20), rng.randint(1, 20)
        expected = sorted(ungapped_hits(query, subject, scores, size, threshold, window, xdrop, cutoff))
        firsts = [(max(0, -d), max(0, d)) for d in range(1 - len(query), len(subject))]
        diagonals = [(q, s, min(len(query) - q, len(subject) - s), cutoff, xdrop) for q, s in firsts]
        rows = replay(query, subject, diagonals, matrix, size, threshold, window)
        found = [(firsts[n][0] + start, firsts[n][1] + start, end - start, score) for n, start, end, score in rows]
        assert sorted(found) == expected
        best = best_segments(query, subject, scores)
        assert all(score <= best[s - q] for q, s, _, score in expected), "the gapless scan would lose a hit"
        total += len(expected)
    assert total > 20


def test_a_masked_letter_starts_no_word_but_is_extended_through():
    subject, diagonal = codes("WWXWWW"), [(0, 0, 6, 1, 20)]
    query = [MASKED if letter == X else letter for letter in subject]
    assert replay(subject, subject, diagonal, BLOSUM62, 3, 11, 40) == [[0, 0, 6, 54]]
    assert replay(query, subject, diagonal, BLOSUM62, 3, 11, 40) == []
    assert replay(query, subject, diagonal, BLOSUM62, 3, 11, 0) == [[0, 0, 6, 54]]


def test_touching_the_earlier_word_is_enough_to_go_right():
    assert replay(codes("WWDAAACC"), codes("WWLAAACC"), [(0, 0, 8, 1, 4)], BLOSUM62, 3, 11, 40) == [[0, 3, 8, 30]]


def test_many_hits_on_one_diagonal():
    query, subject = codes("WWWDDDDD" * 9), codes("WWWLLLLL" * 9)
    hits = replay(query, subject, [(0, 0, 72, 33, 10)], BLOSUM62, 3, 33, 0)
    assert hits == [[0, start, start + 3, 33] for start in range(0, 72, 8)]
