import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import subprocess
import tarfile
import threading
import zipfile
from pathlib import Path

import pytest
from xopen import xopen

from gpublast.db.lists import read_taxids
from gpublast.seqio import streams
from gpublast.seqio.records import decode_line
from helpers import EXPECTED, GPUBLAST, PROTEINS, QUERIES, as_fasta, files_in, read_fasta

RECORDS = read_fasta(QUERIES)[:3]
CLEAN = as_fasta(RECORDS)
PROTEIN = RECORDS[1][1]
DNA = "ACGTTGCAAGGCTTAACCGGATCGATTACAGGCAT" * 3
FASTQ = "".join(f"@{title}\n{letters}\n+\n{'@' * len(letters)}\n" for title, letters in RECORDS)


def in_letters(change):
    return re.sub(r"(?m)^[^>\n].*", lambda line: change(line[0]), CLEAN)


def zstd(data):
    packed = io.BytesIO()
    with xopen(packed, "wb", format="zst", threads=0) as file:
        file.write(data)
    return packed.getvalue()


COMPRESSORS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstd}
SAME_AS_CLEAN = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + CLEAN,
    "joined files with marks": CLEAN.replace(">", "\ufeff>"),
    "utf-16 from windows": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\n"),
    "comments": "; first\n" + CLEAN.replace("SV=1\n", "SV=1\n; a note, with > in it\n"),
    "comments after !": "! first\n" + CLEAN.replace("SV=1\n", "SV=1\n! a note\n"),
    "genbank blocks": re.sub("(?m)^(>.*\n)([^>]*)", r"\1ORIGIN\n\2//\n", CLEAN),
    "space after >": CLEAN.replace(">", "> "),
    "indented": re.sub("(?m)^", "  ", CLEAN),
    "no final newline": CLEAN.rstrip(),
    "one line each": as_fasta(RECORDS, 10_000),
    "one letter a line": as_fasta(RECORDS, 1),
    "lower case": in_letters(str.lower),
    "numbers and spaces": in_letters(lambda line: f"  61 {line[:10]} {line[10:]}\t120"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").replace(">", ">\u00a0"),
    "no-break spaces in latin-1": CLEAN.replace(" ", "\u00a0").encode("latin-1"),
    "narrow and wide spaces": CLEAN.replace(" ", "\u202f").replace(">", "\u3000>"),
    "hard spaces among letters": in_letters(lambda line: f"{line[:5]}\u00a0\u2009\u200b{line[5:]}"),
    "fastq": FASTQ,
    "fastq with crlf and no final newline": FASTQ.replace("\n", "\r\n").rstrip(),
    "fastq in gz": gzip.compress(FASTQ.encode()),
    "zst from pzstd": b"\x50\x2a\x4d\x18\x04\0\0\0size" + zstd(CLEAN.encode()),
    "fastq with blank and indented lines": FASTQ.replace("\n", "\n\n  "),
    "utf-16 big-endian with no mark": CLEAN.encode("utf-16-be"),
    "utf-16 in gz": gzip.compress(CLEAN.encode("utf-16")),
    **{kind: pack(CLEAN.encode()) for kind, pack in COMPRESSORS.items()},
    **{f"{kind} in parts": pack(CLEAN[:99].encode()) + pack(CLEAN[99:].encode()) for kind, pack in COMPRESSORS.items()},
}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def save(content, name="in.txt"):
    Path(name).write_bytes(as_bytes(content))
    return name


@pytest.fixture
def search(cli, example_db):
    return lambda content, *flags: cli("search", "--db", example_db, "--query", save(content), *flags)


@pytest.fixture(scope="module")
def clean_table():
    """BLAST+'s rows for the clean file."""
    ids = tuple(title.split()[0] for title, _ in RECORDS)
    return "".join(row for row in (EXPECTED / "example-table.txt").read_text().splitlines(True) if row.startswith(ids))


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_as_queries(search, clean_table, form):
    assert search(SAME_AS_CLEAN[form]) == (0, clean_table, "")


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_as_a_database_from_standard_input(cli, form):
    done = cli("formatdb", "-", "--out", "db", stdin=as_bytes(SAME_AS_CLEAN[form]))
    assert (done.code, "warning" in done.err) == (0, False)
    assert cli("get", "db", *(title.split()[0] for title, _ in RECORDS)).out == as_fasta(RECORDS, 80)


@pytest.mark.parametrize("form", ["crlf", "utf-16 from windows", "comments", "no-break spaces", "fastq", "gz"])
@pytest.mark.parametrize("block", [7, 64])
def test_wherever_a_block_of_the_file_ends(search, clean_table, monkeypatch, form, block):
    monkeypatch.setattr(streams, "_BLOCK", block)
    assert search(SAME_AS_CLEAN[form]) == (0, clean_table, "")


def test_a_compressed_pipe(example_db, clean_table):
    command = [*GPUBLAST, "blastp", "-db", example_db, "-outfmt", "6"]
    done = subprocess.run(command, input=SAME_AS_CLEAN["xz"], capture_output=True, check=True)
    assert done.stdout.decode() == clean_table


