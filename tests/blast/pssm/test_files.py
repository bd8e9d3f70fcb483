"""Checkpoints and alignments. What BLAST+ makes of good ones is in the stored cases."""

import gzip
import random
import re
from pathlib import Path

import pytest

import gpublast
from gpublast.asn1.binary import encode
from gpublast.asn1.text import parse, spell
from gpublast.asn1.values import AsnWord
from helpers import DATA, ROOT, read_fasta

CHECKPOINT, MSA, QUERY = DATA / "p-loop.asn", DATA / "p-loop-msa.fa", DATA / "p-loop.fa"
GENES = ROOT / "conf/example/genes.fa"
REAL = re.compile(r"\{ (-?\d+), 10, (-?\d+) \}")


@pytest.fixture
def psiblast(cli, example_db):
    def run(*flags, text=None):
        if text is not None:
            Path("input").write_bytes(text if isinstance(text, bytes) else text.encode())
        return cli("psiblast", "-db", example_db, "-outfmt", "6 sseqid qstart qend score evalue", *flags)

    return run


def without(name, text):
    return re.sub(rf"(?s),\n    {name} \{{.*?\n    \}}", "", text)


def test_our_checkpoint_is_blasts_but_for_the_last_digits(psiblast):
    psiblast("-query", QUERY, "-num_iterations", 2, "-out_pssm", "ours", "-out_ascii_pssm", "table")
    ours, theirs = Path("ours").read_text(), CHECKPOINT.read_text()
    assert REAL.sub("", ours) == REAL.sub("", theirs)
    ours, theirs = ([float("e".join(real)) for real in REAL.findall(text)] for text in (ours, theirs))
    assert ours == pytest.approx(theirs, rel=1e-11, abs=1e-14)


def test_blasts_checkpoint_is_written_back_as_it_was_but_not_over_itself(psiblast):
    psiblast("-in_pssm", "input", "-out_pssm", "copy", "-out_ascii_pssm", "table", text=CHECKPOINT.read_text())
    assert Path("table").exists()
    assert Path("copy").read_text() == CHECKPOINT.read_text()
    psiblast("-in_pssm", "input", "-out_pssm", "input").refused(1, "would overwrite the input")


def test_a_checkpoint_resumes_the_search(psiblast):
    first = psiblast("-query", QUERY, "-out_pssm", "saved", "-save_pssm_after_last_round").out
    second = psiblast("-in_pssm", "saved").out
    assert first != second
    assert psiblast("-query", QUERY, "-num_iterations", 2).out.startswith(first + second)


def test_a_checkpoint_may_be_compressed_or_laid_out_otherwise(psiblast):
    text, expected = CHECKPOINT.read_text(), psiblast("-in_pssm", CHECKPOINT).out
    for other in (gzip.compress(text.encode()), "-- a comment\r\n" + re.sub(r",\s+", ",", text), encode(*parse(text))):
        assert psiblast("-in_pssm", "input", text=other).out == expected != ""


@pytest.mark.parametrize(
    ("ids", "cells", "shown"),
    [
        ('local str "mine"', "p-loop 0 p-loop", "mine"),
        ('general { db "CDD", tag id 7 }', "gnl|CDD|7 0 CDD:7", "CDD:7"),
        ('gi 5, other { accession "NP_1", version 2 }', "gi|5|ref|NP_1.2| 5 NP_1", "NP_1.2"),
    ],
)
def test_reports_name_the_query_by_its_ids_as_blast_does(cli, example_db, ids, cells, shown):
    Path("input").write_text(CHECKPOINT.read_text().replace('local str "Query_1"', ids))
    for search in (("psiblast", "-db", example_db), ("tblastn", "-subject", GENES, "-evalue", 20)):
        assert cli(*search, "-in_pssm", "input", "-outfmt", "6 qseqid qgi qacc").out.split()[:3] == cells.split()
        assert f"<Iteration_query-ID>{shown}<" in cli(*search, "-in_pssm", "input", "-outfmt", 5).out


@pytest.mark.parametrize(
    ("program", "flag", "file"),
    [("psiblast", "--in-pssm", CHECKPOINT), ("psiblast", "--in-msa", MSA), ("tblastn", "--in-pssm", CHECKPOINT)],
)
def test_a_pssm_chooses_its_program(cli, example_db, program, flag, file):
    search = "search", "--db", GENES if program == "tblastn" else example_db, flag, file, "--outfmt", 7
    assert cli(*search).out == cli(*search, "--program", program).out != ""


def test_tblastn_refuses_another_matrix_than_the_checkpoints(cli):
    cli("tblastn", "-subject", GENES, "-in_pssm", CHECKPOINT, "-matrix", "PAM30").refused(1, "-matrix BLOSUM62")


@pytest.mark.parametrize("flags", ["-ungapped", "-task tblastn-fast", "-word_size 5", "-query_loc 1-9", "-outfmt 11"])
def test_tblastn_refuses_what_a_pssm_cannot_do(cli, flags):
    named = "-in_pssm" if "11" in flags else flags.split()[0]
    cli("tblastn", "-subject", GENES, "-in_pssm", CHECKPOINT, *flags.split()).refused(1, named)


