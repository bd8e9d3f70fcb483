"""count, locate and text databases, end to end against brute force."""

import gzip
import json
import os
import random
from pathlib import Path

import pytest

import gpublast
from gpublast.seqio import patterns as reading
from gpublast.tools.exact import locating
from helpers import QUERIES, as_fasta, files_in

LETTERS = {"dna": b"ACGT" * 9 + b"N", "protein": b"AAALLLKMWX*U", "text": b"\0\0\0aaA\xff\xff\r\n>@# \t"}
COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
DNA = {"one": "ACAAGATGCACAATGTCCCA", "two": "GAATTCNAAAA"}


def make_case(kind):
    rng = random.Random(kind)
    records = {f"r{n}": bytes(rng.choices(LETTERS[kind], k=size)) for n, size in enumerate([1, 700, 2500, 2, 90])}
    if kind == "text":
        records["all"] = bytes(range(256))
    joined = b"".join(records.values())
    starts = [*rng.sample(range(len(joined)), 150), 0, 699, 700, 3200]
    patterns = [joined[start : start + rng.choice([1, 2, 3, 5, 8, 40])] for start in starts]
    return records, [*patterns, *records.values(), joined + b"A", b"A?A", b"\xfe"]


def brute_force(kind, records, pattern, both_strands=False):
    if not pattern or (kind == "dna" and pattern.strip(b"ACGT")):
        return []
    strands = {"+": pattern} | ({"-": pattern.translate(COMPLEMENT)[::-1]} if both_strands else {})
    places = []
    for name, letters in records.items():
        found = []
        for strand, wanted in strands.items():
            start = -1
            while (start := letters.find(wanted, start + 1)) >= 0:
                found.append((name, start, start + len(wanted), strand))
        places += sorted(found)
    return places


@pytest.fixture(scope="module")
def dna(tmp_path_factory):
    return gpublast.format_database(DNA, out=tmp_path_factory.mktemp("fm") / "dna", index="fm").name


@pytest.mark.thorough
@pytest.mark.parametrize("compact", [[], ["--compact"]], ids=["plain", "compact"])
@pytest.mark.parametrize("kind", LETTERS)
def test_same_as_brute_force(cli, monkeypatch, kind, compact):
    monkeypatch.setattr(reading, "_BLOCK", 500)
    monkeypatch.setattr(locating, "_UNIT_PLACES", 3000)
    records, patterns = make_case(kind)
    for name, letters in records.items():
        Path(name).write_bytes(letters if kind == "text" else b">%b title\n%b\n" % (name.encode(), letters))
    flags = "--type", kind, "--index", "fm", "--chunk-size", "1K", *compact
    assert cli("formatdb", *records, "--out", "db", *flags).code == 0
    lines = [pattern for pattern in patterns if b"\n" not in pattern]
    for both in (False, True) if kind == "dna" else (False,):
        expected = {pattern: brute_force(kind, records, pattern, both) for pattern in [*patterns, b""]}
        found = gpublast.locate([*expected], "db", both_strands=both, limit=10**30)
        assert [(os.fsencode(one.pattern), one.count, one.places) for one in found] == [
            (pattern, len(places), places) for pattern, places in expected.items()
        ]
        for threads in (1, 3):
            flags = "--db", "db", "--patterns", "-", "--threads", threads, *["--both-strands"] * both
            counts = cli("count", *flags, stdin=b"\n".join(lines)).out
            assert os.fsencode(counts) == b"".join(b"%b\t%d\n" % (line, len(expected[line])) for line in lines)
            bed = cli("locate", *flags, "--limit", 9999, stdin=b"\n".join(lines)).out
            assert bed.splitlines() == [
                f"{name}\t{start}\t{end}\t{bed_name(line, number)}\t0\t{strand}"
                for number, line in enumerate(lines, 1)
                for name, start, end, strand in expected[line]
            ]


def bed_name(pattern, number):
    return pattern.decode() if len(pattern) < 256 and all(32 < c < 127 for c in pattern) else f"Pattern_{number}"


WORDS = ["ATG", "CA", "GAATTC", "TTTTT"] * 5
LINES = "".join(f"{word}\n" for word in WORDS)
FASTA = as_fasta([(f"p{n} x", word) for n, word in enumerate(WORDS)])
FASTQ = "".join(f"@p{n} x\n{word}\n+\n{'@' * len(word)}\n" for n, word in enumerate(WORDS))
FORMS = {
    "lines": LINES.encode(),
    "no last break": LINES.strip().encode(),
    "windows": LINES.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "gzip": gzip.compress(LINES.encode(), mtime=0),
    "untidy lines": ("# probes\n\n" + LINES.replace("\n", " \t\n\n").replace("GAA", "\xa0GAA ")).encode(),
    "fasta": FASTA.encode(),
    "fasta that turns untidy": (FASTA[:90] + FASTA[90:].replace("GAA", "1 GAA\n")).encode(),
    "fasta after a comment": ("; note\n" + FASTA.replace(">", "> ")).encode(),
    "fastq": FASTQ.encode(),
    "fastq that turns untidy": FASTQ.replace("@p14", "\n@p14").encode(),
}


