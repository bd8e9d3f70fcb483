import importlib
import itertools
import random

import pytest

import gpublast
from gpublast.db.index.qgram.layout import CODECS
from helpers import as_fasta
from oracles import qgram

screening = importlib.import_module("gpublast.tools.exact.screening")
SUBJECTS = {"one first": "GGGGACGTTCAGGGGG", "two": "CCACGTNCACC", "three": "TGAACGTCC"}


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(12))
def test_against_the_oracle(tmp_path, monkeypatch, seed):
    rng, kind = random.Random(seed), "protein" if seed % 3 == 2 else "dna"
    if seed % 2:
        for name, value in {"_BATCH_LETTERS": 300, "_UNIT_LETTERS": 2000, "_MOST_PAIRS": 100}.items():
            monkeypatch.setattr(screening, name, value)
    monkeypatch.setattr(screening, "_LARGEST_SHARE", 1)
    subjects = qgram.random_subjects(rng, kind, [*rng.choices([1, 2, 9, 40, 300, 1023], k=20), 2050, 9000])
    q = rng.choice([2, 4] if kind == "protein" else [5, 11])
    options = {"index": "qgram", "q": q, "codec": rng.choice(CODECS)} if seed < 9 else {}
    chunk_size = rng.choice([1024, 3001, "1M"])
    database = gpublast.format_database(subjects, out=tmp_path / "db", type=kind, chunk_size=chunk_size, **options)
    for size in (1, q - 1, q, q + 2, 23, 70):
        queries = qgram.random_queries(rng, subjects, size, 20) | {"long": subjects["s21"][500:1900]}
        both = kind == "dna" and rng.random() < 0.5
        queries |= {"reversed": qgram.reverse_complement(subjects["s20"][1000:1080])}
        found = gpublast.screen(queries, database, word_size=size, both_strands=both, threads=rng.choice([1, 3]))
        assert list(found) == qgram.screen(queries, subjects, size, kind, both)


@pytest.mark.parametrize("index", [None, "qgram"])
def test_each_word_alone_across_every_kind_of_edge(tmp_path, monkeypatch, index):
    monkeypatch.setattr(screening, "_UNIT_LETTERS", 700)
    letters = "".join(random.Random(1).choices("ACGT", k=3000))
    database = gpublast.format_database({"s": letters}, out=tmp_path / "db", chunk_size=1024, index=index)
    results = gpublast.screen([letters[at : at + 60] for at in range(2941)], database, word_size=60)
    assert list(results) == [(f"Query_{number + 1}", ["s"]) for number in range(2941)]


def test_a_long_query_loses_no_word_between_its_pieces(monkeypatch):
    monkeypatch.setattr(screening, "_BATCH_LETTERS", 50)
    letters = "".join(random.Random(2).choices("ACGT", k=330))
    subjects = {f"s{at}": letters[at : at + 20] for at in range(311)}
    assert list(gpublast.screen({"q": letters}, subjects, word_size=20)) == [("q", list(subjects))]


def test_words_whose_hashes_collide_do_not_match():
    """A Thue-Morse word and its opposite have the same polynomial hash modulo 2**64."""
    word, other = ("".join(letters[at.bit_count() % 2] for at in range(2048)) for letters in ("AC", "CA"))
    results = gpublast.screen({"a": word, "b": other}, {"x": other, "y": word}, word_size=2048)
    assert list(results) == [("a", ["y"]), ("b", ["x"])]


def test_an_ambiguity_code_matches_nothing(tmp_path):
    database = gpublast.format_database({"s": "ACCANTGGT"}, out=tmp_path / "db", index="qgram", q=4)
    queries = {letter: f"CCA{letter}TG" for letter in "ACGTN"}
    assert not any(found for _, found in gpublast.screen(queries, database, word_size=5))
    assert list(gpublast.screen({"q": "MKXLW", "r": "KXL"}, {"s": "WMKXLF"}, word_size=2)) == [("q", ["s"]), ("r", [])]


def test_queries_are_streamed():
    endless = ((f"q{number}", "ACGTTCA" * 300) for number in itertools.count())
    assert next(gpublast.screen(endless, SUBJECTS, word_size=7)) == ("q0", ["one"])


@pytest.fixture
def screen(cli, tmp_path):
    (tmp_path / "s.fa").write_text(as_fasta(SUBJECTS.items()))
    (tmp_path / "q.fa").write_text(">b\nacgttca\n>none\nATATATAT\n>a\nAACGT\n")
    assert cli("formatdb", "s.fa", "--out", "db", "--index", "qgram").code == 0
    return lambda *flags, db="db", query="q.fa", **rest: cli("screen", "--db", db, "--query", query, *flags, **rest)


def test_the_command(screen, tmp_path):
    assert screen("--word-size", 5) == (0, "b\tone\na\tthree\n", "")
    both = "b\tone\nb\tthree\na\tone\na\tthree\n"
    assert screen("--word-size", 5, "--both-strands", "--threads", 2, "--out", "pairs") == (0, "", "")
    assert (tmp_path / "pairs").read_text() == both
    assert screen("--word-size", 5, "--both-strands", db="s.fa").out == both
    assert screen("--word-size", 4, query="-", stdin=b"@r\nACGT\n+\nIIII\n").out == "r\tone\nr\ttwo\nr\tthree\n"


def test_finding_nothing_for_want_of_words_is_not_silent(screen):
    code, out, err = screen("--word-size", 10**30)
    assert (code, out, err.count("shorter than the word size")) == (0, "", 1)
    assert "no queries" in screen("--word-size", 5, query="-").err


def test_the_queries_choose_between_two_databases_of_one_name(screen):
    gpublast.format_database({"p": "MKWLFEQ"}, out="db", index="qgram")
    assert screen("--word-size", 5, query="-", stdin=b">q\nKWLFE\n").out == "q\tp\n"
    assert screen("--word-size", 5).out == "b\tone\na\tthree\n"
    screen("--word-size", 5, "--both-strands", query="-", stdin=b">q\nKWLFE\n").refused(1, "--both-strands", "DNA")


def test_bad_input(screen):
    screen("--word-size", 0).refused(1, "--word-size")
    screen("--word-size", 5, "--threads", 0).refused(1, "--threads")
    screen("--word-size", 5, "--out", "q.fa").refused(1, "overwrite")
    screen("--word-size", 5, db="missing").refused(2, "missing")
    screen("--word-size", 5, query="missing.fa").refused(1, "missing.fa")
    screen("--word-size", 3, query="-", stdin=b">q\nMKWLFEQ\n").refused(1, "protein", "DNA")
    with pytest.raises(gpublast.SettingError, match="word_size"):
        gpublast.screen("ACGT", "db", word_size=2.5)
