"""Small cases, worked out on paper, that between them launch every kernel that a device would use."""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.cpu.word_table import Word, make_rule, make_table
from gpublast.kernels.layout import Packed, Profile, Samples, Seeding, packed_words
from gpublast.runtime.device_seeders import DeviceSeeder, DeviceWordSeeder
from gpublast.runtime.streams import Stream


def _seeds_protein(stream: Stream) -> bool:
    """Twelve different letters against themselves, at +5 for a match: one diagonal, and one hit of 60."""
    letters = np.array([*range(1, 13), 0], np.uint8)
    scores = np.where(np.eye(32), 5, -4).astype(np.int16)
    profile = Profile(letters.astype(np.int32), np.array([0, 13]), scores)
    words = (16 * scores - (scores < 0)).astype(np.int32)
    seeder = DeviceSeeder(profile, Seeding(words, np.array([60], np.int32), np.array([16], np.int32), 3, 11, 40))
    hits = seeder.replay(stream, np.array([[0, 0, 12, 60, 16]], np.int32), letters)
    return bool(seeder.scan(stream, letters).tolist() == [[11, 11]] and hits.tolist() == [[0, 0, 12, 60]])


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


# Each says whether the stream's device, with the kernels that its `portable` chooses, gave the known answer.
CASES: dict[str, Callable[[Stream], bool]] = {"protein seeding": _seeds_protein, "DNA seeding": _seeds_dna}
