import gzip
import json
import random
from pathlib import Path

import pytest

import gpublast
from gpublast.formats.tabular.columns import COLUMNS
from gpublast.tools.compare import tables
from helpers import EXPECTED, files_in

TABLE = (EXPECTED / "example-table.txt").read_text()
ROWS = [line.split("\t") for line in TABLE.splitlines()]
# 40 columns on the minus strand: 36 identities, a mismatch, and gaps of 2 and 1.
ROW = "q\ts\t90.000\t40\t1\t2\t6\t44\t138\t101\t1.23e-09\t54.7\n"
SAM = "@HD\tVN:1.6\nlost\t4\t*\t0\t0\t*\t*\t0\t0\tAC\tII\nq\t16\ts\t101\t60\t{}\t*\t0\t0\t*\t*{}\n"


def as_table(rows, delimiter="\t"):
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.fixture
def compare(cli):
    def run(a, b, **keywords):
        for name, text in (("a", a), ("b", b)):
            Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return gpublast.compare("a", Path("b"), **keywords)

    return run


def test_counts_are_those_of_plain_sets(compare):
    rng = random.Random(1)
    rows = {
        (f"q{rng.randrange(9)}", f"s{rng.randrange(40)}", start): rng.choice([1e-60, 1e-10, 1e-4, 50.0])
        for start in range(1, 600)
    }
    a, b = (rng.sample(sorted(rows), count) for count in (400, 300))
    texts = [
        as_table(map(str, (q, s, 80, 50, 10, 0, at, at + 49, 1, 50, rows[q, s, at], 99)) for q, s, at in side)
        for side in (a, b)
    ]
    lone = []
    found = compare(*texts, missing=lone.append, threads=2)
    in_a, in_b = ({row[:2] for row in side} for side in (a, b))
    assert found[:5] == (400, 300, len(in_a & in_b), len(in_a - in_b), len(in_b - in_a))
    assert found.recall == len(in_a & in_b) / len(in_a)
    assert found.agreement["coordinates"] == (len({*a} & {*b}), 400)
    assert [pair[:3] for pair in lone] == [("AB"[pair in in_b], *pair) for pair in sorted(in_a ^ in_b)]
    for limit in (1e-50, 1e-10, 1e-5, 10):
        strong = {row[:2] for row in a if rows[row] <= limit}
        assert found.recall_by_evalue[limit] == (len(strong & in_b), len(strong))
    assert found.recall_by_identity == dict.fromkeys((70, 50, 30), (len(in_a & in_b), len(in_a)))
    assert [pair.evalue for pair in found.strongest_missing] == sorted(p.evalue for p in lone if p.only_in == "A")[:5]
    assert compare(*("".join(sorted(text.splitlines(True))) for text in texts), threads=1) == found


NAMES = tables.STANDARD.split()
BACKWARDS = "# BLASTP\n# Fields: " + ", ".join(COLUMNS[name].label for name in NAMES[::-1]) + "\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (gzip.compress(TABLE.encode()), None),
        (TABLE.replace("\n", "\r\n\r\n").encode("utf-16"), None),
        (as_table(ROWS, ","), None),
        (as_table(ROWS, "  ")[:-1], None),
        (as_table([[f'"{field}"' for field in row] for row in [NAMES, *ROWS]], ";"), None),
        (as_table([*row, "more"] for row in ROWS) + "\nSearch has CONVERGED!\n", None),
        (BACKWARDS + as_table(row[::-1] for row in ROWS) + BACKWARDS, None),
        (as_table(row[::-1] for row in [NAMES, *ROWS]), None),
        (as_table((["kinase, putative", *row] for row in ROWS), ","), "10 stitle std"),
        (as_table([*row[:2], f"{float(row[2]) / 100:.3f}", *row[3:]] for row in ROWS), None),
    ],
    ids=["gz", "utf-16", "csv", "spaces", "quoted", "extra", "fields", "header", "commas in titles", "shares"],
)
def test_every_form_of_a_table_is_the_same(compare, text, columns):
    assert compare(TABLE, text, columns_b=columns) == compare(TABLE, TABLE)


TOTAL = ["Total", "", "5400.5", "9000", "30", "2", "100", "900", "80", "1000", "0.5", "4000.1"]
SAVED_BY_A_SPREADSHEET = {
    "total": as_table([NAMES, *ROWS, TOTAL], ","),
    "total and a count": as_table([*ROWS, ["TOTAL:", str(len(ROWS))], ["Average", *TOTAL[1:]]]),
    "title and empty rows": as_table([["Hits of 2026-01-02", *[""] * 11], [""] * 12, *ROWS, [""] * 12], ","),
    "decimal commas": as_table(([*row[:2], *(cell.replace(".", ",") for cell in row[2:])] for row in ROWS), ";"),
    "spaces around cells": as_table(ROWS, " , "),
    "quotes among tabs": as_table([f'"{cell}"' for cell in row] for row in ROWS),
    "capitals in the header": as_table(row[::-1] for row in [[name.upper() for name in NAMES], *ROWS]),
}


@pytest.mark.parametrize("form", SAVED_BY_A_SPREADSHEET)
def test_a_table_that_a_spreadsheet_saved_is_the_same(compare, form):
    assert compare(TABLE, SAVED_BY_A_SPREADSHEET[form]) == compare(TABLE, TABLE)


