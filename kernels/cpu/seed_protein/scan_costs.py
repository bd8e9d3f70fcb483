"""About what a core takes for each database letter in the two protein scans, whose results lead to the same hits.

The gapless scan's cost follows the cells, and the word scan's the word hits. The figures are rough, for a fast core.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD, Keys, keys_of
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.layout import CODES, MASKED, NO_HIT, Array, Profile, Seeding, X

# What the word scan takes.
LARGEST = 127  # score or X-drop
TILE = 15 << 12
GROUP_SIZES = 2, 4, 8  # of the hits that it tests together
_LONGEST_WINDOW = 120
_NARROWEST_TILE = 1 << 10
_MOST_KEPT_COLUMNS = 1 << 19  # past either of these, each scan makes its tables again
_MOST_KEPT_BYTES = 512 << 20
_LEAST_TILE_BYTES = 32 << 20  # to make a tile's table: what any work unit has
_MOST_TILE_BYTES = 60 << 20  # under twice that, so any search can give them to a batch's only tile
_USUAL_FILL = 2 / 3  # of such a tile, which leaves room for queries that have more neighbours than most
_BYTES_TO_LIST = 6  # for each entry
_BYTES_FOR_A_KEY = 9
_BYTES_TO_KEEP = 8  # for each entry, if each has a key of its own
_LETTERS_FOR_A_TABLE = 1 << 21

_CELL_SECONDS = 3.6e-12 * 64 / vectors.REGISTER_BYTES
_LOOK_UP_SECONDS = 4e-9
_LONG_LOOK_UP_SECONDS = 2e-9
_LONG_LIST_SECONDS = 5e-9  # if the word is in the table
_HIT_SECONDS = 0.7e-9 if vectors.PERMUTES_BYTES else 0.95e-9
_ANCHOR_SECONDS = 6e-9 * max(32 / vectors.REGISTER_BYTES, 1)
_ENTRY_SECONDS = 12e-9
_KEY_SECONDS = 3e-9
_SCANS_OF_A_TABLE = 8  # a pass over the database has about so many units, or more
_LEVELS = 48  # of scores, in an estimate
_NO_WORD = -(1 << 16)


class TableTooLarge(Exception):
    """A tile's words have many more neighbours than its batch's composition foretold."""


class Costs(NamedTuple):
    gapless: float
    words: float = math.inf  # if the word scan cannot take the profile
    least_letters: int = 0  # that make one scan worth setting up
    break_even: float = 0  # the letters in a scan from which the word scan's tables pay for themselves
    widest_tile: int = TILE
    keeps_tables: bool = True
    group: int = GROUP_SIZES[-1]
    most_entries: int = 1 << 24  # in a tile's table. Past that, the estimates were too far out to use the word scan


def gapless_costs(columns: int) -> Costs:
    """Of a profile that the word scan cannot take."""
    return Costs(columns * _CELL_SECONDS)


def scan_costs(profile: Profile, seeding: Seeding, table_bytes: float = math.inf) -> Costs:
    """`table_bytes` is the memory for the tables of two batches, since the next one's are made before a batch ends."""
    columns = len(profile.rows)
    if not _suits_words(profile, seeding):
        return gapless_costs(columns)
    shares = np.bincount(profile.rows, minlength=CODES)[:MASKED] / columns
    shares[0] = 0
    return _estimate(columns, shares, seeding, table_bytes)


def most_kept_columns(seeding: Seeding, shares: Array, table_bytes: float) -> float:
    """Of a batch whose letters have these shares, if it is to keep its tables. No limit if it would make none."""
    keys = keys_of(seeding)
    neighbours = _neighbours(seeding, keys, shares)
    one_tile = min(_entries_of_a_tile(keys, _MOST_TILE_BYTES) / neighbours, TILE)
    columns = math.ceil(max(table_bytes / 2 / _BYTES_TO_KEEP / neighbours, _USUAL_FILL * one_tile))
    costs = _estimate(columns, shares, seeding, table_bytes)
    return columns if costs.words < costs.gapless else math.inf


