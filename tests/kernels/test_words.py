"""The word table, the scan and the replay, on the CPU and as CUDA kernels."""

import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

from gpublast.blast.stages.seeding.near_diagonals import NearDiagonals
from gpublast.execution.backends import word_seeder
from gpublast.kernels.common.bits import owner
from gpublast.kernels.cpu.seed_dna import template_table
from gpublast.kernels.cpu.seed_dna.word_table import Word, make_rule, make_table
from gpublast.kernels.layout import Samples
from gpublast.stats.bases import base_scores
from oracles.devices import DEVICES, running_on
from oracles.inputs import BASES, dna, dna_codes, dna_profile, packed, relative, sequences, sprinkled
from oracles.words import near_hits, ungapped_hits, word_hits

CODING, OPTIMAL = "101101100101101101", "111010010110010111"
WORDS = {  # each with a cutoff and an X-drop
    "shortest": (Word(4, (), 0, 1, -3), 9, 7),
    "short, two hits": (Word(7, (), 25, 1, -3), 12, 10),
    "blastn": (Word(11, (), 0, 2, -3), 36, 11),
    "low xdrop": (Word(11, (), 0, 1, -2), 19, 4),
    "two hits": (Word(12, (), 40, 2, -3), 30, 22),
    "megablast": (Word(28, (), 0, 1, -2), 31, 3),
    "longest stride": (Word(50, (), 0, 1, -2), 20, 15),
    "template": (Word(11, (CODING,), 40, 2, -3), 30, 22),
    "two templates, one hit": (Word(11, (CODING, OPTIMAL), 0, 2, -3), 34, 9),
}
words = pytest.mark.parametrize(("word", "cutoff", "xdrop"), WORDS.values(), ids=WORDS)
backends = pytest.mark.usefixtures("_backend")


@pytest.fixture(params=["cpu", *DEVICES])
def _backend(request):
    with running_on(request.param):
        yield


def related(seed):
    """Two queries of two contexts each, with ambiguous and masked letters, and subjects made of their pieces."""
    rng = random.Random(seed)
    genes = [dna(rng, 230), dna(rng, 97), dna(rng, 30) + dna_codes("AAC" * 12) + dna(rng, 60), dna(rng, 64)]
    contexts = [[code + 16 * (rng.random() < 0.004) for code in sprinkled(rng, gene, 0.008)] for gene in genes]
    subjects = [[], genes[0][:3], genes[1][:40], genes[1][41:], genes[0] + BASES[:1] + genes[1], *genes]
    for gene, changed in itertools.product(genes, (0.03, 0.1, 0.2, 0.3)):
        copy = relative(rng, gene[rng.randrange(9) :], changed, gapped=0.005, alphabet=BASES)
        subjects.append(dna(rng, rng.choice([0, 1, 2, 7])) + copy + dna(rng, rng.choice([0, 3, 40])))
    return contexts, subjects


