"""Measure the two protein scans, on random letters at the usual cutoff."""

import functools
import timeit
from collections.abc import Callable

import numpy as np

from gpublast.kernels.layout import SENTINEL, STANDARD, Array, Profile, Seeding, Sequences
from gpublast.runtime.backends import Backend
from gpublast.runtime.units import Unit
from gpublast.scoring.matrices import load_matrix
from gpublast.scoring.words import make_words

_LENGTH, _QUERIES = 350, 60  # with the sentinel
_FEWEST_SUBJECTS, _MOST_SUBJECTS = 100, 200_000
_CUTOFF, _XDROP = 41, 16
_LONG_ENOUGH = 0.1  # seconds


def scan_rates(backend: Backend) -> str | None:
    """Those of one core, or of one device that already holds the letters. None if the device did not do the work."""
    random, matrix = np.random.default_rng(1), load_matrix("BLOSUM62")

    def sequences(count: int) -> Array:
        letters = STANDARD[random.integers(len(STANDARD), size=count * _LENGTH, dtype=np.uint8)]
        letters[_LENGTH - 1 :: _LENGTH] = SENTINEL
        letters.flags.writeable = False
        return letters

    def rate(scan: Callable[[Sequences], object]) -> float | None:
        count = _FEWEST_SUBJECTS
        while True:
            subjects = Sequences(sequences(count), np.arange(count + 1) * _LENGTH)
            with Unit(len(subjects.letters)) as unit:
                best = min(timeit.repeat(functools.partial(scan, subjects), number=1, repeat=3))
            if backend.devices and unit.device is None:
                return None
            if best >= _LONG_ENOUGH or 4 * count > _MOST_SUBJECTS:
                return _QUERIES * count * (_LENGTH - 1) ** 2 / best / 1e9
            count *= 4

    profile = Profile(sequences(_QUERIES).astype(np.int32), np.arange(_QUERIES + 1) * _LENGTH, matrix.scores)
    words, cutoffs = make_words(matrix, 3, matrix.threshold), np.full(_QUERIES, _CUTOFF, np.int32)
    rule = Seeding(words.table, cutoffs, np.full_like(cutoffs, _XDROP), words.size, words.threshold, matrix.window)
    seeder, scorer = backend.seeder(profile, rule), backend.pair_scorer(profile, matrix.gap_open, matrix.gap_extend)
    gapless, exhaustive = rate(lambda subjects: seeder.scan(subjects.letters)), rate(scorer.all_pairs)
    return f"{gapless:,.0f} GCUPS gapless, {exhaustive:,.0f} with Smith-Waterman" if gapless and exhaustive else None
