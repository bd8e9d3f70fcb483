"""Measure the protein scan, on random letters at the usual cutoff."""

import time

import numpy as np

from gpublast.kernels.layout import SENTINEL, STANDARD, Array, Profile, Seeding
from gpublast.runtime.backends import Backend
from gpublast.runtime.units import Unit
from gpublast.scoring.matrices import load_matrix
from gpublast.scoring.words import make_words

_LENGTH, _QUERIES = 350, 60  # with the sentinel
_FEWEST_SUBJECTS, _MOST_SUBJECTS = 100, 200_000
_CUTOFF, _XDROP = 41, 16
_LONG_ENOUGH = 0.1  # seconds


def scan_rate(backend: Backend) -> float | None:
    """GCUPS of one core, or of one device that already holds the letters. None if the device did not do the work."""
    random, matrix = np.random.default_rng(1), load_matrix("BLOSUM62")

    def sequences(count: int) -> Array:
        letters = STANDARD[random.integers(len(STANDARD), size=count * _LENGTH, dtype=np.uint8)]
        letters[_LENGTH - 1 :: _LENGTH] = SENTINEL
        letters.flags.writeable = False
        return letters

    def seconds(letters: Array) -> float:
        start = time.perf_counter()
        seeder.scan(letters)
        return time.perf_counter() - start

    profile = Profile(sequences(_QUERIES).astype(np.int32), np.arange(_QUERIES + 1) * _LENGTH, matrix.scores)
    words, cutoffs = make_words(matrix, 3, matrix.threshold), np.full(_QUERIES, _CUTOFF, np.int32)
    rule = Seeding(words.table, cutoffs, np.full_like(cutoffs, _XDROP), words.size, words.threshold, matrix.window)
    seeder, count = backend.seeder(profile, rule), _FEWEST_SUBJECTS
    while True:
        letters = sequences(count)
        with Unit(len(letters)) as unit:
            best = min(seconds(letters) for _ in range(3))
        if backend.devices and unit.device is None:
            return None
        if best >= _LONG_ENOUGH or 4 * count > _MOST_SUBJECTS:
            return _QUERIES * count * (_LENGTH - 1) ** 2 / best / 1e9
        count *= 4
