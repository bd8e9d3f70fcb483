"""Small cases, worked out on paper, that between them launch every kernel that a device would use."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.counter import DeviceCounter
from gpublast.execution.gpu.gapped_scorer import DeviceGappedScorer
from gpublast.execution.gpu.pair_scorer import DevicePairScorer
from gpublast.execution.gpu.protein_scan import scans_for
from gpublast.execution.gpu.seeders import DeviceSeeder, DeviceWordSeeder
from gpublast.kernels.common.fm_ranks import BINOMIALS, FmArrays
from gpublast.kernels.common.fm_search import BASES, RRR, TREE
from gpublast.kernels.common.gapped import GappedRules
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.seed_dna.word_table import Word, make_rule, make_table, with_chains
from gpublast.kernels.layout import (
    NEVER,
    SENTINEL,
    Array,
    Gaps,
    Packed,
    Profile,
    Samples,
    Seeding,
    Sequences,
    as_hsps,
    as_rows,
    packed_words,
)

# 900 letters with no long repeat, which score +5 for a match and -30 for any other pair.
_QUERY = np.frombuffer(hashlib.shake_128(b"gpublast").digest(900), np.uint8) % 20 + np.uint8(1)
_SCORES = np.pad(np.where(np.eye(31), 5, -30), (1, 0), constant_values=NEVER).astype(np.int16)
_PROFILE = Profile(np.append(_QUERY, 0).astype(np.int32), np.array([0, len(_QUERY) + 1]), _SCORES)
_WITH_GAPS = np.delete(_QUERY[100:160], [27, 28, 29]), np.insert(_QUERY[100:160], 28, [21] * 3)
_BANANA_ONES = [0, 5, 6, 7, 8, 11]


def _subjects(*sequences: Array) -> Sequences:
    letters = np.concatenate([np.append(sequence, np.uint8(SENTINEL)) for sequence in sequences])
    return Sequences(letters, np.cumsum([0, *(len(sequence) + 1 for sequence in sequences)]))


def _seeds_protein(seat: Seat) -> bool:
    """By each scan: two copies of 60 letters, one of them across lanes and tiles."""
    subjects = _subjects(_QUERY[740:800], _QUERY[20:80])
    words = 16 * _SCORES.astype(np.int32) - (_SCORES < 0)
    seeding = Seeding(words, np.array([140], np.int32), np.array([16], np.int32), 3, 11, 40)
    for name in scans_for(seat.device):
        seeder = DeviceSeeder(_PROFILE, seeding, [name])
        hits = seeder.replay(seat, seeder.scan(seat, subjects), subjects).fetch()
        if sorted(hits.tolist()) != [[0, 0, 300, 740, 800, 0, 60], [0, 1, 300, 20, 80, 0, 60]]:
            return False
    return True


def _extends_with_gaps(seat: Seat) -> bool:
    """A gap of three on each side. The seeds on its left are extended across it, and those on its right are not."""
    subjects = _subjects(*_WITH_GAPS)
    seeds = [[0, 1, 20, 150, 154, 53, 57], [0, 0, 20, 150, 154, 47, 51], [0, 1, 25, 110, 115, 10, 15]]
    seeds.append([0, 0, 25, 110, 115, 10, 15])
    rules = GappedRules(Gaps(11, 1, 38), np.array([50], np.int32), np.array([0], np.int32), 1)
    hits, extensions = DeviceGappedScorer(_PROFILE, rules).score(seat, as_hsps(np.array(seeds, np.int32)), subjects)
    expected = [[0, 0, 5 * 57 - 14, 100, 160, 0, 57, 112, 12], [0, 1, 5 * 60 - 14, 100, 160, 0, 63, 112, 12]]
    return extensions == 2 and sorted(as_rows(hits)[:, :9].tolist()) == expected


def _scores_pairs(seat: Seat) -> bool:
    """Those gaps, at the edge of a tile; one letter; and a score too high for a cell of 16 bits."""
    scores = DevicePairScorer(_PROFILE, 11, 1).all_pairs(seat, _subjects(*_WITH_GAPS, _QUERY[:1]))
    scaled = _PROFILE._replace(scores=np.where(_SCORES > 0, 1001, _SCORES))
    high = DevicePairScorer(scaled, 11, 1).all_pairs(seat, _subjects(_QUERY[:41]))
    return bool(scores.tolist() == [[5 * 57 - 14, 5 * 60 - 14, 5]] and high.tolist() == [[41 * 1001]])


def dna_tables() -> tuple[WordTable, WordRule, Profile, Array, Array]:
    """Of one query of 32 bases, at +1 and -2."""
    letters = np.array([*(1 << int(base) for base in "01233210013202311302203102133120"), 0], np.uint8)
    profile = Profile(letters, np.array([0, 33]), np.where(np.eye(32), 1, -2).astype(np.int16))
    word = Word(16, (), 0, 1, -2)
    cutoffs = np.array([20], np.int32)
    xdrops = np.array([10], np.int32)
    rule = make_rule(word, 1, len(letters), cutoffs, xdrops)
    return with_chains(make_table(word, rule, letters), rule, len(letters)), rule, profile, cutoffs, xdrops


def _seeds_dna(seat: Seat) -> bool:
    """A copy whose 4th and 29th bases differ has one word hit, and one ungapped hit of 26."""
    tables = dna_tables()
    subjects = Packed(packed_words(33), np.array([0, 33]))
    subjects.words[1] = int("01203210013202311302203102130120", 4)
    seeder = DeviceWordSeeder(*tables)
    cells, _ = seeder.scan(seat, subjects, Samples(np.array([0]), np.array([0, 32 // tables[1].stride])), 4)
    seeds = seeder.replay(seat, np.array([0, 1]), np.array([4]), np.array([0]), subjects)
    return bool(cells.tolist() == [4] and seeds.tolist() == [[0, 0, 26, 4, 4, 4, 28]])


def banana_index() -> FmArrays:
    """The tree of banana's transform, annb$aa, which splits off a, then n, and then b."""
    none = np.empty(0, np.int64)
    samples = np.empty(0, np.uint32)
    moves = np.array([7, 1, 7, 2, -6, -1]) << 16 | [1, 0, 2, 0, 0, 0]
    paths = np.array([0, 0b11, 0b1100, 0b110])
    table = np.array([1, 4, 4, 5, 5, 7], np.uint32)
    bits = np.array([6 << 27, sum(1 << one for one in _BANANA_ONES), 0, 0, 0, 0, 0, 0])
    return FmArrays(none, bits, none, moves, paths, np.arange(-1, 3), table, samples, BINOMIALS, 7, 0, 13, 6, 3, 1)


