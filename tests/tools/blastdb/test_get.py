"""The regions and strands of `gpublast get`."""

from pathlib import Path

import pytest

import gpublast


@pytest.fixture
def get(cli):
    Path("in.fa").write_text(">c one\nAACCGGTTRN\n>c:2-3 an id that looks like a region\nGATTACA\n")
    gpublast.format_database("in.fa", out="db", type="dna")
    return lambda *words: cli("get", "db", *words)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("c:2-5 c:9-", ">c:2-5 one\nACCG\n>c:9-10 one\nRN\n"),
        ("c:8-1,000 --strand minus", ">c:c10-8 one\nNYA\n"),
        ("c --strand minus", ">c one\nNYAACCGGTT\n"),
        ("c c:1-1 --range 3-4", ">c one\nCC\n>c:1-1 one\nA\n"),
        ("c:2-3", ">c:2-3 an id that looks like a region\nGATTACA\n"),
        ("c:2-3:1-2", ">c:2-3:1-2 an id that looks like a region\nGA\n"),
        ("--all --range 1-2 --strand minus", ">c one\nTT\n>c:2-3 an id that looks like a region\nTC\n"),
    ],
)
def test_regions_and_strands(get, words, text):
    assert get(*words.split()) == (0, text, "")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("c:5-2", "--strand minus"),
        ("c:0-2", "the first letter is 1"),
        ("c:11-12", "ends before letter 11"),
        ("c x:1-2", "no sequence has the id x"),
        ("c --strand both", "plus or minus"),
    ],
)
def test_a_bad_region(get, words, cause):
    get(*words.split()).refused(1, cause)


def test_qualities_turn_with_the_bases(cli):
    Path("in.fq").write_text("@r\nAACG\n+\nABCD\n")
    gpublast.format_database("in.fq", out="db", type="dna", qualities="exact")
    assert cli("get", "db", "r:2-4", "--strand", "minus").out == "@r:c4-2\nCGT\n+\nDCB\n"


def test_a_protein_has_no_minus_strand(cli, example_db):
    cli("get", example_db, "--all", "--strand", "minus").refused(1, "only DNA")