def test_a_query_may_be_called_total_and_an_id_may_be_guarded(compare):
    assert compare(ROW.replace("q", "Total"), ROW).only_a == 1
    assert compare(ROW.replace("q", "=q"), ROW.replace("q", "'=q")).shared == 1


def test_the_labels_are_those_that_reports_have():
    assert {COLUMNS[name].label: name for name in tables.LABELS.values()} == tables.LABELS


@pytest.mark.parametrize(
    ("text", "scores"),
    [
        (SAM.format("3H2S10M2I20M1D7M5S", "\tNM:i:4\tAS:i:29"), "identity"),
        (SAM.format("10=2I9=1X10=1D7=5H", ""), "identity"),
        (SAM.format("10M2I20M1D7M5H", ""), ""),
        (
            SAM.format("10M2I20M1D7M5H", "\tAS:i:29\tEV:f:1.22876e-09\tNM:i:3\tPI:f:97.30\tBS:f:54.6731"),
            "evalue bit_score identity best_score",
        ),
        ("q\t49\t5\t44\t-\ts\t900\t100\t138\t36\t40\t60\ttp:A:P\nlost\t9\t0\t0\t*\t*\t0\t0\t0\t0\t0\t0\n", "identity"),
        (
            "q\t49\t5\t44\t-\ts\t900\t100\t138\t36\t40\t255\tAS:i:54\tZR:i:29\tZE:f:1.2e-09\n",
            "evalue bit_score identity best_score",
        ),
    ],
    ids=["nm", "extended cigar", "no tags", "blast's sam", "paf", "diamond's tags"],
)
def test_sam_and_paf_agree_with_the_table(compare, text, scores):
    found = compare(ROW, text)
    assert found[:5] == (1, 1, 1, 0, 0)
    assert found.agreement == dict.fromkeys(["coordinates", "best_overlap", *scores.split()], (1, 1))


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [
        ("54.7", "54.8", "bit_score best_score"),
        ("1.23e-09", "0.0", "evalue"),
        ("90.000", "90.1", "identity"),
        ("\t6\t", "\t7\t", "coordinates"),
        ("\t6\t44", "\t26\t64", "coordinates best_overlap"),
        ("138\t101", "101\t138", "coordinates best_overlap"),
        ("6\t44\t138\t101", "44\t6\t101\t138", ""),
    ],
)
def test_each_difference_shows_in_its_measure(compare, old, new, failed):
    agreement = compare(ROW, ROW.replace(old, new)).agreement
    assert [name for name, share in agreement.items() if not share.part] == failed.split()


def test_either_order(compare, caplog):
    swapped = "s\t900\t100\t138\t-\tq\t49\t5\t44\t36\t40\t60\n"
    assert compare(ROW, swapped).shared == 0
    assert "share no pair" in caplog.text
    assert compare(ROW, swapped, either_order=True).agreement["coordinates"] == (1, 1)


def test_what_a_file_lacks_is_left_out(compare):
    found = compare("q\ts\n", ROW, columns_a="qacc sacc")
    assert (found.shared, found.agreement, found.recall_by_evalue) == (1, {}, {})
    assert (compare("", ROW).recall, compare(ROW, "# BLAST processed 1 queries\n").recall) == (None, 0)


def test_the_command(cli):
    Path("a").write_text(ROW + ROW.replace("s", "t"))
    done = cli("compare", "a", "-", "--json", "--missing", "lone.tsv", "--out", "out.json", stdin=ROW.encode())
    facts = json.loads(Path("out.json").read_text())
    assert (done.out, facts["recall"], facts["agreement"]["coordinates"]) == ("", 0.5, {"part": 1, "whole": 2})
    assert facts["recall_by_evalue"][0] == {"limit": 1e-5, "part": 1, "whole": 2}
    assert Path("lone.tsv").read_text() == "A\tq\tt\t1.23e-09\t90\n"
    assert "0 alignments of 0 pairs" in cli("compare", "-", "a").out
    cli("compare", "a", "-", "--out", "a").refused(1, "would overwrite the input")
    cli("compare", "a", "a", "--columns", "6 evalue").refused(1, "needs the ids")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((ROW * 2)[:-20], "b, line 2: it has 9 fields, and not 12"),
        (ROW + ROW.replace("54.7", "high"), "b, line 2: 'high' is not a number"),
        (ROW + ROW.replace("54.7", "nan"), "b, line 2: a score is not a finite number"),
        (ROW + ROW.replace("138", "9" * 30), "b, line 2: a position is out of range"),
        ("q\ts\t1e-5\n", "b, line 1: these are not BLAST's 12 standard columns"),
        (SAM.format("10Q", ""), "b, line 3: '10Q' is not a CIGAR"),
        (gzip.compress(TABLE.encode())[:-8], "or later: the gz archive is truncated"),
        (gzip.compress(b"BAM\1\0\0"), "b: this is BAM"),
        ("BLASTP 2.17.0+\n", "b: this is a report that is not a table"),
        (">q\nACGT\n", "b: this is FASTA"),
        (ROW + ROW[1:], "b, line 2: it has no id for the query"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_named_and_leaves_nothing(cli, data, message):
    Path("a").write_text(ROW)
    Path("b").write_bytes(data if isinstance(data, bytes) else data.encode())
    cli("compare", "a", "b", "--out", "out", "--missing", "lone").refused(1, message)
    assert files_in(Path()) == ["a", "b"]
