import itertools
import random

import numpy as np

from gpublast.kernels.cpu.util.twobit import gather_bases, restore_ambiguities, unpack, with_bases
from gpublast.kernels.layout import packed_words
from oracles.dust import seeded_draws
from oracles.inputs import BASES, dna, dna_codes, frozen, packed, sequences, sprinkled


def test_ambiguity_codes_get_the_bases_that_makeblastdb_stores():
    codes, starts = sequences([dna_codes("ACGTNNNNNNNNNNNNRYKMSWBDHVACNNNN")])
    (marked,) = with_bases([codes], starts)
    assert "".join("ACGT"[code >> 4] for code in marked[:-1]) == "ACGTTCGCCAAAAGAAATGAGACGTAACAGAG"


def test_each_sequence_draws_its_bases_afresh_from_its_length():
    rng = random.Random(1)
    lists, expected = [sprinkled(rng, dna(rng, length), 0.4) for length in (300, 0, 1, 50, 50, 7)], []
    for letters in lists:
        draws = seeded_draws(len(letters))
        for code in letters:
            options = [number for number, base in enumerate(BASES) if code & base]
            expected.append(code + 16 * options[0 if code in BASES else next(draws) % len(options)])
        expected.append(0)
    codes, starts = sequences(lists)
    for pieces in (1, 7):
        assert np.concatenate([*with_bases(np.array_split(codes, pieces), starts)]).tolist() == expected


def pieces_of(rng, length):
    """Rows of start, stop and destination, end to end. The last reaches the source's end."""
    ranges = [sorted(rng.choices(range(length + 1), k=2)) for _ in range(6)] + [[rng.randrange(length), length]]
    places = itertools.accumulate((stop - start for start, stop in ranges), initial=0)
    return ranges, np.array([[*span, to] for span, to in zip(ranges, places, strict=False)])


def test_pieces_are_gathered_from_any_offset_to_any_other():
    rng = random.Random(2)
    for length in range(4, 240, 4):
        letters = dna(rng, length)
        digits = "".join(str(BASES.index(code)) for code in letters)
        ranges, pieces = pieces_of(rng, length)
        expected = [code for start, stop in ranges for code in letters[start:stop]]
        words = packed_words(len(expected) + 1)
        gather_bases(frozen(int(digits, 4).to_bytes(length // 4, "big")), pieces, words)
        assert words.tolist() == packed([expected]).words.tolist()


def test_only_the_wanted_sequences_are_unpacked():
    rng = random.Random(3)
    lists = [dna(rng, length) for length in rng.sample(range(100), 100)]
    for share in (0, 0.5, 1):
        wanted = [rng.random() < share for _ in lists]
        found = unpack(packed(lists, sentinel=8), np.array(wanted))
        expected = sequences([letters * is_wanted for letters, is_wanted in zip(lists, wanted, strict=True)])
        assert [array.tolist() for array in found] == [array.tolist() for array in expected]


def test_runs_of_ambiguity_codes_are_cut_to_the_pieces():
    rng = random.Random(4)
    for share in (0, 0.1, 0.5, 1) * 10:
        codes = [code for code in sprinkled(rng, [0] * 20, share) for _ in range(rng.randint(1, 6))]
        groups = [(code, list(run)) for code, run in itertools.groupby(range(len(codes)), codes.__getitem__)]
        runs = np.array([(run[0], run[-1] + 1, code) for code, run in groups if code], np.int32).reshape(-1, 3)
        runs.flags.writeable = False
        ranges, pieces = pieces_of(rng, len(codes))
        expected = [code or 1 for start, stop in ranges for code in codes[start:stop]]
        letters = np.ones(len(expected) + 8, np.uint8)
        restore_ambiguities(runs, pieces, letters)
        assert letters.tolist() == expected + [1] * 8
