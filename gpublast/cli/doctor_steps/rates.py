"""Measure protein seeding and Smith-Waterman, on random letters at the usual cutoff."""

import functools
import timeit
from collections.abc import Callable

import numpy as np

from gpublast.execution.backends import pair_scorer, protein_seeder
from gpublast.execution.gpu.cards import Card, Seat
from gpublast.execution.gpu.devices import Device
from gpublast.execution.gpu.streams import Unseated
from gpublast.kernels.cpu.seed_protein.scan_costs import scan_costs
from gpublast.kernels.layout import SENTINEL, STANDARD, Array, Profile, Seeding, Sequences
from gpublast.stats.matrices import load_matrix
from gpublast.stats.words import make_words

_LENGTH = 350  # with the sentinel
_QUERIES = 60
_FEWEST_SUBJECTS = 100
_MOST_SUBJECTS = 200_000
_CUTOFF = 41
_XDROP = 16
_LONG_ENOUGH = 0.1  # seconds


def scan_rates() -> str:
    """Describe the scan rates of one core, or of the device that the calling thread has a seat on."""
    random = np.random.default_rng(1)
    matrix = load_matrix("BLOSUM62")

    def sequences(count: int) -> Array:
        letters = STANDARD[random.integers(len(STANDARD), size=count * _LENGTH, dtype=np.uint8)]
        letters[_LENGTH - 1 :: _LENGTH] = SENTINEL
        letters.flags.writeable = False
        return letters

    def rate(scan: Callable[[Sequences], object]) -> float:
        count = _FEWEST_SUBJECTS
        while True:
            subjects = Sequences(sequences(count), np.arange(count + 1) * _LENGTH)
            best = min(timeit.repeat(functools.partial(scan, subjects), number=1, repeat=3))
            if best >= _LONG_ENOUGH or 4 * count > _MOST_SUBJECTS:
                return _QUERIES * count * (_LENGTH - 1) ** 2 / best / 1e9
            count *= 4

    profile = Profile(sequences(_QUERIES).astype(np.int32), np.arange(_QUERIES + 1) * _LENGTH, matrix.scores)
    words = make_words(matrix, 3, matrix.threshold)
    cutoffs = np.full(_QUERIES, _CUTOFF, np.int32)
    rule = Seeding(words.table, cutoffs, np.full_like(cutoffs, _XDROP), words.size, words.threshold, matrix.window)
    seeder = protein_seeder(profile, rule, scan_costs(profile, rule))
    scorer = pair_scorer(profile, matrix.gap_open, matrix.gap_extend)
    return f"{rate(seeder.scan):,.0f} GCUPS for seeds, {rate(scorer.all_pairs):,.0f} with Smith-Waterman"


def device_rates(device: Device) -> str | None:
    """Describe a device's rates, counting the time to copy the letters. Return None if it could not do the work."""
    card = Card(device)
    try:
        with Seat(card):
            return scan_rates()
    except Unseated:
        return None
    finally:
        card.empty()
