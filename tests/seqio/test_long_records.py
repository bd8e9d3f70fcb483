"""A long sequence is read in pieces, and an endless line is refused before it fills the memory."""

import gzip
import random
import re
import tracemalloc
from pathlib import Path

import pytest

import gpublast
from gpublast.seqio import fasta, long_records, streams
from gpublast.seqio.blocks import split_blocks
from gpublast.seqio.long_records import Room
from gpublast.seqio.sources import read_records
from helpers import PROTEINS, QUERIES, ROOT, as_fasta

GENES = ROOT / "conf/example/genes.fa"
_draw = random.Random(1)
RECORDS = [
    (f"r{number} a title", "".join(_draw.choices("ACGTNR", [9, 9, 9, 9, 1, 1], k=length)))
    for number, length in enumerate([40, 5000, 3, 2999, 1024, 70])
]
FORMS = {
    "wrapped": as_fasta(RECORDS),
    "on one line": as_fasta(RECORDS, 10_000),
    "gapped on one line": as_fasta([(title, letters.replace("AC", "A-C")) for title, letters in RECORDS], 10_000),
    "with long comments": as_fasta(RECORDS).replace("title\n", f"title\n;{'ACGT' * 300}\n"),
}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_pieces(monkeypatch):
    """Return what makes the readers take a record of a few hundred letters for a long one."""

    def apply():
        monkeypatch.setattr(streams, "_BLOCK", 200)
        monkeypatch.setattr("gpublast.seqio.untidy.heads.HEAD", 200)
        monkeypatch.setattr(fasta, "_LONG_RECORD", 500)
        monkeypatch.setattr(long_records, "_PIECE", 256)

    return apply