@pytest.mark.parametrize("block", [50, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_patterns_in_every_form(cli, monkeypatch, dna, form, block):
    monkeypatch.setattr(reading, "_BLOCK", block)
    flags = "--db", dna, "--patterns", "-"
    assert cli("count", *flags, stdin=FORMS[form]).out == "ATG\t2\nCA\t4\nGAATTC\t1\nTTTTT\t0\n" * 5
    last = cli("locate", *flags, stdin=FORMS[form]).out.splitlines()[-1]
    assert last == f"two\t0\t6\t{'p18' if form.startswith('fast') else 'GAATTC'}\t0\t+"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINES + "name\tACGT\n", "line 21: several columns"),
        (LINES + ">name\nACGT\n", "line 1: 'ATG' lies above the first header"),
        (FASTA + ">bad\nAC?\n", "line 42 (in bad): '?'"),
        (FASTQ + "@bad\nAC\n+\nIII\n" + FASTQ, "record 21 (bad): it has 2 letters and 3 qualities"),
        ("%PDF-1.4\n", "a PDF file"),
    ],
    ids=range(5),
)
def test_bad_patterns_name_their_line(cli, monkeypatch, dna, text, cause):
    monkeypatch.setattr(reading, "_BLOCK", 50)
    cli("count", "--db", dna, "--patterns", "-", "--out", "out", stdin=text.encode()).refused(1, cause)
    assert not os.listdir()


def test_patterns_that_cannot_match(cli, dna):
    done = cli("count", "--db", dna, "--patterns", "-", stdin=b">a\n\n>b\naug\n>c\n>d\nCNA\n>e\n")
    assert done.out == "\t0\naug\t2\n\t0\nCNA\t0\n\t0\n"
    assert "first 'N' in pattern 4" in done.err
    for command in ("count", "locate"):
        done = cli(command, "--db", dna, "--patterns", "-")
        assert (done.code, done.out) == (0, "")
        assert "no patterns" in done.err
    assert cli("locate", "--db", dna, "--patterns", "-", stdin=b"GGG\n") == (0, "", "")


def test_a_palindrome_counts_on_each_strand_and_the_limit_covers_both(cli, dna):
    assert list(gpublast.count(["GAATTC"], dna, both_strands=True)) == [("GAATTC", 2)]
    done = cli("locate", "--db", dna, "--patterns", "-", "--both-strands", "--limit", 2, stdin=b"GAATTC\nAT\n")
    assert [line.split("\t")[3] for line in done.out.splitlines()] == ["GAATTC", "GAATTC", "AT", "AT"]
    assert "AT occurs 6 times, past the limit of 2" in done.err
    assert "for 1 pattern;" in done.err


def test_databases_and_patterns_in_memory():
    (found,) = gpublast.locate({"start codon": "ATG"}, [DNA["one"]])
    assert found == gpublast.Occurrences("start", "ATG", 2, [("Subject_1", 5, 8, "+"), ("Subject_1", 12, 15, "+")])
    assert list(gpublast.count("ATG\nCCC\n", DNA, backend="emulated")) == [("ATG", 2), ("CCC", 1)]


@pytest.mark.parametrize("kind", LETTERS)
def test_a_database_with_no_index_gets_one_for_the_run(cli, tmp_path, kind):
    records, patterns = make_case(kind)
    texts = records if kind == "text" else {name: letters.decode() for name, letters in records.items()}
    database = gpublast.format_database(texts, out="db", type=kind, chunk_size="1K")
    files = files_in(tmp_path)
    expected = [brute_force(kind, records, pattern) for pattern in patterns]
    assert [each.places for each in gpublast.locate(patterns, "db")] == expected
    assert [count for _, count in gpublast.count(patterns, database)] == list(map(len, expected))
    assert files_in(tmp_path) == files


def test_two_databases_of_one_name_are_not_guessed_between(cli):
    for kind in ("dna", "protein"):
        gpublast.format_database(DNA, out="db", type=kind)
    cli("count", "--db", "db", "--patterns", "-").refused(1, "db.protein.gpdb or db.dna.gpdb")