def _counts_patterns(seat: Seat) -> bool:
    """In each layout of that index."""
    tree = banana_index()
    lines = np.array([4 | 5 << 32, 7 | 7 << 32, 0b0001000, 0b0000110, 0b1101111, 0, 0, 0])
    offset = sum(math.comb(62 - one, 6 - before) for before, one in enumerate(_BANANA_ONES))
    layouts = {
        TREE: tree,
        BASES: tree._replace(bases=lines, paths=np.array([0, 4, 5, 6])),
        RRR: tree._replace(bits=np.array([6, 27, 6, 0, 0, 0, 0, 0]), offsets=np.array([offset, 0])),
    }
    words = "a", "ana", "banana", "nan", "nn", "", "$a"
    patterns = _subjects(*(np.array(["$abn".index(letter) for letter in word], np.uint8) for word in words))
    return all(
        DeviceCounter(layout, arrays).count(seat, patterns).tolist() == [3, 2, 1, 1, 0, 0, 0]
        for layout, arrays in layouts.items()
    )


# Each says whether the seat's device, with the kernels that its `portable` chooses, gave the known answer.
CASES: dict[str, Callable[[Seat], bool]] = {
    "protein seeding": _seeds_protein,
    "gapped extension": _extends_with_gaps,
    "Smith-Waterman": _scores_pairs,
    "DNA seeding": _seeds_dna,
    "counting": _counts_patterns,
}