def test_a_checkpoint_needs_only_scores_or_only_frequencies(psiblast):
    text = CHECKPOINT.read_text()
    for part, mode in (("intermediateData", 0), ("finalData", 1)):
        flags = "-in_pssm", "input", "-comp_based_stats", mode, "-evalue", 1e-3
        assert len(without(part, text)) < len(text)
        assert psiblast(*flags, text=without(part, text)).out == psiblast(*flags, text=text).out != ""
    assert "no frequencies" in psiblast("-in_pssm", "input", "--verbose", text=without("intermediateData", text)).err


def test_a_checkpoint_may_be_by_row_with_the_old_alphabet(psiblast):
    name, value = parse(without("intermediateData", CHECKPOINT.read_text()))
    body = dict(value[0][1])
    scores = body["finalData"][0][1]
    scores[:] = [score for letter in range(26) for score in scores[letter::28]]
    text = spell(name, [("pssm", list((body | {"byRow": AsnWord("TRUE"), "numRows": 26}).items()))])
    flags = "-comp_based_stats", 0, "-in_pssm"
    assert psiblast(*flags, "input", text=text).out == psiblast(*flags, CHECKPOINT).out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (r"(?s).*", "", ["not a checkpoint"]),
        (r"(?s).*", "\nLast position-specific scoring matrix", ["ASCII table"]),
        (r"(?s)finalData.*", "", ["line", "ends too soon"]),
        (r"numRows 28", "numRows 28 @", ["line 4", "'@'"]),
        (r"numColumns 42", "numColumns 41", ["numColumns", 42]),
        (r"query seq", "query set", ["seq is missing"]),
        (r"'06", "'FF", ["not a protein"]),
        (r"scores \{", "scores { 1,", ["scores", "1,176 numbers"]),
        (r"scores \{\s+-32768", "scores { 500", ["scores", 127]),
        (r"lambda ", "scalingFactor 100, lambda ", ["scalingFactor"]),
        (r"BLOSUM62", "PAM30", ["-matrix PAM30"]),
        (r"(?s),\s+intermediateData.*", "}}", ["neither"]),
        (r"isProtein TRUE", "{" * 5000, ["line 3"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_checkpoint_is_refused(psiblast, old, new, words):
    text = re.sub(old, new, CHECKPOINT.read_text(), count=1)
    psiblast("-in_pssm", "input", text=text).refused(1, "input", *words)


def test_any_title_survives_the_notation():
    rng = random.Random(1)
    for _ in range(300):
        title = "".join(rng.choices('ab "-{,', [rng.random() ** 4 for _ in range(7)], k=rng.randrange(300)))
        value = [("title", title), ("data", rng.randbytes(rng.randrange(99))), ("reals", [0.0, -2.5e-9, 1200.0])]
        assert parse(spell("Type", value)) == ("Type", value)


@pytest.mark.parametrize("start", ["CLUSTAL W (1.83) multiple sequence alignment\n", "# STOCKHOLM 1.0\n#=GF ID x\n"])
def test_an_alignment_in_blocks_is_the_same_as_in_fasta(psiblast, start):
    rows = [(title.split()[0], letters.replace("-", ".")) for title, letters in read_fasta(MSA)]
    blocks = ["".join(f"{name}\t{row[at : at + 20]} {at}\n" for name, row in rows) for at in range(0, 60, 20)]
    text = start + "\n" + "    ** :.\n\n".join(blocks) + "//\n"
    assert psiblast("-in_msa", "input", text=text.replace("\n", "\r\n")).out == psiblast("-in_msa", MSA).out != ""


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (">a\nMKV-LA\n>b two\nMKV\nLA\n", [], ["line 3", "b has 5 columns", "a has 6"]),
        ("CLUSTAL\n\na MKV\nb MKV\n\na LA\n", [], ["line 4", "b has 3 columns"]),
        (">a\nMKV\n>b\nM?V\n", [], ["line 4", "'?'"]),
        (">a\n---\n>b\nMKV\n", [], ["line 1", "no letters"]),
        (">a\nXXX\n>b\nMKV\n", [], ["no statistics"]),
        (">a\nMKV\n>b\nMKV\n", ["-msa_master_idx", 3], ["-msa_master_idx", "1 to 2"]),
        ("CLUSTAL\n", [], ["no sequences"]),
        ("2 3\na MKV\nb MKV\n", [], ["FASTA, Clustal or Stockholm"]),
        ("", [], ["FASTA, Clustal or Stockholm"]),
    ],
)
def test_a_bad_alignment_is_refused(psiblast, text, flags, words):
    psiblast("-in_msa", "input", *flags, text=text).refused(1, "input", *words)


def test_a_search_of_dna_with_a_pssm_has_an_html_report(tmp_path):
    settings = {"program": "tblastn", "in_pssm": CHECKPOINT}
    gpublast.search(None, GENES, **settings).save(tmp_path / "report.html", "html")
    (result,) = gpublast.search(None, GENES, **settings)
    assert "psitblastn" in (tmp_path / "report.html").read_text()
    assert "psitblastn" in result._repr_html_()