@pytest.mark.parametrize("spools", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_the_pieces_add_up(small_pieces, form, spools):
    small_pieces()
    Path("in").write_text(FORMS[form])
    blocks = list(read_records("in", room=Room(spools=spools)))
    assert any(isinstance(block, long_records.SpooledRecord) for block in blocks) == spools
    assert [title.decode() for block in blocks for title in block.titles] == [title for title, _ in RECORDS]
    letters = b"".join(piece for block in blocks for piece in block.pieces())
    assert letters.decode() == "".join(f"{letters}\0" for _, letters in RECORDS)


def test_a_database_stores_the_same_bases_for_ambiguity_codes(small_pieces):
    Path("in").write_text(FORMS["wrapped"])
    whole = gpublast.format_database("in", out="whole", chunk_size=1024)._store
    small_pieces()
    cut = gpublast.format_database("in", out="cut", chunk_size=1024)._store
    end = sum(len(letters) + 1 for _, letters in RECORDS) - 1
    assert cut.bases(0, end).tolist() == whole.bases(0, end).tolist()
    assert cut.manifest.volumes[0].chunks == whole.manifest.volumes[0].chunks


def test_a_range_of_a_long_subject(cli, small_pieces):
    small_pieces()
    Path("in").write_text(FORMS["wrapped"])
    Path("q").write_text(f">q\n{RECORDS[1][1][3100:3400]}\n")
    flags = ["-subject_loc", "3001-4000", "-task", "blastn", "-outfmt", "6 sseqid sstart send slen", "-evalue", 1e-30]
    assert cli("blastn", "-query", "q", "-subject", "in", *flags).out == "r1\t3101\t3400\t5000\n"


@pytest.mark.parametrize(("width", "line"), [(60, 53), (10_000, 4)])
def test_a_fault_in_a_later_piece_names_its_line_and_record(small_pieces, width, line):
    small_pieces()
    Path("in").write_text(as_fasta([RECORDS[0], ("long", RECORDS[1][1][:2950] + "?")], width))
    with pytest.raises(gpublast.InputError, match=rf"line {line} \(in long\): '\?'"):
        list(read_records("in"))


@pytest.mark.parametrize("gap", [1, 250, 500, 501, 1700])
def test_gap_lines_are_filled_in_pieces(small_pieces, gap):
    small_pieces()
    text = f">a\nAC\n>?{gap}\nGT\n>?{gap}\n>b\n>?{gap}\nTT\n"
    Path("in").write_text(text)
    blocks = list(read_records("in"))
    unknown = b"N" * gap
    assert [title for block in blocks for title in block.titles] == [b"a", b"b"]
    assert b"".join(block.letters for block in blocks) == b"AC%bGT%b\0%bTT\0" % (unknown, unknown, unknown)
    Path("in").write_text(f"{text}A?\n")
    with pytest.raises(gpublast.InputError, match=r"line 9 \(in b\)"):
        list(read_records("in"))


@pytest.mark.parametrize(
    "command", [["search", "--max-memory", "256M", "--query"], ["count", "--patterns"]], ids=["search", "count"]
)
def test_a_huge_gap_is_refused_in_little_memory(cli, command):
    Path("in").write_text(">a\nACGT\n>?100000000\nACGT\n")
    tracemalloc.start()
    try:
        cli(*command, "in", "--db", GENES).refused(1, "in", " letters")
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_a_gap_line_starts_no_record_in_a_block(size):
    blocks = list(split_blocks([b">a\nAC\n>?2\nGT\n>?b\nTT\n"], "in", size))
    parser = fasta.Parser("in", keep_empty=True)
    assert sum(block.size for block in blocks) == 2
    assert b"".join(parser.parse_block(block).letters for block in blocks) == b"ACNNGT\0TT\0"


def test_a_long_query_is_refused_with_the_limit_that_it_needs(cli):
    Path("q").write_text(">chr\n" + "ACGT" * 5_000_000)
    done = cli("search", "--query", "q", "--db", GENES, "--max-memory", "256M")
    done.refused(1, "q: chr has 20,000,000 letters", "limit of 256M")
    needed = int(re.search(r"needs a limit of (\d+)M", done.err)[1])
    assert Room.for_queries((needed - 1) << 20).letters < 20_000_000 <= Room.for_queries(needed << 20).letters


def test_a_title_of_ten_megabytes():
    Path("in").write_bytes(b">" + (title := b"word " * 2_000_000) + b"\nMKV\n>b\nMKL\n")
    blocks = list(read_records("in"))
    assert [each for block in blocks for each in block.titles] == [title, b"b"]
    assert b"".join(block.letters for block in blocks) == b"MKV\0MKL\0"


SEARCH = ["search", "--query", QUERIES, "--db", PROTEINS]
ENDLESS = {
    "query": (b">a\n", ["search", "--db", GENES, "--max-memory", "256M", "--query"]),
    "title": (b">a", ["search", "--db", GENES, "--query"]),
    "fastq": (b"@a\n", ["search", "--db", GENES, "--max-memory", "256M", "--query"]),
    "list of sequences": (b"ACGT\nACGTACGT\n" * 9000, ["search", "--query", GENES, "--db"]),
    "database": (b">a\n", ["search", "--query", GENES, "--db"]),
    "ids": (b"", [*SEARCH, "--seqidlist"]),
    "taxid map": (b"", ["formatdb", GENES, "--out", "db", "--parse-seqids", "--taxid-map"]),
    "patterns": (b"", ["count", "--db", GENES, "--patterns"]),
    "reads": (b">a\n", ["map", "--db", GENES, "--edits", 0, "--reads"]),
    "alignment": (b">a\n", ["psiblast", "-db", PROTEINS, "-in_msa"]),
}


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ENDLESS)
def test_an_endless_line_is_refused_in_little_memory(cli, monkeypatch, kind):
    *others, _ = long_records.Room.__init__.__defaults__
    monkeypatch.setattr(long_records.Room.__init__, "__defaults__", (*others, 200_000_000))  # of `longest`
    start, command = ENDLESS[kind]
    Path("in.gz").write_bytes(gzip.compress(start) + gzip.compress(b"A" * (1 << 20)) * 400)
    tracemalloc.start()
    try:
        cli(*command, "in.gz").refused(1, "in.gz", "past the limit of")
        assert tracemalloc.get_traced_memory()[1] < 150 << 20
    finally:
        tracemalloc.stop()