@pytest.mark.parametrize(
    "text",
    [
        "sequence\nACAAGATG\nGAATTC\n",
        "Probes of March\n\nACAAGATG\nGAATTC\nTotal\n",
        "5'-ACAAGATG-3'\n5\u2032 GAATTC 3\u2032\n",
        "name,sequence\nprobe one,ACAAGATG\nEcoRI,GAATTC\n",
        "ACAAGATG\t12\nGAATTC\t7\n",
        '"ACAAGATG"\n"GAATTC"\n',
        "My probes\n>a\nACAAGATG\n>b\nGAATTC\n",
    ],
    ids=["label", "title and total", "ends", "table", "counts", "quotes", "fasta under a title"],
)
def test_patterns_from_a_spreadsheet(cli, dna, text):
    assert cli("count", "--db", dna, "--patterns", "-", stdin=text.encode()).out == "ACAAGATG\t1\nGAATTC\t1\n"


@pytest.mark.parametrize("command", ["count", "locate"])
def test_a_degenerate_primer_is_not_said_to_have_no_site(cli, dna, command):
    done = cli(command, "--db", dna, "--patterns", "-", stdin=b"ACAAGATG\nGARTTC\n")
    done.refused(1, "pattern 2, GARTTC", "gpublast map")


@pytest.mark.parametrize("command", ["count", "locate"])
def test_patterns_of_the_other_alphabet_are_not_said_to_be_absent(cli, dna, command):
    cli(command, "--db", dna, "--patterns", QUERIES).refused(1, "looks like protein, but the database is DNA")
    done = cli(command, "--db", QUERIES, "--patterns", "-", stdin=b"ACGTTGCAAGGCTTAGCCAT\n")
    done.refused(1, "looks like DNA, but the database is protein")


def test_the_warning_for_n_names_the_command_that_lets_it_match(cli, dna):
    done = cli("count", "--db", dna, "--patterns", "-", stdin=b"GANTTC\n")
    assert done.out == "GANTTC\t0\n"
    assert "use 'gpublast map --mismatches 0 --all'" in done.err


def test_refusals(cli, dna):
    for command in ("count", "locate"):
        flags = command, "--patterns", QUERIES, "--db"
        cli(*flags, "absent").refused(2, "--out absent --index fm")
        cli(*flags, QUERIES, "--both-strands").refused(1, "--both-strands needs a DNA database")
        cli(*flags, dna, "--threads", 0).refused(1, "--threads")
        cli(command, "--db", dna, "--patterns", "absent").refused(1, "absent: No such file")
    cli("locate", "--db", dna, "--patterns", "-", "--limit", 0).refused(1, "--limit")
    cli("count", "--db", dna, "--patterns", "-", "--backend", "cpu", "--devices", 0).refused(1, "--devices")


def test_both_indexes_in_blasts_spelling(cli):
    flags = "-in", QUERIES, "-dbtype", "prot", "-out", "db", "--compact", "--threads", 2
    cli("makeblastdb", *flags).refused(1, "--compact")
    assert cli("makeblastdb", *flags, "--index", "fm", "--index=qgram").err == ""
    indexes = json.loads(cli("info", "db", "--json").out)["indexes"]
    assert indexes["fm"]["compact"]
    assert min(indexes["fm"]["bytes"], indexes["qgram"]["bytes"]) > 0


def test_a_text_database_keeps_every_byte(cli):
    texts = {"a/x": gzip.compress(b"x"), "b/x": b"\0\r\n" * 900, "b/y z": bytes(range(256)), "b/empty": b""}
    for name, text in texts.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text)
    done = cli("formatdb", *texts, "-", "--type", "text", "--out", "db", "--chunk-size", "1K", stdin=b"\0")
    assert "b/empty: skipped" in done.err
    assert os.fsencode(cli("get", "db", "a/x", "b/x", "y_z", "stdin").out) == b"".join(texts.values()) + b"\0"
    assert cli("get", "db", "y_z", "--range", "66-68").out == "ABC"
    cli("search", "--db", "db", "--query", QUERIES).refused(2, "a text database")
    cli("screen", "--db", "db", "--query", QUERIES, "--word-size", 4).refused(2, "a text database")
    assert cli("count", "--db", "db", "--patterns", "-", stdin=b"ABC\n").out == "ABC\t1\n"
    cli("formatdb", "b/empty", "--type", "text", "--out", "db").refused(1, "no text")
    cli("formatdb", "b/x", "--type", "text", "--out", "db", "--index", "qgram").refused(1, "--index fm")


def test_a_texts_patterns_are_raw_lines(cli):
    gpublast.format_database({"mail": ">a\r\n>a @b"}, out="db", type="text", index="fm")
    flags = "count", "--db", "db", "--patterns", "-"
    assert cli(*flags, stdin=gzip.compress(b">a\n\n @b\n>A")) == (0, ">a\t2\n\t0\n @b\t1\n>A\t0\n", "")
    assert cli(*flags, stdin=b">a\r\n>a\n").out == ">a\r\t1\n>a\t2\n"
    for encoding in ("ascii", "utf-8-sig", "utf-16"):
        assert cli(*flags, stdin=">a\r\n@b\r\n".encode(encoding)) == (0, ">a\t2\n@b\t1\n", "")
