"""Small cases, worked out on paper, that between them launch every kernel that a device would use."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.fm_ranks import BINOMIALS, FmArrays
from gpublast.kernels.common.fm_search import BASES, RRR, TREE
from gpublast.kernels.cpu.word_table import Word, make_rule, make_table
from gpublast.kernels.layout import NEVER, SENTINEL, Array, Packed, Profile, Samples, Seeding, Sequences, packed_words
from gpublast.runtime.device_counter import DeviceCounter
from gpublast.runtime.device_scorer import DevicePairScorer
from gpublast.runtime.device_seeders import DeviceSeeder, DeviceWordSeeder
from gpublast.runtime.streams import Stream

# 900 letters with no long repeat, which score +5 for a match and -30 for any other pair.
_QUERY = np.frombuffer(hashlib.shake_128(b"gpublast").digest(900), np.uint8) % 20 + np.uint8(1)
_SCORES = np.pad(np.where(np.eye(31), 5, -30), (1, 0), constant_values=NEVER).astype(np.int16)
_PROFILE = Profile(np.append(_QUERY, 0).astype(np.int32), np.array([0, len(_QUERY) + 1]), _SCORES)


def _subjects(*sequences: Array) -> Sequences:
    letters = np.concatenate([np.append(sequence, np.uint8(SENTINEL)) for sequence in sequences])
    return Sequences(letters, np.cumsum([0, *(len(sequence) + 1 for sequence in sequences)]))


def _seeds_protein(stream: Stream) -> bool:
    """60 letters, across lanes and tiles, reach 300 in their last cell. Words from the fourth on are second hits."""
    letters, words = _subjects(_QUERY[740:800]).letters, 16 * _SCORES.astype(np.int32) - (_SCORES < 0)
    seeding = Seeding(words, np.array([300], np.int32), np.array([16], np.int32), 3, 11, 40)
    by_cells, by_words = DeviceSeeder(_PROFILE, seeding), DeviceSeeder(_PROFILE, seeding._replace(chance=1.0))
    return bool(
        by_cells.scan(stream, letters).tolist() == [[799, 59]]
        and sorted(by_words.scan(stream, letters).tolist()) == [[740 + word, word] for word in range(3, 58)]
        and by_cells.replay(stream, np.array([[740, 0, 60, 300, 16]], np.int32), letters).tolist() == [[0, 0, 60, 300]]
    )


def _scores_pairs(stream: Stream) -> bool:
    """A gap of three on each side, at the edge of a tile; one letter; and a score too high for a packed cell."""
    shorter, longer = np.delete(_QUERY[100:160], [27, 28, 29]), np.insert(_QUERY[100:160], 28, [21] * 3)
    scores = DevicePairScorer(_PROFILE, 11, 1).all_pairs(stream, _subjects(shorter, longer, _QUERY[:1], _QUERY[:421]))
    return bool(scores.tolist() == [[5 * 57 - 14, 5 * 60 - 14, 5, 5 * 421]])


def _seeds_dna(stream: Stream) -> bool:
    """32 bases against a copy whose 4th and 29th differ, at +1 and -2: one word hit, and one ungapped hit of 26."""
    query, subject = "01233210013202311302203102133120", "01203210013202311302203102130120"
    letters = np.array([*(1 << int(base) for base in query), 0], np.uint8)
    subjects = Packed(packed_words(33), np.array([0, 33]))
    subjects.words[1] = int(subject, 4)
    profile = Profile(letters, subjects.starts, np.where(np.eye(32), 1, -2).astype(np.int16))
    word, cutoffs, xdrops = Word(16, (), 0, 1, -2), np.array([20], np.int32), np.array([10], np.int32)
    rule = make_rule(word, 1, len(letters), cutoffs, xdrops)
    seeder = DeviceWordSeeder(make_table(word, rule, letters), rule, profile, cutoffs, xdrops)
    cells, _ = seeder.scan(stream, subjects, Samples(np.array([0]), np.array([0, 32 // rule.stride])), 4)
    seeds = seeder.replay(stream, np.array([0, 1]), np.array([4]), subjects)
    return bool(cells.tolist() == [4] and seeds.tolist() == [[0, 0, 26, 4, 4, 4, 28]])


def _counts_patterns(stream: Stream) -> bool:
    """In each layout of banana's transform, annb$aa, whose tree splits off a, then n, and then b."""
    ones, none, samples = [0, 5, 6, 7, 8, 11], np.empty(0, np.int64), np.empty(0, np.uint32)
    moves = np.array([7, 1, 7, 2, -6, -1]) << 16 | [1, 0, 2, 0, 0, 0]
    paths, table = np.array([0, 0b11, 0b1100, 0b110]), np.array([1, 4, 4, 5, 5, 7], np.uint32)
    bits = np.array([6 << 27, sum(1 << one for one in ones), 0, 0, 0, 0, 0, 0])
    tree = FmArrays(none, bits, none, moves, paths, np.arange(-1, 3), table, samples, BINOMIALS, 7, 0, 13, 6, 3, 1)
    lines = np.array([4 | 5 << 32, 7 | 7 << 32, 0b0001000, 0b0000110, 0b1101111, 0, 0, 0])
    offset = sum(math.comb(62 - one, 6 - before) for before, one in enumerate(ones))
    layouts = {
        TREE: tree,
        BASES: tree._replace(bases=lines, paths=np.array([0, 4, 5, 6])),
        RRR: tree._replace(bits=np.array([6, 27, 6, 0, 0, 0, 0, 0]), offsets=np.array([offset, 0])),
    }
    words = "a", "ana", "banana", "nan", "nn", "", "$a"
    patterns = _subjects(*(np.array(["$abn".index(letter) for letter in word], np.uint8) for word in words))
    return all(
        DeviceCounter(layout, arrays).count(stream, patterns).tolist() == [3, 2, 1, 1, 0, 0, 0]
        for layout, arrays in layouts.items()
    )


# Each says whether the stream's device, with the kernels that its `portable` chooses, gave the known answer.
CASES: dict[str, Callable[[Stream], bool]] = {
    "protein seeding": _seeds_protein,
    "Smith-Waterman": _scores_pairs,
    "DNA seeding": _seeds_dna,
    "counting": _counts_patterns,
}
