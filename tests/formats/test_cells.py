"""Outside BLAST+'s spellings, CSV is quoted, and no id or title can run as a spreadsheet's formula."""

import csv
from pathlib import Path

import pytest

import gpublast
from helpers import ROOT, as_fasta, read_fasta

GENE = read_fasta(ROOT / "conf/example/genes.fa")[0][1][:200]


@pytest.mark.parametrize("outfmt", ["10", "20", "10 delim=;", "6 delim=,"])
@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("=1+1,x", "'=1+1,x"),
        ("@SUM(A1) x", "'@SUM(A1) x"),
        ("-35_box", "'-35_box"),
        ("+a", "'+a"),
        ('s1 kinase, "putative"; é', 's1 kinase, "putative"; é'),
    ],
)
def test_csv_gives_the_text_back(cli, outfmt, title, cell):
    Path("in.fa").write_text(as_fasta([(title, GENE), ("plain", GENE)]))
    done = cli("search", "--db", "in.fa", "--query", "in.fa", "--outfmt", f"{outfmt} qseqid stitle length")
    rows = list(csv.reader(done.out.splitlines(), delimiter=";" if ";" in outfmt else ","))[outfmt == "20" :]
    assert sorted(rows) == sorted(
        [query, subject, "200"] for query in (cell.split()[0], "plain") for subject in (cell, "plain")
    )


def test_blasts_spelling_writes_cells_as_they_are(cli):
    Path("in.fa").write_text(f">=1+1,x\n{GENE}\n")
    assert cli("blastn", "-subject", "in.fa", "-query", "in.fa", "-outfmt", "10 qseqid length").out == "=1+1,x,200\n"


@pytest.mark.parametrize(
    "command",
    [
        ["search", "--db", "in.fa", "--query"],
        ["screen", "--db", "in.fa", "--word-size", 20, "--query"],
        ["map", "--db", "in.fa", "--edits", 0, "--outfmt", "table", "--reads"],
        ["locate", "--db", "in.fa", "--patterns"],
        ["align", "--outfmt", "table", "in.fa"],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.parametrize(("name", "cell"), [("=1+1", "'=1+1"), ("@SUM(A1)", "'@SUM(A1)"), ("-35_box", "-35_box")])
def test_a_table_with_tabs_guards_formulas_and_keeps_plain_names(cli, command, name, cell):
    Path("in.fa").write_text(f">{name}\n{GENE}\n")
    assert cli(*command, "in.fa").out.splitlines()[-1].split("\t").count(cell) == 2


def test_python_has_the_ids_themselves():
    records = {"=1+1": GENE}
    assert next(gpublast.map_reads(records, records, edits=0)).placements[0].subject == "=1+1"
    assert gpublast.search(records, records).to_pandas().subject_id.tolist() == ["=1+1"]
