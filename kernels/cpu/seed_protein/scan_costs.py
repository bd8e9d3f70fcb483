"""About what a core takes for each database letter in the two protein scans, whose results lead to the same hits.

The gapless scan's cost follows the cells, and the word scan's the word hits. The figures are rough, for a fast core.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.layout import CODES, MASKED, NO_HIT, Profile, Seeding, X

# What the word scan takes.
WORD = 3
LARGEST = 127  # score or X-drop
TILE = 7 << 12
MOST_KEPT_COLUMNS = 1 << 19  # past this, each scan makes its tables again
_LONGEST_WINDOW = 120

_CELL_SECONDS = 3.6e-12 * 64 / vectors.REGISTER_BYTES
_LOOK_UP_SECONDS = 4e-9
_HIT_SECONDS = 0.7e-9 if vectors.PERMUTES_BYTES else 1.1e-9
_ANCHOR_SECONDS = 6e-9 if vectors.PERMUTES_BYTES else 10e-9 * max(32 / vectors.REGISTER_BYTES, 1)
_LETTERS_FOR_A_TABLE = 1 << 21


class Costs(NamedTuple):
    gapless: float
    words: float  # infinite if the word scan cannot take the profile
    least_letters: int  # that make one scan worth setting up


def scan_costs(profile: Profile, seeding: Seeding) -> Costs:
    columns = len(profile.rows)
    gapless = columns * _CELL_SECONDS
    if not _suits_words(profile, seeding):
        return Costs(gapless, math.inf, 0)
    # The subjects are taken to have the queries' composition.
    shares = np.bincount(profile.rows, minlength=CODES)[1:MASKED] / columns
    scores = seeding.words[1:MASKED, 1:MASKED] + 15 >> 4
    least = int(scores.min())
    pairs = np.bincount((scores - least).ravel(), np.outer(shares, shares / max(shares.sum(), 1e-9)).ravel())
    chance = float(np.convolve(np.convolve(pairs, pairs), pairs)[seeding.threshold - WORD * least :].sum())
    chance += float((shares * shares).sum()) ** WORD / 4  # identical words that are below the threshold
    hits = _HIT_SECONDS + _ANCHOR_SECONDS * min(chance * seeding.window, 1)
    words = -(-columns // TILE) * _LOOK_UP_SECONDS + columns * chance * hits
    return Costs(gapless, words, _LETTERS_FOR_A_TABLE * (words < gapless and columns > MOST_KEPT_COLUMNS))


def _suits_words(profile: Profile, seeding: Seeding) -> bool:
    """Its scores must be one matrix's, which soft masks repeat."""
    scores = profile.scores
    letters = profile.rows % CODES
    is_plain = len(scores) in (CODES, 2 * CODES) and np.array_equal(scores[-CODES:], scores[:CODES])
    is_plain = is_plain and letters.max() <= MASKED and (scores[MASKED] == scores[X]).all() and scores.max() <= LARGEST
    if not (is_plain and seeding.word_size == WORD and WORD < seeding.window <= _LONGEST_WINDOW):
        return False
    return bool(seeding.xdrops[seeding.cutoffs != NO_HIT].max(initial=0) <= LARGEST)