class Batch:
    def __init__(self, word, contexts, subjects, cutoff, xdrop):
        self.word, self.contexts, self.subjects = word, contexts, subjects
        self.scores, self.packed = base_scores(word.reward, word.penalty).scores, packed(subjects)
        self.cutoffs, self.xdrops = (np.arange(len(contexts), dtype=np.int32) % 2 + least for least in (cutoff, xdrop))
        letters, self.starts = sequences(contexts)
        self.rule = make_rule(word, 2, len(letters), self.cutoffs, self.xdrops)
        table = make_table(word, self.rule, letters.copy())
        profile = dna_profile([[code % 16 for code in context] for context in contexts], self.scores)
        self.seeder = word_seeder(table, self.rule, profile, self.cutoffs, self.xdrops)
        self.table = table
        self.as_contexts = SimpleNamespace(
            profile=profile, masked=letters > 15, ungapped_cutoffs=self.cutoffs, xdrops=self.xdrops
        )

    def pairs(self):
        return itertools.product(enumerate(self.contexts), enumerate(self.subjects))

    def scan(self, most=1 << 16, runs=3):
        total = -(-self.packed.starts[-1] // self.rule.stride)
        before = np.arange(runs + 1) * total // runs
        return self.seeder.scan(self.packed, Samples(before[:-1] * self.rule.stride, before), most)

    def replay(self, cells, letters=1 << 31):
        """The cells are taken so many subject letters at a time."""
        cells = np.unique(np.array(cells, np.int64))
        parts = (cells & 0xFFFFFFFF) // letters
        all_states = np.zeros(self.starts[-1] + self.packed.starts[-1], np.int64)
        seeds = []
        for part in np.unique(parts):
            listed = cells[parts == part]
            numbers, firsts = np.unique(listed >> 32, return_index=True)
            states = all_states[numbers]
            seeds += self.seeder.replay(np.append(firsts, len(listed)), listed, states, self.packed).tolist()
            all_states[numbers] = states
        return sorted(map(tuple, seeds))

    def expected_cells(self):
        places = (
            (int(self.starts[context]) + q, int(self.packed.starts[number]) + s)
            for (context, query), (number, subject) in self.pairs()
            for q, s in word_hits(self.word, query, subject)
        )
        return sorted((position - column) * 2**32 + position for column, position in places)

    def expected_seeds(self):
        seeds, scores = [], self.scores.tolist()
        for (context, _), (number, subject) in self.pairs():
            strands, limits = self.contexts[context & ~1 :][:2], (self.cutoffs[context], self.xdrops[context])
            found = ungapped_hits(self.word, strands, context % 2, subject, scores, *limits)
            seeds += [(context, number, *seed) for seed in found]
        return sorted(seeds)


@backends
@words
def test_the_scan_finds_each_word_hit(word, cutoff, xdrop):
    batch = Batch(word, *related(1), 0, xdrop)
    cells, expected = batch.scan()[0].tolist(), batch.expected_cells()
    assert len(expected) > 5
    assert sorted(set(cells) if len(word.templates) > 1 else cells) == expected


@backends
@words
def test_ungapped_hits_are_the_same_from_the_scan_as_from_all_word_hits(word, cutoff, xdrop):
    batch = Batch(word, *related(2), cutoff, xdrop)
    expected = batch.expected_seeds()
    assert len(expected) > 5
    assert batch.replay(batch.expected_cells()) == expected
    assert batch.replay(batch.scan()[0]) == expected
    assert batch.replay(batch.scan()[0], letters=37) == expected


@pytest.mark.parametrize(
    ("word", "key"),
    [
        (Word(5, (), 30, 1, -3), 5),
        (Word(8, (), 30, 1, -3), 7),
        (Word(11, (), 60, 2, -3), 8),
        (Word(11, (CODING,), 60, 2, -3), 18),
    ],
)
def test_a_word_hit_may_pair_with_one_on_a_near_diagonal(word, key):
    contexts, subjects = related(3)
    rng = random.Random(4)
    plain = [[code % 16 if code % 16 in BASES else BASES[0] for code in context] for context in contexts]
    subjects = subjects[:7] + [relative(rng, gene, 0.05, gapped=0.05, alphabet=BASES) for gene in plain * 3]
    batch = Batch(word, contexts, subjects, 24 * word.reward, 10 * word.reward)
    expected = []
    for first, (number, subject) in itertools.product((0, 2), enumerate(subjects)):
        own = slice(first, first + 2)
        scoring = batch.scores.tolist(), batch.cutoffs[own], batch.xdrops[own]
        found = near_hits(word, key, 7, contexts[own], subject, *scoring)
        expected += [(first + context, number, *seed) for context, *seed in found]
    assert sum(seed[2] < batch.cutoffs[0] for seed in expected) > 5  # only a near hit lets those be kept
    cells = np.array(batch.expected_cells())
    near = NearDiagonals(batch.table, batch.rule, batch.as_contexts, 7)
    for letters in (1 << 31, 37):
        numbers = (cells & 0xFFFFFFFF) // letters
        seeds = near.replay(batch.packed, None, (cells[numbers == part] for part in np.unique(numbers)))
        assert sorted(map(tuple, np.concatenate(list(seeds)).tolist())) == sorted(expected)


@pytest.mark.parametrize("templates", [(CODING,), (CODING, OPTIMAL), ("111010010110010010111",)])
def test_a_large_batchs_template_hits_are_left_out_only_if_they_have_no_neighbour(templates, monkeypatch):
    monkeypatch.setattr("gpublast.execution.backends._KEYS_FOR_A_COLUMN", 1 << 30)
    batch = Batch(Word(templates[0].count("1"), templates, 12, 2, -3), *related(5), 30, 22)
    every = set(batch.expected_cells())
    paired = {cell for cell in every if any(cell + step in every for step in range(-12, 13) if step)}
    seeds = batch.expected_seeds()
    for runs in (1, 40):
        cells, count = batch.scan(runs=runs)
        assert paired <= set(cells.tolist()) <= every
        assert batch.replay(cells) == seeds
        assert batch.scan(most=5, runs=runs)[1] == count
    assert len(set(batch.scan(runs=1)[0].tolist())) < len(every)


def test_the_template_table_lists_each_keys_columns():
    rng = np.random.default_rng(6)
    bases = rng.integers(0, 4, 600_000)  # three pieces
    is_masked = rng.random(len(bases)) < 0.001
    word = Word(11, (CODING,), 40, 2, -3)
    limits = np.zeros((2, 1), np.int32)
    rule = make_rule(word, 1, len(bases), *limits)
    words = make_table(word, rule, (1 << bases | is_masked << 4).astype(np.uint8))
    pieces, table = template_table.make_room(template_table.make_templates(words.masks, word.span), len(bases))
    for piece in range(pieces.ends.shape[1]):
        template_table.sort_piece(table.templates, words.bases, words.flags, pieces, piece)
    for bins in (range(100, 256), range(100)):
        template_table.sort_bins(pieces, table, 0, bins)
    columns = np.flatnonzero(np.convolve(is_masked, np.ones(word.span), "valid") == 0)
    keys = sum(bases[columns + at] << 2 * CODING[at + 1 :].count("1") for at in range(word.span) if CODING[at] == "1")
    assert np.array_equal(table.firsts, np.append(0, np.bincount(keys, minlength=4**11).cumsum()))
    assert np.array_equal(table.columns[: len(columns)], columns[keys.argsort(kind="stable")])


@backends
def test_the_scan_drops_a_word_only_if_it_cannot_reach_the_cutoff():
    query, subject = (dna_codes(flank * 40 + "GATTGCTGTTAGG" + flank * 40) for flank in "AC")
    counts = [Batch(WORDS["blastn"][0], [query], [subject], cutoff, 20).scan()[1] for cutoff in (26, 27)]
    assert counts == [1, 0]


@backends
def test_a_subject_of_more_samples_than_are_looked_up_at_once():
    rng = random.Random(3)
    query = dna(rng, 17_000)
    subject = relative(rng, query, changed=0.1, gapped=0.01, alphabet=BASES)
    batch = Batch(Word(14, (), 0, 1, -2), [query], [subject], 0, 10)
    assert sorted(batch.scan(runs=1)[0].tolist()) == batch.expected_cells()


@backends
def test_a_full_output_still_counts_every_hit():
    batch = Batch(WORDS["blastn"][0], *related(4), 0, 10)
    (cells, count), expected = batch.scan(most=5), batch.expected_cells()
    assert (len(set(cells.tolist()) & set(expected)), count) == (5, len(expected))


@backends
def test_the_second_word_must_end_within_the_window_of_the_first():
    for between, seeds in ((18, 1), (19, 0)):
        query, subject = (dna_codes("GATTGCT" + flank * between + "TGGTCAG") for flank in "AC")
        batch = Batch(WORDS["short, two hits"][0], [query, []], [subject], 7, 10)
        assert len(batch.replay(batch.scan()[0])) == len(batch.expected_seeds()) == seeds


@backends
@pytest.mark.parametrize("cutoff", [11, 12, 14, 16])
def test_the_rough_extension_loses_the_runs_that_fill_too_few_bytes(cutoff):
    rng = random.Random(cutoff)
    query = dna(rng, 40)
    starts = [(rng.randrange(22), rng.randint(11, 18)) for _ in range(150)]
    subjects = [dna(rng, rng.randrange(8)) + query[at : at + size] + dna(rng, rng.randrange(8)) for at, size in starts]
    batch = Batch(Word(11, (), 0, 1, -3), [query, []], subjects, cutoff, 5)
    assert batch.replay(batch.scan()[0]) == batch.expected_seeds() != []


@backends
@pytest.mark.parametrize(("before", "seeds"), [("TC", 1), ("GC", 0)])
def test_the_rough_extension_reads_t_before_the_query_whatever_its_neighbour(before, seeds):
    query, subject = dna_codes("TACCAAGACTGTTGAGTTTAATTGA"), dna_codes(f"TATT{before}TACCAAGACTGAAGAGCTGAATTGCAGTCGT")
    batch = Batch(WORDS["blastn"][0], [query, []], [subject], 27, 22)
    assert len(batch.replay(batch.scan()[0])) == len(batch.expected_seeds()) == seeds


@pytest.mark.parametrize("lengths", [[7], [9] * 300, [9, 2] * 200, [900] * 70 + [1] * 400], ids=len)
def test_the_sequence_of_a_position_is_found_whether_or_not_a_guess_is_near(lengths):
    starts = np.cumsum([0, *lengths])
    positions = [*starts[:-1], *starts[1:] - 1]
    assert [owner.py_func(starts, position) for position in positions] == [*range(len(lengths))] * 2
