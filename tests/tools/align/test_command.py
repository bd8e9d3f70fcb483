"""`gpublast align` as people use it."""

import gzip
import io
from pathlib import Path

import pytest
from Bio import Align, SeqIO

import gpublast
from gpublast.tools.align import inputs
from helpers import QUERIES, files_in, read_fasta

GENE = "GATTACAGGCTTAACCGTGTCAGTTTTCAGCATGCCGATAAGC"
PEPTIDE = "MIKLSENQPWVCWHGI"


def rows(done):
    assert done.code == 0, done.err
    heading, *lines = (line.split("\t") for line in done.out.removeprefix("#").splitlines())
    return [dict(zip(heading, line, strict=True)) for line in lines]


def test_text_counts_down_the_minus_strand(cli):
    done = cli("align", "CCCCCCC" + "A" * 70 + "CCCCCCC", "G" * 14, "--mode", "global", "--strand", "minus")
    assert done.out.splitlines()[3:] == [
        "B: B (14 letters, minus strand)",
        "Score: -117",
        "Identities: 14/84 (16.7%), Gaps: 70/84 (83.3%)",
        "",
        f"A   1  CCCCCCC{'A' * 53}  60",
        "       |||||||",
        f"B  14  CCCCCCC{'-' * 53}  8",
        "",
        f"A  61  {'A' * 17}CCCCCCC  84",
        f"       {' ' * 17}|||||||",
        f"B   7  {'-' * 17}CCCCCCC  1",
    ]


def test_each_record_meets_each(cli):
    Path("b.fa.gz").write_bytes(gzip.compress(f">x one\n{GENE}\n>\nnnnn\n".encode()))
    found = rows(cli("align", "-", "b.fa.gz", "--outfmt", "table", stdin=f">p\n{GENE}\n>q\n{GENE[5:]}\n".encode()))
    assert [(row["a_id"], row["b_id"], row["b_start"], row["score"], row["cigar"]) for row in found] == [
        ("p", "x", "1", "86", "43M"),
        ("p", "B2", "0", "0", "*"),
        ("q", "x", "6", "76", "38M"),
        ("q", "B2", "0", "0", "*"),
    ]


def test_biopython_reads_the_aligned_fasta(cli):
    (_, a), (_, b), *_ = read_fasta(QUERIES)
    read = Align.read(io.StringIO(cli("align", a, b, "--mode", "global", "--outfmt", "fasta").out), "fasta")
    found = gpublast.align(next(SeqIO.parse(QUERIES, "fasta")), b, mode="global")
    assert (read[0], read[1], found.a_id) == (found.a_aligned, found.b_aligned, "sp|P02135|HBB_LITCT")


def test_nothing_aligns(cli):
    assert cli("align", "AAAA", "CCCC").out.endswith("Score: 0\nNo alignment scores above 0.\n")


@pytest.mark.parametrize(
    ("arguments", "heading"),
    [
        ("acgu ACGT", "match 2, mismatch -3, gap open 5, gap extend 2"),
        (f"RYKMSWGT {GENE}", "match 2"),
        (f"GATT {PEPTIDE}", "BLOSUM62, gap open 11, gap extend 1"),
        ("MKV MKV", "BLOSUM62"),
        ("MKV MKV --reward 1", "match 1"),
        ("GATT GATT --matrix pam30", "PAM30, gap open 9"),
        (f"{GENE} {GENE} --type protein --matrix PAM120 --gap-extend 3", "PAM120, gap open 11, gap extend 3"),
    ],
)
def test_the_alphabet_and_its_defaults(cli, arguments, heading):
    assert cli("align", *arguments.split()).out.startswith(f"Local alignment: {heading}")


