import random

import h5py
import numpy as np
import pytest

import gpublast
from gpublast.db.index.qgram import build, part
from gpublast.db.index.qgram.join import QgramIndex
from gpublast.db.index.qgram.layout import CODECS
from gpublast.db.index.stored import indexes_of
from oracles import qgram
from oracles.qgram import seeded_letters


def open_index(store):
    """The lists of every q-gram, whatever the word size."""
    return QgramIndex(store, indexes_of(store, "qgram")["qgram"])


def candidates(store, queries, size):
    return qgram.candidates(open_index(store), store, queries, size)


def check(store, text, queries, size):
    return qgram.checked_candidates(open_index(store), store, text, queries, size)


def indexed(folder, subjects, kind="dna", **options):
    return gpublast.format_database(subjects, out=folder / "db", type=kind, index="qgram", **options)._store


@pytest.mark.parametrize("codec", CODECS)
def test_published_lists(tmp_path, codec):
    store = indexed(tmp_path, {"1": "AAAC", "2": "AACA"}, q=3, codec=codec)
    first, second = [0, 4], [5, 9]
    found = {gram: candidates(store, [gram], 3) for gram in ("AAA", "AAC", "ACA", "CAA")}
    assert found == {"AAA": [first], "AAC": [first, second], "ACA": [second], "CAA": []}
    with h5py.File(min(tmp_path.glob("*/*.h5")), locking=False) as volume:
        chunk = {name: volume[f"chunks/0/qgram_{name}"][:] for name in ("blocks", "tails", "directory", "lists")}
    directory, bits = qgram.stream({0b000000: [0], 0b000001: [0, 1], 0b000100: [1]}, codec, 2, 6, 1)
    assert (chunk["blocks"].tolist(), chunk["tails"].tolist()) == ([first, second], [0b0001, 0b0100])
    assert chunk["directory"].tolist() == directory
    assert "".join(map(str, np.unpackbits(chunk["lists"])))[: len(bits)] == bits


def test_a_short_word_is_found_in_a_tail(tmp_path):
    store = indexed(tmp_path, {"1": "AAAC"}, q=3)
    assert candidates(store, ["AC"], 2) == [[0, 4]]
    assert candidates(store, ["CA"], 2) == []


def test_a_sequence_shorter_than_q_is_all_tail(tmp_path):
    store = indexed(tmp_path, {"1": "CG", "2": "T"})
    assert [candidates(store, [word], len(word)) for word in ("CG", "T", "AC", "A")] == [[[0, 2]], [[3, 4]], [], []]


def test_a_long_word_is_only_a_candidate(tmp_path):
    assert candidates(indexed(tmp_path, {"1": "ACGACCGT"}, q=3), ["ACGT"], 4) == [[0, 8]]
    assert list(gpublast.screen({"q": "ACGT"}, tmp_path / "db", word_size=4)) == [("q", [])]


@pytest.mark.parametrize("queries", [[], ["ACG"], ["NNNNNNNNNNNNNNNNNNNN"], ["ACGTACNTACGTACNTACGT"]])
def test_queries_without_words(tmp_path, queries):
    store = indexed(tmp_path, {"1": "ACGT" * 10})
    for size in (8, 11, 14, 2**31):
        assert candidates(store, queries, size) == []
        assert open_index(store).estimate(store.alphabet.encode("\0".join(queries).encode()), size)[1] == 0


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(16))
def test_no_word_is_lost(tmp_path, monkeypatch, seed):
    rng, kind = random.Random(seed), "protein" if seed % 3 == 2 else "dna"
    q = rng.choice([1, 2, 4, 6] if kind == "protein" else [1, 4, 7, 11, 15])
    monkeypatch.setattr(build, "_AT_ONCE", rng.choice([500, 10**6]))
    monkeypatch.setattr(part, "_AT_ONCE", rng.choice([20, 10**6]))
    subjects = qgram.random_subjects(rng, kind, [*rng.choices([1, 2, 9, 40, 40, 300, 1023, 1024], k=40), 2050, 9000])
    store = indexed(tmp_path, subjects, kind, q=q, codec=CODECS[seed % 4], chunk_size=rng.choice([1024, 3001, "1M"]))
    text = seeded_letters(store)
    for size in {1, max(q - 1, 1), q, q + 1, q + 3, q + 7, q + 12, q + 32, 70}:
        check(store, text, qgram.random_queries(rng, subjects, size, rng.choice([3, 40])).values(), size)


@pytest.mark.parametrize(("chunk_size", "length"), [(1024, 2048), (1024, 2053), ("1M", 9000)])
@pytest.mark.parametrize("size", [9, 11, 23, 43, 60])
def test_words_across_the_edges_of_blocks_and_chunks(tmp_path, chunk_size, length, size):
    """One word at a time, so that no other word can bring its block in."""
    letters = "".join(random.Random(1).choices("ACGT", k=length))
    store = indexed(tmp_path, {"long": letters}, chunk_size=chunk_size)
    index, codes = open_index(store), store.alphabet.encode(letters.encode())
    for at in [*range(920, 1030), *range(length - size - 50, length - size + 1)]:
        ranges = index.join(codes[at : at + size], size)
        assert any(start <= at < stop for start, stop in ranges)
        assert np.diff(ranges).sum() < 3100


def test_words_up_to_q_have_no_false_candidates_and_longer_ones_few(tmp_path):
    rng = random.Random(2)
    subjects = {f"s{number}": "".join(rng.choices("ACGT", k=200)) for number in range(500)}
    store = indexed(tmp_path, subjects, q=7)
    text = seeded_letters(store)
    for size, false in [(6, 0), (7, 0), (12, 10), (23, 10), (50, 10)]:
        queries = qgram.random_queries(rng, subjects, size, 5)
        true = {name for _, names in qgram.screen(queries, subjects, size, "dna") for name in names}
        assert 0 <= len(check(store, text, queries.values(), size)) - len(true) <= false


def test_long_lists_are_searched(tmp_path):
    rng = random.Random(3)
    common = "".join(rng.choices("ACGT", k=15))
    subjects = {f"s{number}": common + "".join(rng.choices("ACGT", k=15)) for number in range(300)}
    store = indexed(tmp_path, subjects)
    ranges = check(store, seeded_letters(store), [subjects[name] for name in ("s0", "s150", "s299")], 30)
    assert len(ranges) == 3


def test_a_very_long_list_is_passed_over(tmp_path):
    common, rare = "ACGTTGCAAGC", "GGATCCTTAGA"
    store = indexed(tmp_path, [common] * 2100 + [common + rare, rare])
    assert len(check(store, seeded_letters(store), [common + rare], 22)) == 1
    assert len(check(store, seeded_letters(store), ["A" + common, common[1:] + "G"], 12)) <= 1


def test_the_estimate_follows_the_work(tmp_path):
    rng = random.Random(4)
    subjects = {f"s{number}": "".join(rng.choices("ACGT", k=300)) for number in range(1000)}
    store = indexed(tmp_path, subjects, q=8)
    index, letters = open_index(store), store.alphabet.encode("".join(rng.choices("ACGT", k=100_000)).encode())
    for length, size in [(30, 8), (100, 7), (3000, 11), (100, 28), (100_000, 9)]:
        share = np.diff(index.join(letters[:length], size)).sum() / 300_000
        assert index.estimate(letters[:length], size)[1] == pytest.approx(share, rel=0.7, abs=0.03)
    assert index.estimate(letters[:100], 12) == index.estimate(letters[:100], 12) < index.estimate(letters, 12)
