import random

import numpy as np
import pytest

from gpublast.kernels.cpu.masking.dust import mask_dust
from gpublast.kernels.cpu.util.lagged_random import _UNSEEDED
from oracles.dust import dust, lagged_draws
from oracles.inputs import BASES, dna, dna_codes, dna_text, sequences, sprinkled

PLAIN = "GATTCAGGCTCATGCAAGTCCGTA"


def masks(lists, level=20, window=64, linker=1):
    laid_out = sequences(lists)
    masked = np.zeros(len(laid_out.letters), bool)
    mask_dust(level, window, linker, laid_out, masked)
    assert not masked[laid_out.starts[1:] - 1].any()
    return [part[:-1].tolist() for part in np.split(masked, laid_out.starts[1:-1])]


def repetitive(rng):
    """Flawed repeats between random letters. BLAST+ draws the last window's bases twice, so it holds no N."""
    letters = []
    for _ in range(rng.randint(1, 5)):
        repeat = (dna(rng, rng.randint(1, 4)) * 12)[: rng.randint(4, 40)]
        letters += dna(rng, rng.choice([0, 3, 30])) + sprinkled(rng, repeat, 0.05, BASES)
    if rng.random() < 0.5:
        return sprinkled(rng, letters, 0.02, dna_codes("RYKMSWBDHV"))
    return sprinkled(rng, letters, 0.03, dna_codes("N")) + dna(rng, 64)


def as_bases(letters):
    draws = lagged_draws(_UNSEEDED.tolist())
    return ["ACGT"[next(draws) % 4] if x == "N" else x if x in "CGT" else "A" for x in dna_text(letters)]


@pytest.mark.parametrize("parameters", [(20, 64, 1), (10, 64, 1), (35, 64, 9), (20, 32, 4), (15, 24, 32)], ids=str)
def test_every_perfect_interval_is_masked(parameters):
    rng = random.Random(1)
    lists = [repetitive(rng) for _ in range(40)] + [BASES[:1] * length for length in range(12)]
    expected = [dust(as_bases(letters), *parameters) for letters in lists]
    assert 0.05 < np.concatenate(expected).mean() < 0.95
    assert masks(lists, *parameters) == expected


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        (PLAIN + "A" * 100 + PLAIN, 23, 123),
        (PLAIN + "AC" * 8 + "T" * 70 + "CAG" * 9 + PLAIN, 24, 136),
        (PLAIN + "RYKMSWBD" + PLAIN, 23, 31),
        (PLAIN + "AAAANAAAANAANAAAA" + PLAIN + "TTNTTTNTTTNNTTTT", 23, 40),
        ("CCNCCCNCCCCNCCCNCCC" + PLAIN + "GGGNGGGNGGGNGGGG", 0, 18),
        ("TTCTNGGCCGGGTGCTTTTGTAAAGAATGACTTNCTCCAGAGTGANCCACTTAGTCTATGGATGACTTTTTTTNCTTT", 66, 73),
    ],
    ids=[
        "one letter",
        "one letter between repeats",
        "ambiguity codes",
        "drawn bases",
        "more drawn bases",
        "drawn twice",
    ],
)
def test_what_dustmasker_prints(text, first, last):
    assert np.flatnonzero(masks([dna_codes(text)])[0]).tolist() == list(range(first, last + 1))