def test_a_dna_matrix_need_be_neither_symmetric_nor_negative(tmp_path):
    (tmp_path / "m").write_text("A C G U\nA 9 1 1 1\nC 2 9 1 1\nG 1 1 9 1\nU 1 1 1 7\n")
    assert gpublast.align("TAGN", "TCGA", mode="global", matrix=tmp_path / "m").score == 7 + 1 + 9 - 1
    assert gpublast.align("TCGA", "TAGN", mode="global", matrix=tmp_path / "m").score == 7 + 2 + 9 - 1


def test_files_are_written(cli):
    assert cli("align", GENE, GENE[3:], "--dotplot", "d.svg", "--out", "a.txt") == (0, "", "")
    assert "Score: 80" in Path("a.txt").read_text()
    assert Path("d.svg").read_text() == gpublast.dotplot(GENE, GENE[3:])
    assert cli("align", GENE, GENE[3:], "--dotplot", "-", "--outfmt", "none").out == Path("d.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a.fa missing.fa", ["missing.fa", "No such file"]),
        ("a.fa genes", ["genes: no such file", "upper case"]),
        ("a.fa empty", ["empty: no sequences"]),
        ("- -", ["both be standard input"]),
        (f"{PEPTIDE} a.fa", ["a.fa is DNA and A is protein", "--type"]),
        (f"{PEPTIDE} a.fa --type dna", ["A is protein"]),
        ("a.fa a.fa --type rna", ["--type", "protein or dna"]),
        ("a.fa a.fa --matrix PAM60", ["PAM60 is for protein", "--reward"]),
        (f"{PEPTIDE} {PEPTIDE} --reward 1", ["--reward", "--matrix"]),
        (f"{PEPTIDE} {PEPTIDE} --strand both", ["--strand is for DNA"]),
        (f"{PEPTIDE} {PEPTIDE} --matrix PAM1", ["PAM120", "'PAM1'"]),
        ("a.fa a.fa --matrix PAM60 --penalty -1", ["either"]),
        ("a.fa a.fa --mode glocal", ["--mode", "semiglobal"]),
        ("a.fa a.fa --strand up", ["--strand", "minus"]),
        ("a.fa a.fa --gap-open -5", ["--gap-open", "0 to 1000"]),
        ("a.fa a.fa --penalty 3", ["--penalty", "-100 to 0"]),
        ("a.fa a.fa --threads 0", ["--threads"]),
        ("a.fa a.fa --outfmt 6", ["--outfmt", "table"]),
        ("a.fa a.fa --outfmt none", ["--dotplot"]),
        ("a.fa a.fa --word-size 5", ["--word-size needs a --dotplot"]),
        ("a.fa a.fa --word-size 33 --dotplot d.svg --out o", ["--word-size", "1 to 32"]),
        ("a.fa a.fa --dotplot d --out ./d", ["same place"]),
        ("a.fa a.fa --dotplot -", ["same place"]),
        ("a.fa a.fa --dotplot d --outfmt none --out o", ["writes nothing"]),
        ("ACGT a.fa --dotplot a.fa", ["overwrite"]),
        ("a.fa ACGT --out a.fa", ["overwrite"]),
    ],
)
def test_refusals(cli, tmp_path, arguments, words):
    Path("a.fa").write_text(f">a\n{GENE}\n")
    Path("empty").touch()
    cli("align", *arguments.split()).refused(1, *words)
    assert files_in(tmp_path) == ["a.fa", "empty"]


def test_python_takes_one_pair():
    with pytest.raises(gpublast.InputError, match="8 sequences; align takes one"):
        gpublast.align(PEPTIDE, QUERIES)


def test_limits(monkeypatch):
    with pytest.raises(gpublast.SettingError, match="scale the scores down"):
        gpublast.align(["A" * 7_200_000], "ACGT", mode="global", gap_extend=300)
    monkeypatch.setattr(inputs, "MOST_LETTERS", len(GENE) - 1)
    with pytest.raises(gpublast.InputError, match="B: past the limit of 42 letters"):
        gpublast.align(GENE[1:], GENE)