def test_a_named_pipe_as_the_database(cli, clean_table):
    os.mkfifo("pipe")
    threading.Thread(target=save, args=(gzip.compress(PROTEINS.read_bytes()), "pipe"), daemon=True).start()
    assert cli("search", "--db", "pipe", "--query", save(CLEAN)) == (0, clean_table, "")


def test_alignment_gaps_are_dropped_with_one_warning(search, clean_table):
    code, out, err = search(in_letters(lambda line: f"--{line[:7]}..{line[7:]}-"))
    assert (code, out) == (0, clean_table)
    assert re.fullmatch(r"gpublast: warning: in.txt: dropped the alignment gaps.*\n", err)


def test_rare_letters_are_kept(cli):
    cli("formatdb", save(">a\nMKBZJXUO*wbzjxuo\n"), "--out", "db")
    assert cli("get", "db", "a").out == ">a\nMKBZJXUO*WBZJXUO\n"


def test_a_bare_sequence_is_query_1(search):
    assert search(PROTEIN).out == search(f">Query_1\n{PROTEIN}\n").out != ""


def test_a_record_with_no_letters_is_skipped_and_named(search, clean_table):
    code, out, err = search(f">first one\n\n{CLEAN}>last")
    assert (code, out) == (0, clean_table)
    assert re.findall(r"in.txt: skipped (\w+), which has no letters", err) == ["first", "last"]


def test_many_empty_records_do_not_flood_the_log(search):
    err = search(">empty\n" * 500 + CLEAN).err
    assert "skipped 500 records" in err
    assert len(err.splitlines()) < 15


@pytest.mark.parametrize("content", ["", "\n\n", "\ufeff", gzip.compress(b"", mtime=0)])
@pytest.mark.parametrize("outfmt", [0, 6, 7])
def test_an_empty_query_file(search, content, outfmt):
    assert search(content, "--outfmt", outfmt) == (0, "", "gpublast: warning: in.txt: no queries\n")


def test_an_empty_file_makes_no_database(cli, tmp_path):
    cli("formatdb", save(""), "--out", "db").refused(1, "in.txt: no sequences")
    assert files_in(tmp_path) == ["in.txt"]


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("gi|1|ref|NP_1.2| pipes", "ascii"),
        ("x" * 300 + " long", "ascii"),
        ("protéine Müller", "latin-1"),
        ("β-globine 血红蛋白", "utf-8"),
        ("first one\x01second one", "ascii"),
    ],
)
def test_ids_and_titles_are_kept_whole(cli, title, encoding):
    name, text = title.split()[0], f">{title}\n{PROTEIN}\n"
    cli("formatdb", save(text.encode(encoding)), "--out", "db")
    assert cli("get", "db", name).out.startswith(f">{title}\n")
    done = cli("search", "--db", "db", "--query", "in.txt", "--max-hsps", 1, "--outfmt", "7 qseqid sseqid stitle")
    shown = title.replace("\x01", " ")
    assert f"# Query: {shown}\n" in done.out
    assert f"\n{name}\t{name}\t{shown}\n" in done.out


def test_each_title_has_its_own_encoding(cli):
    cli("formatdb", save(">a Müller\nMKV\n".encode("latin-1") + ">b β\nMKL\n".encode()), "--out", "db")
    assert cli("get", "db", "--all").out == ">a Müller\nMKV\n>b β\nMKL\n"


def test_a_line_of_only_a_byte_order_mark_gives_no_warning(caplog):
    assert decode_line("\ufeff".encode()) == ""
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "note\ttaxid\tplace\n\t9606\tZürich\n",
        "note\ttaxid\tcount\n\t9606\t2\n",
        "note\ttaxid\n\t9606\n",
        "\ttaxid\n1\t9606\n",
        "\ttax id\tcount\n1\t9606\t2\n",
    ],
)
def test_an_empty_first_cell_does_not_shift_the_columns_of_a_list(tmp_path, text):
    (tmp_path / "list").write_text(text, "utf-8")
    assert read_taxids(tmp_path / "list") == [9606]


@pytest.mark.parametrize("form", ["crlf", "no-break spaces", "xz"])
def test_a_file_is_not_told_by_its_name(cli, example_db, clean_table, form):
    assert cli("search", "--db", example_db, "--query", save(SAME_AS_CLEAN[form], "in.gz")) == (0, clean_table, "")


def test_repeated_ids_are_kept_with_one_warning(cli, search, clean_table):
    code, out, err = search(CLEAN * 3)
    assert (code, out, err.count("repeated")) == (0, clean_table * 3, 1)
    assert cli("formatdb", save(">a\nMKV\n>b\nMKL\n>a again\nMKW\n"), "--out", "db").err.count("such as 'a'") == 1
    assert cli("get", "db", "a").out == ">a\nMKV\n>a again\nMKW\n"


def test_a_peptide_of_acgt_is_protein_once_that_is_said(cli):
    cli("formatdb", save(f">p\n{DNA}\n"), "--out", "db", "--type", "protein")
    assert cli("blastp", "-db", "db", "-query", "in.txt", "-outfmt", "6 length", "-max_hsps", 1).out == f"{len(DNA)}\n"