def _estimate(columns: int, shares: Array, seeding: Seeding, table_bytes: float) -> Costs:
    gapless = columns * _CELL_SECONDS
    if not LONGEST_SHORT_WORD <= seeding.word_size < seeding.window <= _LONGEST_WINDOW:
        return Costs(gapless)
    keys = keys_of(seeding)
    # The subjects are taken to have the queries' composition.
    chance = _weight_of_hits(seeding, keys.length, shares, shares / max(shares.sum(), 1e-9))
    chance += float((shares * shares).sum()) ** keys.length / 4  # identical words that are below the threshold
    neighbours = _neighbours(seeding, keys, shares)
    entries = _entries_of_a_tile(keys, _MOST_TILE_BYTES)
    # One thread makes a batch's only tile while the others wait, so to keep it takes less than to make narrower ones.
    is_one_tile = columns <= min(entries / neighbours, TILE)
    if not is_one_tile:
        entries = _entries_of_a_tile(keys, min(max(table_bytes, _LEAST_TILE_BYTES), _MOST_TILE_BYTES))
    widest = min(int(entries / neighbours), TILE)
    tiles = -(-columns // max(widest, 1))
    look_up = _LOOK_UP_SECONDS
    if is_long := seeding.word_size > LONGEST_SHORT_WORD:
        look_up = _LONG_LOOK_UP_SECONDS + _LONG_LIST_SECONDS * min(chance * columns / tiles, 1)
    words = tiles * look_up + columns * chance * (_HIT_SECONDS + _ANCHOR_SECONDS * min(chance * seeding.window, 1))
    if words >= gapless or widest < _NARROWEST_TILE:
        return Costs(gapless)
    group = GROUP_SIZES[int(columns * neighbours > tiles * keys.total) if is_long else -1]
    listed_keys = min(tiles * keys.total, columns * neighbours)
    kept_bytes = 2 * columns * neighbours + (4 + group) * listed_keys  # a key's last group is about half fillers
    keeps = is_one_tile or (columns <= _MOST_KEPT_COLUMNS and kept_bytes <= min(table_bytes / 2, _MOST_KEPT_BYTES))
    tables = columns * neighbours * _ENTRY_SECONDS + tiles * keys.total * _KEY_SECONDS
    least = 0 if keeps else max(_LETTERS_FOR_A_TABLE, int(4 * tables / words))
    break_even = is_long * tables / (gapless - words) / (_SCANS_OF_A_TABLE if keeps else 1)
    return Costs(gapless, words, least, break_even, widest, keeps, group, 2 * entries)


def _entries_of_a_tile(keys: Keys, tile_bytes: float) -> int:
    return int(tile_bytes - _BYTES_FOR_A_KEY * keys.total) // _BYTES_TO_LIST


def _neighbours(seeding: Seeding, keys: Keys, shares: Array) -> float:
    return 1 + _weight_of_hits(seeding, keys.length, shares, np.bincount(keys.examples, minlength=MASKED))


def _weight_of_hits(seeding: Seeding, length: int, shares: Array, weights: Array) -> float:
    """The keys of this length that a random column is listed under, each weighed by its letters' weights."""
    scores = seeding.words[:MASKED, :MASKED] + 15 >> 4
    is_usable = scores > _NO_WORD
    grain = max(int(np.ptp(scores[is_usable])) // _LEVELS, 1)
    levels = (scores + grain // 2) // grain
    least = int(levels[is_usable].min())
    levels = (levels - least).clip(0)
    pairs = np.bincount(levels.ravel(), (np.outer(shares, weights) * is_usable).ravel())
    best = np.bincount(levels.max(axis=1), shares)
    sums = functools.reduce(np.convolve, [pairs] * length + [best] * (seeding.word_size - length))
    return float(sums[round(seeding.threshold / grain) - seeding.word_size * least :].sum())


def _suits_words(profile: Profile, seeding: Seeding) -> bool:
    """Its scores must be one matrix's, which soft masks repeat."""
    scores = profile.scores
    letters = profile.rows % CODES
    is_plain = len(scores) in (CODES, 2 * CODES) and np.array_equal(scores[-CODES:], scores[:CODES])
    is_plain = is_plain and letters.max() <= MASKED and (scores[MASKED] == scores[X]).all() and scores.max() <= LARGEST
    return bool(is_plain and seeding.xdrops[seeding.cutoffs != NO_HIT].max(initial=0) <= LARGEST)
