"""The sampled index, which serves long words of DNA."""

import io
import random
import shutil

import h5py
import numpy as np
import pytest

import gpublast
from gpublast.blast.stages import index_join
from gpublast.blast.stages.seeding.word_seeder import WordSeeder
from gpublast.db.index import words
from gpublast.db.index.qgram import layout
from gpublast.db.index.sampled import build, join
from gpublast.db.index.words import open_index
from gpublast.db.mapped import MappedFile
from gpublast.kernels.cpu.qgram.sampling import sample_words
from gpublast.seqio.alphabets import DNA
from oracles import qgram


@pytest.fixture(autouse=True)
def all_are_genomes(monkeypatch):
    monkeypatch.setattr(layout, "_FEW_LETTERS", 0)
    monkeypatch.setattr(layout, "_MANY_LETTERS", 0)


def random_dna(rng, length):
    return "".join(rng.choices("ACGT", k=length))


@pytest.mark.parametrize("length", [0, 5, 27, 28, 29, 2075, 2076, 5000])
def test_each_word_chooses_the_published_sample(length):
    rng = random.Random(length)
    pieces = (rng.choice([random_dna(rng, 150)] * 4 + ["A" * 40, "CA" * 30, "N", "-"]) for _ in range(length))
    text = "".join(next(pieces, "") for _ in range(200))[:length]
    hashes, places = sample_words(DNA.encode(text.replace("-", "\0").encode()))
    assert set(zip(places.tolist(), hashes.tolist(), strict=True)) == qgram.samples(text)


