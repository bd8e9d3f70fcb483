import random

import pytest

from gpublast.kernels.cpu.masking.seg import make_seg, mask_sequences
from gpublast.kernels.layout import MASKED
from oracles.inputs import EVERY, USUAL, codes, protein, sequences
from oracles.seg import stretches


def masked(lists, *parameters):
    letters, starts = sequences(lists)
    out = letters.copy()
    mask_sequences(make_seg(*parameters, max(map(len, lists)) + 1), letters, starts, out, MASKED)
    return out.tolist()


def patchy(rng):
    """Ordinary stretches, and stretches of one to six letters, which at times are not standard ones."""
    parts = (rng.choice([USUAL, rng.sample(EVERY, rng.randint(1, 6))]) for _ in range(rng.randint(1, 5)))
    return [letter for alphabet in parts for letter in protein(rng, rng.randint(1, 24), alphabet)]


@pytest.mark.parametrize("parameters", [(12, 2.2, 2.5), (10, 1.8, 2.1), (5, 1.0, 2.1), (25, 3.0, 3.3)], ids=str)
def test_masks_what_plain_seg_masks(parameters):
    rng = random.Random(parameters[0])
    lists = [*(patchy(rng) for _ in range(40)), protein(rng, 70, codes("ADEKLS")) + codes("Q" * 25)]
    expected = [letters.copy() for letters in lists]
    for letters, copy in zip(lists, expected, strict=True):
        for start, end in stretches(letters, *parameters):
            copy[start:end] = [MASKED] * (end - start)
    assert 0.1 < sum(letters.count(MASKED) for letters in expected) / sum(map(len, lists)) < 0.9
    assert masked(lists, *parameters) == sequences(expected).letters.tolist()


def test_fewer_than_50_letters_are_trimmed():
    letters = codes("Q" * 15) + USUAL * 3
    ((_, end),) = stretches(letters, 12, 2.2, 4)
    assert len(letters) - 50 < end < len(letters)
    assert masked([letters], 12, 2.2, 4) == [*[MASKED] * end, *letters[end:], 0]


def test_a_run_is_masked_to_the_letter():
    assert masked([USUAL + codes("Q" * 15) + USUAL], 12, 2.2, 2.5) == [*USUAL, *[MASKED] * 15, *USUAL, 0]


@pytest.mark.parametrize("letters", ["Q" * 11, "X" * 30, "QQQX" * 8])
def test_a_window_must_be_whole_and_mostly_known(letters):
    assert MASKED not in masked([codes(letters)] * 2, 12, 2.2, 2.5)


def test_a_run_longer_than_the_table_of_factorials():
    assert masked([USUAL + codes("Q" * 10_100) + USUAL], 12, 2.2, 2.5) == [*USUAL, *[MASKED] * 10_100, *USUAL, 0]
