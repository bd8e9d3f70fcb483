"""BLAST+'s spellings take untidy input as BLAST+ 2.17 does, and are silent where it is. The values are its own."""

import sys
from pathlib import Path

import pytest

from gpublast.formats.fields.titles import tidied_title
from gpublast.seqio.alphabets import DNA, PROTEIN
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile
from helpers import QUERIES, ROOT, read_fasta

LONG = read_fasta(QUERIES)[0][1]
GENE = read_fasta(ROOT / "conf/example/genes.fa")[0][1]


@pytest.mark.parametrize(
    ("body", "alphabet", "as_query", "in_database"),
    [
        ("ACGTACGT\nA?C.X*1E_G;TT\n! TT\n # TT\nu", DNA, "ACGTACGTACGu", "ACGTACGTACGu"),
        ("-ACGT--AC-\n-G", DNA, "ACGTACG", "NACGTNNACNNG"),
        ("ACGT\n>?3\nAC", DNA, "ACGTNNNAC", "ACGTNNNAC"),
        ("MKVLLLAA\nE-X*?.é\n>?2\nw", PROTEIN, "MKVLLLAAEX*XXw", "MKVLLLAAE-X*XXw"),
        ("MKVL\nsome words\n >b", PROTEIN, "MKVLsomewordsb", "MKVLsomewordsb"),
    ],
)
def test_the_letters_that_are_kept(tmp_path, body, alphabet, as_query, in_database):
    (tmp_path / "in").write_text(f"! a comment\n>a\n{body}\n")
    for is_database, letters in ((False, as_query), (True, in_database)):
        (block,) = read_records(BlastFile(tmp_path / "in", alphabet, is_database))
        assert (block.titles, block.letters) == ([b"a"], f"{letters}\0".encode())


@pytest.fixture
def blastp(cli):
    def run(queries, *flags, subjects=f">s\n{LONG}\n"):
        Path("s.fa").write_text(subjects)
        return cli("blastp", "-subject", "s.fa", "-max_hsps", 1, *flags, stdin=queries.encode())

    return run


def test_bare_lines_are_one_query_and_a_title_is_another(blastp):
    assert blastp(f"{LONG[:20]}\n{LONG[20:45]}\n", "-outfmt", "6 qseqid qlen").out == "Query_1\t45\n"
    assert blastp(f"My sequences\n>\n{LONG}\n", "-outfmt", "6 qseqid", "-evalue", 1e-9).out == "Query_2\n"


@pytest.mark.parametrize(("queries", "cause"), [(">a\n?!?!MK\n", "line 2 (in a): '?'"), ("P01013\n", "accession")])
def test_what_blast_refuses_or_looks_up_is_refused(blastp, queries, cause):
    blastp(queries).refused(1, cause)


def test_an_empty_query_is_reported_with_no_hits(blastp):
    done = blastp(f">empty\n>\n{LONG}\n", "-outfmt", "7 qseqid")
    assert "# Query: empty\n# Database: User specified sequence set (Input: s.fa)\n# 0 hits found\n" in done.out
    assert done.out.endswith("Query_2\n# BLAST processed 2 queries\n")
    assert "Query_1 empty: Sequence contains no data" in blastp(f">empty\n>\n{LONG}\n", "-outfmt", 5).out


def test_a_query_that_ends_before_the_range_keeps_its_number(blastp):
    assert blastp(f">a\nMKV\n>\n{LONG}\n", "-query_loc", "20-100", "-outfmt", "6 qseqid").out == "Query_2\n"


def test_an_empty_subject_is_counted(blastp):
    subjects = f">empty\n>s\n{LONG}\n"
    assert "<Hit_accession>Subject_2<" in blastp(LONG, "-outfmt", 5, subjects=subjects).out
    assert f"2 sequences; {len(LONG)} total letters" in blastp(LONG, subjects=subjects).out
    assert blastp(LONG, "-outfmt", 6, subjects=">empty\n")[:2] == (0, "")


def test_makeblastdb_names_an_empty_record_in_its_summary(cli):
    done = cli("makeblastdb", "-dbtype", "prot", "-out", "db", stdin=f">a\n{LONG}\n>b\n>c\n{LONG}\n".encode())
    assert "Ignoring sequence 'lcl|2' as it has no sequence data\nAdding sequences from FASTA; added 2" in done.out
    assert done.err == ""


