"""What the stored BLAST+ outputs cannot show: numbers at the edges of their formats, and an independent reader."""

import io
import random
import re

import pytest
from Bio import SearchIO

import gpublast
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.tabular.columns import COLUMNS
from helpers import CASES, DATA, QUERIES


def test_every_column_is_in_a_stored_case():
    stored = " ".join([(DATA / "taxa/cases.toml").read_text(), *(" ".join(case.flags) for case in CASES.values())])
    assert COLUMNS.keys() - set(re.findall(r"\w+", stored)) == {"slineage", "scovhsp"}  # which BLAST+ lacks


def test_an_unknown_column_is_refused(cli, example_db):
    cli("search", "--db", example_db, "--query", QUERIES, "--outfmt", "6 qseqid colour").refused(1, "colour", "sseqid")


@pytest.mark.parametrize(
    ("evalue", "pairwise", "table"),
    [
        (0, "0.0", "0.0"),
        (1.234e-150, "1e-150", "1.23e-150"),
        (0.00089, "9e-04", "8.90e-04"),
        (0.0009, "0.001", "0.001"),
        (0.1, "0.10", "0.10"),
        (1, "1.0", "1.0"),
        (10, "10", "10"),
    ],
)
def test_evalues(evalue, pairwise, table):
    assert (evalue_text(evalue), evalue_text(evalue, 2)) == (pairwise, table)


@pytest.mark.parametrize(("bits", "text"), [(9.44, " 9.4"), (99.9, "99.9"), (100.9, "100"), (123456, "1.235e+05")])
def test_bit_scores(bits, text):
    assert bit_score_text(bits) == text


def test_biopython_reads_the_hits_that_the_api_gives(example_db):
    gpublast.search(QUERIES, example_db).write(text := io.StringIO(), 7)
    parsed = SearchIO.parse(io.StringIO(text.getvalue()), "blast-tab", comments=True)
    assert [[(hsp.hit_id, hsp.query_start + 1, hsp.hit_end) for hsp in query.hsps] for query in parsed] == [
        [(hit.subject_id, hit.query_start, hit.subject_end) for hit in result]
        for result in gpublast.search(QUERIES, example_db)
    ]


def test_pairwise_text_lists_500_subjects_and_aligns_250():
    peptide = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"
    gpublast.search(peptide, {f"s{n}": peptide for n in range(600)}).write(text := io.StringIO(), 0)
    assert re.findall(r"(?m)^s(\d+) ", text.getvalue()) == [str(n) for n in range(599, 99, -1)]
    assert text.getvalue().count("\n>s") == 250


@pytest.mark.parametrize(("subjects", "heading"), [(1, "(Bits)     Value"), (2, "(Bits)  Value")])
def test_only_the_last_subjects_total_of_over_99999_bits_widens_the_scores(subjects, heading):
    query = "".join(random.Random(1).choices("ACGT", k=30_000))
    text = io.StringIO()
    gpublast.search(query, {f"s{number}": query + query for number in range(subjects)}).write(text, 0)
    assert f" {heading}\n" in text.getvalue()


def test_a_patent_or_a_chain_with_no_title_has_the_one_that_its_id_implies(cli, tmp_path):
    letters = "MKVLAAGIVGLLLAQWERTYHCDNPPGHIKLMNWWYF"
    (subjects := tmp_path / "subjects.fa").write_text(f">pat|US|123456|7\n{letters}\n>pdb|1ABC|A\n{letters}\n")
    text = cli("blastp", "-subject", subjects, "-parse_deflines", stdin=f">q\n{letters}\n".encode()).out
    assert text.count("US123456_7 Sequence 7 from Patent US 123456") == text.count("1ABC_A Chain A") == 2
