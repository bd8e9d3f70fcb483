"""Our own commands do not search a database whose FASTA file of the same name has changed."""

import os
from pathlib import Path

import pytest

from helpers import ROOT, read_fasta

GENE = read_fasta(ROOT / "conf/example/genes.fa")[0][1]
OLD = f">PQ123456.1 a gene\n{GENE[:100]}--{GENE[100:200]}\n"
MAKERS = {
    "formatdb": ["formatdb", "a.fa", "--out", "a.fa"],
    "with an index": ["formatdb", "a.fa", "--out", "a.fa", "--index", "fm", "--parse-seqids"],
    "makeblastdb": ["makeblastdb", "-in", "a.fa", "-dbtype", "nucl"],
}
READERS = [
    ["search", "--query"],
    ["screen", "--word-size", 20, "--query"],
    ["count", "--patterns"],
    ["map", "--edits", 0, "--reads"],
]


def rewrite(text):
    """The clock may not tick between making a database and writing a file, so this waits until it has."""
    made = max(path.stat().st_ctime_ns for path in Path().rglob("*"))
    Path("a.fa").write_text(text)
    while Path("a.fa").stat().st_ctime_ns <= made:
        os.utime("a.fa")


@pytest.fixture(params=MAKERS)
def made(cli, request):
    Path("a.fa").write_text(OLD)
    Path("q.fa").write_text(f">q\n{GENE[:90]}\n")
    cli(*MAKERS[request.param])


@pytest.mark.usefixtures("made")
@pytest.mark.parametrize(
    "text", [OLD + ">more\nACGT\n", OLD.replace("ATG", "TTG", 1), OLD.replace("PQ", "PV")], ids=range(3)
)
def test_a_changed_file_is_refused_but_not_in_blasts_spelling(cli, text):
    rewrite(text)
    for command, *flags in READERS:
        cli(command, "--db", "a.fa", *flags, "q.fa").refused(2, "a.fa has changed since")
    cli("get", "a.fa", "--all").refused(2, "a.fa has changed since")
    for folder in Path().glob("*.gpdb"):
        assert cli("search", "--db", folder, "--query", "q.fa").out
    assert cli("blastn", "-db", "a.fa", "-query", "q.fa", "-outfmt", "6 length") == (0, "90\n", "")


@pytest.mark.usefixtures("made")
@pytest.mark.parametrize("text", [OLD, OLD.replace("\n", "\r\n"), ""], ids=["touched", "saved again", "emptied"])
def test_a_file_that_is_only_newer_changes_nothing(cli, text):
    rewrite(text)
    assert cli("search", "--db", "a.fa", "--query", "q.fa", "--outfmt", "6 length").out == "90\n"


@pytest.mark.parametrize(("stored", "title"), [("a caf## x", "a café x"), ("a x b y", "a x\x01b y")])
def test_a_title_that_blast_stores_in_its_own_way_is_no_change(cli, stored, title):
    cli("makeblastdb", "-dbtype", "nucl", "-out", "a.fa", "-title", "a", stdin=f">{stored}\n{GENE}\n".encode())
    rewrite(f">{title}\n{GENE}\n")
    assert cli("search", "--db", "a.fa", "--query", "a.fa", "--outfmt", "6 length").out == f"{len(GENE)}\n"


@pytest.mark.parametrize("title", ["a|1_gene", "a_1 gene"])
def test_an_id_that_differs_only_in_punctuation_is_a_change(cli, title):
    Path("a.fa").write_text(f">a|1 gene\n{GENE}\n")
    cli("formatdb", "a.fa", "--out", "a.fa")
    rewrite(f">{title}\n{GENE}\n")
    cli("search", "--db", "a.fa", "--query", "a.fa").refused(2, "a.fa has changed")


def test_a_touched_file_still_stands_for_a_database_that_was_appended_to(cli):
    Path("a.fa").write_text(OLD)
    Path("q.fa").write_text(f">q\n{GENE[:90]}\n")
    cli("formatdb", "a.fa", "--out", "a.fa")
    cli("formatdb", "q.fa", "--out", "a.fa", "--append")
    rewrite(OLD)
    assert "q\tq\t" in cli("search", "--query", "q.fa", "--db", "a.fa").out
    rewrite(OLD + ">more\nACGT\n")
    cli("search", "--query", "q.fa", "--db", "a.fa").refused(2, "a.fa has changed")
