"""`gpublast map` as people use it."""

import gzip

import pysam
import pytest

import gpublast
from gpublast.seqio import streams

TEXT = "GATTACAGGCTTAACCGTGTCAGTTTTCAGCATGCCGATAAGC"


@pytest.fixture
def run_map(cli):
    gpublast.format_database({"chr": TEXT}, out="db", index="fm")
    return lambda reads, *flags, db="db": cli("map", "--db", db, "--reads", "-", *flags, stdin=reads)


def rows(done):
    assert done.code == 0, done.err
    return [line.split("\t") for line in done.out.splitlines() if line[0] not in "@#"]


def test_the_table_follows_the_primer(run_map):
    done = run_map(b">f\nGAYTACTGGC\n>r\nGCTAATCGGC\n>none\nCCCCCCCC\n", "--mismatches", 1, "--outfmt", "table")
    assert rows(done) == [
        ["f", "chr", "1", "10", "+", "1", "10M", "7", "GATTACaGGC"],
        ["r", "chr", "34", "43", "-", "1", "10M", "4", "GCTtATCGGC"],
    ]


def test_gaps_lie_to_the_left(run_map):
    found = rows(run_map(b">d\nGTGTCAGTTTCAGCATG\n>i\nGTGTCAGTTTTTCAGCATG\n", "--edits", 1, "--all"))
    assert [(row[4], row[5], row[11]) for row in found] == [
        ("60", "7M1D10M", "MD:Z:7^T10"),
        ("60", "7M1I11M", "MD:Z:18"),
    ]


def test_reaching_the_limit_is_reported(run_map):
    done = run_map(b">short\nCAG\n", "--mismatches", 0, "--limit", 2)
    assert [(row[1], row[4], *row[-2:]) for row in rows(done)] == [(f, "0", "NH:i:2", "XP:i:3") for f in ("0", "256")]
    assert "1 of the reads had more best placements than the limit of 2, such as short" in done.err


def test_odd_and_repeated_names_make_valid_sam(run_map):
    names = ["a", "a", "a_2", "*", "=x", "b(1),\u00e9", "", "a"]
    gpublast.format_database([(name, TEXT) for name in names], out="odd", index="fm")
    reads = b"".join(b">%s\nGATTACAGGC\n" % name for name in (b"@SQ", b"", b"caf\xe9", b"x" * 300, b"r", b"r"))
    assert "renamed 5" in run_map(reads, "--mismatches", 0, "--out", "out.sam", db="odd").err
    pysam.sort("-o", "out.bam", "out.sam")
    with pysam.AlignmentFile("out.bam") as file:
        assert file.references == ("a", "a_2_2", "a_2", "_", "_x", "b_1___", "Subject_7", "a_8")
        assert {line.query_name for line in file} == {"_SQ", "Query_2", "caf__", "x" * 254, "r"}
    table = rows(run_map(reads, "--mismatches", 0, "--outfmt", "table", db="odd"))
    assert ["caf\u00e9", "b(1),\u00e9"] in [row[:2] for row in table]


@pytest.mark.parametrize("block", [30, 47, 1 << 22])
@pytest.mark.parametrize(
    "record",
    [
        b">r one\r\ngattac\r\nAGGCUU\r\n",
        b">r\n; a comment\n1 GATTAC AGGCTT\n",
        b"@r\nGATTAC\nAGGCTT \n+r\n@IIIII\n+IIIII\n\n",
        b"@r\nGATTACAGGCTT\n+\nIIIIIIIIIIII\n",
    ],
)
def test_files_as_people_have_them(run_map, monkeypatch, record, block):
    monkeypatch.setattr(streams, "_BLOCK", block)
    found = rows(run_map(gzip.compress((record * 9).rstrip()), "--mismatches", 0))
    assert [(row[0], row[3], row[9]) for row in found] == [("r", "1", TEXT[:12])] * 9


def test_no_reads_give_a_header(run_map):
    done = run_map(b"", "--edits", 1)
    assert (rows(done), done.out[:3], "no reads" in done.err) == ([], "@HD", True)


@pytest.mark.parametrize(
    ("reads", "message"),
    [
        (b"@r\nACGT\n+\nIIIII\n", "record 1 (r): it has 4 letters and 5 qualities"),
        (b"@r\nACGT\n+\nII I\n", "record 1 (r): ' ' is not a quality"),
        (b"@r\nACXT\n+\nIIII\n", "record 1 (r): 'X' is not a DNA letter"),
        (b"@r\nACGT\n+\nIIII\nr\n", "record 2: a FASTQ record must start"),
        (b"@r\nACGT\n+\nIII", "3 qualities when the file ends"),
        (b">p\nMKLE\n", "record 1 (p): 'L' is not a DNA letter"),
        (b">r\nAC\n", "r has 2 letters; map takes reads of 3 to 10,000"),
        pytest.param(b">r\n" + b"A" * 10_001, "r has 10,001 letters", id="long"),
        (b"%PDF-1.4", "a PDF file"),
    ],
)
def test_bad_reads_are_refused(run_map, reads, message):
    done = run_map(reads, "--mismatches", 2, "--out", "out.sam")
    done.refused(1, "standard input", message)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "either --mismatches or --edits"),
        ("--edits 1 --mismatches 1", "either --mismatches or --edits"),
        ("--edits 4", "--edits must be"),
        ("--edits 1 --all --limit 5", "takes no --limit"),
        ("--edits 1 --limit 0", "--limit must be"),
        ("--edits 1 --threads 0", "--threads"),
        ("--edits 1 --outfmt 6", "--outfmt must be"),
    ],
)
def test_bad_flags_are_refused(run_map, flags, message):
    run_map(b">r\nACGTACGT\n", *flags.split()).refused(1, message)


def test_a_database_with_no_index_gets_one_for_the_run(run_map):
    gpublast.format_database({"chr": TEXT}, out="bare")
    done = run_map(f">r\n{TEXT[10:40]}\n".encode(), "--edits", 0, "--outfmt", "table", db="bare")
    assert done.out.splitlines()[1].split("\t")[:4] == ["r", "chr", "11", "40"]


def test_sam_has_phred_33_qualities(run_map):
    done = run_map(f"@r\n{TEXT[10:30]}\n+\n{'h' * 18}B;\n".encode(), "--edits", 0)
    assert done.out.splitlines()[-1].split("\t")[10] == "I" * 18 + "#!"


def test_wrong_databases_are_refused(run_map, example_db):
    run_map(b">r\nACGTACGT\n", "--edits", 1, db=example_db).refused(2, "protein")