def test_dna_where_protein_is_expected_gets_one_warning(cli, search):
    code, _, err = search(f">a\n{DNA}\n>b\n{DNA}\n", "--program", "blastp")
    assert code == 0
    assert re.fullmatch(r"gpublast: warning: in.txt: .*DNA.*blastx.*\n", err)
    done = cli("makeblastdb", "-in", "in.txt", "-dbtype", "prot")
    assert (done.code, done.err) == (0, "")
    assert "a looks like DNA" in cli("formatdb", "in.txt", "--out", "db", "--type", "protein").err


def test_odd_records_never_stop_a_batch(search, clean_table):
    code, out, err = search(f">unknown\nXXXXXXXX\n>stop\n*\n>one\nM\n{CLEAN}")
    assert code == 0
    assert out.endswith(clean_table)
    assert "unknown cannot have hits" in err


def test_protein_where_dna_is_expected_is_an_error(cli, tmp_path):
    cli("formatdb", save(CLEAN), "--type", "dna", "--out", "db").refused(1, "in.txt", "protein", "blastp")
    cli("formatdb", save(DNA, "dna.txt"), "in.txt", "--out", "db").refused(1, "in.txt", "protein")
    assert files_in(tmp_path) == ["dna.txt", "in.txt"]


def test_paths_with_spaces_and_accents(cli, clean_table):
    os.mkdir("mes données")
    proteins, out = save(PROTEINS.read_bytes(), "mes données/protéines 1.fa"), "mes données/résultat 1"
    assert cli("makeblastdb", "-in", proteins, "-dbtype", "prot").code == 0
    os.remove(proteins)
    cli("blastp", "-db", proteins, "-query", save(CLEAN, "ma requête.fa"), "-outfmt", 6, "-out", out)
    assert Path(out).read_text() == clean_table


def zipped():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("word/document.xml", CLEAN)
    return data.getvalue()


def tarred():
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        archive.add(QUERIES, "queries.fa")
    return data.getvalue()


UNREADABLE = {
    **{f"cut {kind}": (SAME_AS_CLEAN[kind][:-20], f"the {kind} archive is truncated") for kind in COMPRESSORS},
    "wrong gz checksum": (SAME_AS_CLEAN["gz"][:-8] + bytes(8), "archive is damaged"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
    "cut fastq": (FASTQ[:-20], "qualities when the file ends"),
    "long qualities": ("@a\nMKV\n+\nIIII\n", "record 1 (a): it has 3 letters and 4 qualities"),
    "docx": (zipped(), "word-processor"),
    "doc": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "word-processor"),
    "rtf": ("{\\rtf1\\ansi " + CLEAN, "word-processor"),
    "genbank": ("LOCUS       NP_000509    147 aa    linear\nORIGIN\n  1 mvhltpeeks\n//\n", "GenBank"),
    "uniprot": ("ID   HBB_HUMAN     Reviewed;   147 AA.\n", "UniProt"),
    "asn.1": ('Seq-entry ::= seq {\n id { local str "a" },\n inst { seq-data ncbieaa "MKVLAAGGHH" }\n}\n', "ASN.1"),
    "web page": ("<!DOCTYPE html>\n<html>Not found</html>", "web page"),
    "tar": (tarred(), "tar archive"),
    "binary": (bytes(range(256)), "binary"),
    "stray character": (">a\nMKV\n\n>b x\nMKV\nMK!V\n", "line 6 (in b): '!'"),
    "joined with no newline": (">a\nMKV>b\nMKV\n", "a header must start its line"),
}


def test_a_title_with_mustard_is_not_taken_for_a_tar_archive(cli):
    assert cli("formatdb", "-", "--out", "db", stdin=b">a".ljust(256) + b"mustard\nMKV\n").code == 0


@pytest.mark.parametrize("form", UNREADABLE)
def test_an_unreadable_file_is_named_and_leaves_nothing(cli, search, tmp_path, form):
    content, cause = UNREADABLE[form]
    search(content, "--out", "hits").refused(1, "in.txt", cause)
    cli("formatdb", "in.txt", "--out", "db").refused(1, "in.txt", cause)
    assert files_in(tmp_path) == ["in.txt"]


def test_line_numbers_hold_across_blocks(search, monkeypatch):
    monkeypatch.setattr(streams, "_BLOCK", 50)
    search(CLEAN + ">bad\nMK?\n").refused(1, f"line {len(CLEAN.splitlines()) + 2} (in bad)")


@pytest.mark.parametrize("lines", [1, 200])
def test_one_ctrl_d_ends_what_is_typed_at_a_terminal(lines):
    typed = b">one\n" + (b"MKV" * 20 + b"\n") * lines
    keys, terminal = os.openpty()
    with open(keys, "wb") as keyboard, open(terminal, "rb") as file:

        def type_in():
            keyboard.write(typed + b"\x04" + b"for the shell\n" + b"\x04" * 9)
            keyboard.flush()

        typist = threading.Thread(target=type_in)
        typist.start()
        assert b"".join(streams.unpack(file, "terminal")) == typed
        typist.join()
