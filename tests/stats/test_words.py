"""Which words seed is tested with the kernel that finds them, in tests/kernels/test_twohit.py."""

import itertools

import pytest

from gpublast import SettingError
from gpublast.stats import words
from gpublast.stats.matrices import background, load_matrix
from oracles.inputs import USUAL
from oracles.seeding import neighbours

BLOSUM62 = load_matrix("BLOSUM62")


@pytest.mark.parametrize(("size", "threshold"), [(6, 1), (7, 1)])
def test_a_huge_neighbourhood_is_refused(size, threshold):
    with pytest.raises(SettingError, match=f"word_size {size} with threshold {threshold} .* raise threshold"):
        words.make_words(BLOSUM62, size, threshold)


@pytest.mark.parametrize(("size", "threshold"), [(2, 1), (3, 1), (4, 1), (5, 11), (6, 21), (7, 21), (3, 1000)])
def test_the_usual_settings_are_not(size, threshold):
    assert words.make_words(BLOSUM62, size, threshold).size == size


def test_the_limit_is_on_the_mean_size_of_a_listed_neighbourhood(monkeypatch):
    scores, shares = BLOSUM62.scores.tolist(), background()
    mean = sum(shares[a] * shares[b] * len(neighbours((a, b), scores, 4)) for a, b in itertools.product(USUAL, USUAL))
    monkeypatch.setattr(words, "MAX_NEIGHBOURS", int(mean) + 1)
    words.make_words(BLOSUM62, 2, 4)
    monkeypatch.setattr(words, "MAX_NEIGHBOURS", int(mean))
    with pytest.raises(SettingError, match=f" {mean:.0f} neighbours"):
        words.make_words(BLOSUM62, 2, 4)
