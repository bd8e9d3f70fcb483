import gzip
import json
import random
from pathlib import Path

import h5py
import pytest

import gpublast
from helpers import QUERIES, files_in

LEVELS = {0: 0, 2: 6, 10: 15, 20: 22, 25: 27, 30: 33, 35: 37, 40: 40}  # from each score up


def made_up(lengths, letters="ACGT" * 9 + "N"):
    pick = random.Random(0)
    marks = [chr(code) for code in range(33, 127)]
    return [
        (f"r{number} x", "".join(pick.choices(letters, k=length)), "".join(pick.choices(marks, k=length)))
        for number, length in enumerate(lengths)
    ]


READS = made_up([*range(1, 60), 3500, 7, 1023, 8])


def as_fastq(reads):
    return "".join(f"@{title}\n{letters}\n+\n{marks}\n" for title, letters, marks in reads)


def as_kept(reads, coding):
    table = {33 + score: 33 + LEVELS[max(low for low in LEVELS if low <= score)] for score in range(94)}
    return [(title, letters, marks.translate(table if coding == "binned" else {})) for title, letters, marks in reads]


@pytest.mark.parametrize("coding", ["binned", "exact"])
def test_reads_come_back_across_chunks_and_appends(cli, coding):
    flags, kept = ("-", "--out", "db", "--chunk-size", "1K"), as_kept(READS, coding)
    assert cli("formatdb", *flags, "--qualities", coding, stdin=as_fastq(READS[:50]).encode()).code == 0
    assert cli("formatdb", *flags, "--append", stdin=gzip.compress(as_fastq(READS[50:]).encode())).code == 0
    assert cli("get", "db", "--all").out == as_fastq(kept)
    assert cli("get", "db", "r59", "r3").out == as_fastq([kept[59], kept[3]])
    database = gpublast.Database("db")
    assert list(database.reads()) == kept
    assert list(database.reads("r59", start=1020, end=2051)) == [("r59 x", *(each[1019:2051] for each in kept[59][1:]))]
    assert list(database.get("r3")) == [kept[3][:2]]
    assert list(gpublast.format_database(database, out="copy", qualities="binned").reads()) == as_kept(READS, "binned")


def test_wrapped_lines_and_empty_reads(tmp_path):
    text = "@a\r\nACG\r\nt\r\n+a\r\n@@\r\n+I\r\n\r\n@empty\n\n+\n\n@b\nGG\n+\n#~"
    database = gpublast.format_database(text, out=tmp_path / "db", qualities="exact")
    assert list(database.reads()) == [("a", "ACGT", "@@+I"), ("b", "GG", "#~")]


def test_bases_and_binned_qualities_take_little_over_five_bits(cli):
    cli("formatdb", "-", "--out", "db", "--qualities", "binned", stdin=as_fastq(made_up([36] * 5000, "ACGT")).encode())
    sizes = json.loads(cli("info", "db", "--json", "--verify").out)["qualities"]
    with h5py.File(next(Path("db.dna.gpdb").glob("*.h5"))) as file:
        groups = file["chunks/0"], file["chunks/0/checksums"]
        stored = sum(group[name].nbytes for group in groups for name in group if name.startswith(("letters", "qual")))
    assert stored == sizes["bytes"] + sizes["base_bytes"] < 5.2 / 8 * 36 * 5000
    assert f"binned, {sizes['bytes']:,} bytes, 3.01 bits" in cli("info", "db").out


GOOD = as_fastq(READS[:2])


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        (GOOD + "@c\nACGT\n+\nIIIII\n" + GOOD, ["4 letters and 5 qualities", "record 3"]),
        (GOOD + "@c\nACGT\n+\nIII\n" + GOOD, ["4 letters and 3 qualities", "record 3"]),
        (GOOD + "@c\nACGT\n+\nIII\n", ["when the file ends", "record 3"]),
        (GOOD + "@c\nAC.T\n+\nIIII\n", ["'.' is not a base", "record 3"]),
        (GOOD + "@c\nACGT\n+\nI II\n", ["' ' is not a quality", "record 3"]),
        (">a\nACGT\n", ["not FASTQ"]),
    ],
)
def test_bad_reads_are_refused(cli, text, causes):
    Path("reads.fq").write_text(text)
    cli("formatdb", "reads.fq", "--out", "db", "--qualities", "binned").refused(1, "reads.fq", *causes)
    assert files_in(Path()) == ["reads.fq"]


def test_a_truncated_archive_names_the_record(cli, monkeypatch):
    monkeypatch.setattr("gpublast.seqio.streams._PIECE", 4)
    archive = gzip.compress(as_fastq(READS).encode(), 0)
    Path("reads.gz").write_bytes(archive[: archive.index(b"@r40 x") + 20])
    cli("formatdb", "reads.gz", "--out", "db", "--qualities", "exact").refused(
        1, "reads.gz, record 41 (r40) or later: the gz archive is truncated"
    )
    assert files_in(Path()) == ["reads.gz"]


def test_other_refusals(cli):
    Path("reads.fq").write_text(GOOD)
    cli("formatdb", "reads.fq", "--out", "db", "--qualities", "some").refused(1, "binned or exact")
    cli("formatdb", QUERIES, "--out", "db", "--qualities", "exact", "--type", "protein").refused(1, "kept for DNA")
    cli("formatdb", "reads.fq", "--out", "db")
    cli("formatdb", "reads.fq", "--out", "db", "--append", "--qualities", "exact").refused(1, "without --qualities")
    cli("formatdb", "db", "--out", "copy", "--qualities", "exact").refused(1, "db", "no qualities")
    with pytest.raises(gpublast.DatabaseError, match="no qualities"):
        gpublast.Database("db").reads()
    cli("get", "db").refused(1, "ids or --all")
    cli("formatdb", "reads.fq", "--out", "db", "--qualities", "binned")
    cli("formatdb", "reads.fq", "--out", "db", "--append", "--qualities", "exact").refused(1, "with --qualities binned")
    cli("formatdb", "-", "--out", "db", "--append", stdin=b">a\nACGT\n").refused(1, "not FASTQ")


@pytest.mark.parametrize(("coding", "kept"), [("binned", "'BI"), ("exact", "Bah")])
def test_phred_64_is_binned_by_its_own_scale(cli, coding, kept):
    cli("formatdb", "-", "--out", "db", "--qualities", coding, stdin=b"@a\nACG\n+\nBah\n")
    assert cli("get", "db", "a").out == f"@a\nACG\n+\n{kept}\n"