def test_the_lists_are_as_published(tmp_path):
    text = random_dna(random.Random(1), 3000)
    gpublast.format_database(text, out=tmp_path / "db", index="qgram")
    with h5py.File(max(tmp_path.glob("*/*.h5")), locking=False) as file:
        (_, _, width), directory, lists = (file[f"sampled/{name}"][:] for name in ("facts", "directory", "lists"))
    blocks, width = len(directory) - 1, int(width)
    tags, buckets = min(2**width // blocks, 2**24), [[] for _ in range(blocks)]
    for place, value in sorted(qgram.samples(text)):
        bucket, rest = divmod(value * blocks, 2**34)
        buckets[bucket].append((rest * tags >> 34) * blocks + place // 256)
    assert np.diff(directory).tolist() == list(map(len, buckets))
    bits = "".join(f"{entry:0{width}b}" for bucket in buckets for entry in bucket)
    assert "".join(map(str, np.unpackbits(lists))).startswith(bits)


@pytest.mark.parametrize("seed", range(4))
def test_no_word_is_lost(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(build, "_PART", rng.choice([3000, 10**6]))
    monkeypatch.setattr(build, "_STEP", rng.choice([500, 10**6]))
    monkeypatch.setattr(build, "_BITS_FOR_A_LETTER", rng.choice([0, 4]))  # with few tags, most candidates are false
    monkeypatch.setattr(join, "_LONG_SEQUENCE", rng.choice([0, 1000]))
    monkeypatch.setattr(join, "_NEIGHBOURHOOD_BITS", 8)
    monkeypatch.setattr(join, "_CHECKED_AT_ONCE", 3)
    subjects = qgram.random_subjects(rng, "dna", [*rng.choices([1, 27, 28, 29, 40, 300, 1024], k=30), 2050, 9000])
    names = list(subjects)
    gpublast.format_database({name: subjects[name] for name in names[:9]}, out=tmp_path / "db", index="qgram")
    rest = {name: subjects[name] for name in names[9:]}
    store = gpublast.format_database(rest, out=tmp_path / "db", append=True, chunk_size=1024)._store
    text = qgram.seeded_letters(store)
    for size in (28, 29, 60):
        queries = qgram.random_queries(rng, subjects, size, 40).values()
        assert qgram.checked_candidates(open_index(store, size), store, text, queries, size)


def test_it_takes_at_most_half_a_byte_a_base_on_any_threads(tmp_path):
    """Runs of one letter with a change now and then have far more samples than other DNA."""
    rng = random.Random(2)
    for text in (random_dna(rng, 300_000), "".join("A" * 20 + random_dna(rng, 6) for _ in range(12_000))):
        stored = []
        for threads in (1, 3):
            database = gpublast.format_database(text, out=tmp_path / "db", index="qgram", threads=threads)
            stored.append(open_index(database._store, 28).lists._parts[0].group.array("lists").whole().tobytes())
        assert stored[0] == stored[1]
        assert database.indexes["qgram"]["q"] is None
        assert database.indexes["qgram"]["bytes"] <= len(text) / 2


def test_lists_are_the_same_copied_or_mapped(tmp_path, monkeypatch):
    text = random_dna(random.Random(3), 200_000)
    store = gpublast.format_database(text, out=tmp_path / "db", index="qgram")._store
    found = []
    for apart in (0, 10**9):
        monkeypatch.setattr(join, "_APART", apart)
        found.append(open_index(store, 28).join(DNA.encode(text[70_000:70_100].encode()), 28).tolist())
    assert found[0] == found[1] == [[69_888 - 11, 70_144]]


@pytest.mark.parametrize("settings", [{}, {"gap_open": 5, "gap_extend": 2, "no_greedy": True}, {"ungapped": True}])
def test_a_search_reads_only_around_its_candidates(tmp_path, settings):
    rng = random.Random(4)
    genomes = [random_dna(rng, 100_001) for _ in range(4)]
    database = gpublast.format_database(genomes, out=tmp_path / "db", index="qgram")
    reads = []
    for at in (0, 5003, 30_001, 30_200, 100_001 - 220):
        read = list(genomes[at % 2 + 1][at : at + 220])
        for place in range(45, 200, 18):  # so that one word at an end must find the whole
            read[place] = rng.choice(["", "N", "AC"])
        reads += ["".join(read), qgram.reverse_complement("".join(read))]
    tables, shares = [], []
    for use in ("always", "never"):
        search = gpublast.search(reads, database, use_index=use, **settings)
        search.write(table := io.StringIO(), "6 std btop")
        tables.append(table.getvalue())
        shares.append(search.stats()["letter_share"])
    assert tables[0] == tables[1] != ""
    assert shares[1] == 1
    assert shares[0] < 0.03 or "ungapped" in settings


def test_short_words_are_scanned_for_until_the_other_lists_are_added(cli):
    text = random_dna(random.Random(5), 500)
    gpublast.format_database(text, out="db", index="qgram")
    search = ("search", "--db", "db", "--query", "-", "--task", "blastn", "--use-index", "always")
    scanned = cli(*search, stdin=f">q\n{text}\n".encode())
    assert "gpublast index db --q 11" in scanned.err
    cli("index", "db", "--q", 11)
    assert cli(*search, stdin=f">q\n{text}\n".encode()) == (scanned.code, scanned.out, "")
    assert scanned.out


@pytest.mark.parametrize("q", [None, 11])
def test_candidates_that_outgrow_the_memory_limit_give_way_to_a_scan(tmp_path, monkeypatch, q):
    text = random_dna(random.Random(6), 500)
    database = gpublast.format_database(text, out=tmp_path / "db", index="qgram", q=q)
    monkeypatch.setattr(words, "_FOR_A_BLOCK", 1 << 60)
    search = gpublast.search(text[:99], database, use_index="always", word_size=q or 28)
    assert [len(result) for result in search] == [1]
    assert (search.stats()["indexed_passes"], search.stats()["letter_share"]) == (0, 1)
    assert [len(ids) for _, ids in gpublast.screen(text[:99], database, word_size=q or 28)] == [1]


@pytest.mark.parametrize("state", ["ours", "deleted", "theirs"])
def test_scattered_bases_are_the_same_copied_or_mapped(cli, monkeypatch, state):
    text = random_dna(random.Random(7), 300_000)
    command = (
        ("makeblastdb", "-dbtype", "nucl", "-title", "db", "-out") if state == "theirs" else ("formatdb", "-", "--out")
    )
    cli(*command, "db", stdin=f">s\n{text}\n".encode())
    store = gpublast.Database("db")._store.in_place
    spans = np.array([[at, at + 40 + at % 7] for at in [*range(0, 299_000, 9001), 299_955]])
    mapped = store.read(spans).letters
    if state == "deleted":
        shutil.rmtree("db.dna.gpdb")
    monkeypatch.setattr(MappedFile, "is_scattered", lambda *_: True)
    assert DNA.decode(store.read(spans).letters) == DNA.decode(mapped)
    assert DNA.decode(mapped).split("-")[:-1] == [text[start : stop - 1] for start, stop in spans.tolist()]


def test_auto_joins_for_a_rare_read_and_scans_for_one_that_most_subjects_hold(tmp_path, monkeypatch):
    """The scan is made to seem as slow as that of a large database."""
    rng = random.Random(8)
    common = random_dna(rng, 200)
    subjects = [common + random_dna(rng, 100) for _ in range(400)]
    database = gpublast.format_database(subjects, out=tmp_path / "db", index="qgram")
    monkeypatch.setattr(index_join, "_LOADING_SECONDS", 0)
    monkeypatch.setattr(index_join, "_CANDIDATE_SECONDS", 1e-5)
    monkeypatch.setattr(WordSeeder, "seconds_for_each_letter", lambda _: 1e-6)
    for read, passes in ((subjects[7][200:], 1), (common, 0)):
        search = gpublast.search(read, database, max_targets=5, threads=1)
        assert [len(result) > 0 for result in search] == [True]
        assert search.stats()["indexed_passes"] == passes