def test_a_hyphen_in_a_protein_database_matches_nothing(cli):
    subject = f"{LONG[:60]}-{LONG[61:]}"
    cli("makeblastdb", "-dbtype", "prot", "-out", "db", stdin=f">s\n{subject}\n".encode())
    cli("formatdb", "db", "--out", "copy")
    for name in ("db", "copy"):
        assert cli("blastdbcmd", "-db", name, "-entry", "all", "-outfmt", "%s").out == f"{subject}\n"
        done = cli("blastp", "-db", name, "-outfmt", "6 length gapopen slen", "-max_hsps", 1, stdin=LONG.encode())
        assert done.out == f"{len(LONG) + 1}\t2\t{len(LONG)}\n"
    lines = cli("blastp", "-db", "db", "-max_hsps", 1, stdin=LONG.encode()).out.splitlines()
    rows = [line.split() for line in lines if line.startswith("Sbjct")]
    assert (rows[1][1:], rows[-1][-1]) == (["61", f"--{LONG[61:119]}", "119"], str(len(LONG)))


def test_a_hyphen_that_faces_a_gap_counts_as_an_identity(cli):
    cli("makeblastdb", "-dbtype", "prot", "-out", "db", stdin=f">s\n{LONG[:60]}-{LONG[60:]}\n".encode())
    columns = "6 length nident positive btop gaps mismatch"
    done = cli("blastp", "-db", "db", "-outfmt", columns, "-max_hsps", 1, stdin=LONG.encode())
    assert done.out.split() == [str(len(LONG) + 1)] * 4 + ["1", "-1"]


@pytest.mark.parametrize(
    ("text", "taxids"),
    [
        ("KAB12345.2 7\nloc.2 8\nS3 9\ns4  10\ns5\t11\t\ns6 1 2\n", "7 0 0 0 11 0"),
        ("kab12345 7\nloc 8\nlcl|s3 9\n s4 10\r\ns5,11\n#s6 4\n", "7 8 9 10 0 0"),
        ("KAB12345.1 7\nKAB12345.2 8\ns4 +5\ns5 007\ns6\t\n", "8 0 0 5 7 0"),
        ("nobody 4\n", "0 0 0 0 0 0"),
    ],
)
def test_a_taxid_map(cli, text, taxids):
    Path("map").write_text(text)
    records = "".join(f">{name}\n{LONG}\n" for name in ("KAB12345.1", "loc.1", "s3", "s4", "s5", "s6"))
    done = cli(
        "makeblastdb", "-dbtype", "prot", "-out", "db", "-parse_seqids", "-taxid_map", "map", stdin=records.encode()
    )
    assert (done.code, bool(done.err)) == (0, "nobody" in text)
    assert cli("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%T").out.split() == taxids.split()


@pytest.mark.parametrize(
    ("title", "listed", "shown"),
    [
        ("MAG TPA_asm: terminase ( large ) ;; partial ", "MAG TPA_asm: terminase (large);; partial", None),
        ("MULTISPECIES: kinase , putative. [Bacillus]", "MULTISPECIES: kinase, putative [Bacillus]", None),
        ("a,,b &amp; c, , d.", "a, b & c, d", "a, b & c, d"),
    ],
)
def test_a_title_keeps_its_status_only_in_the_list_of_subjects(title, listed, shown):
    assert tidied_title(title, True, None) == listed
    assert tidied_title(title, True, "") == (shown or listed.partition(": ")[2])


def test_a_parsed_title_keeps_its_last_space(cli):
    cli("makeblastdb", "-dbtype", "prot", "-out", "db", "-parse_seqids", stdin=f">t1 partial \n{LONG}\n".encode())
    assert cli("blastp", "-db", "db", "-outfmt", "6 stitle", "-max_hsps", 1, stdin=LONG.encode()).out == "partial \n"


@pytest.mark.parametrize(
    "queries", [f">a\n{LONG}\n" * 2, ">a\nMK\n", f">dna\n{GENE}\n", f">a\n>b\n{LONG}\n"], ids=range(4)
)
def test_only_a_terminal_is_told_what_blast_does_not_say(blastp, monkeypatch, queries):
    assert blastp(queries, "-outfmt", 6, "-show_gis")[::2] == (0, "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "warning" in blastp(queries, "-outfmt", 6, "-show_gis").err


@pytest.mark.parametrize("queries", ["", ">a\nXXXXXXXX\n", f">a\n{LONG}?\n"], ids=["none", "unknown", "stray"])
def test_a_pipeline_is_told_what_blast_would_tell_it(blastp, queries):
    assert "warning" in blastp(queries).err
