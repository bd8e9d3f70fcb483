"""makeblastdb's input in ASN.1. test_writing.py compares the files that it makes of it with BLAST+'s."""

import gzip
from pathlib import Path

import pytest

import gpublast
from gpublast.asn1 import binary, stepwise, text
from gpublast.db.build import seq_entries
from gpublast.seqio import streams
from gpublast.seqio.alphabets import DNA, PROTEIN
from gpublast.seqio.long_records import Room
from helpers import DATA

RAW = 'repr raw, mol dna, length 4, seq-data iupacna "ACGT"'
DELTA = "repr delta, mol dna, length 4, ext delta { literal { length 2, seq-data ncbi2na '10'H }, %s }"


def bioseq(instance=RAW, name="a", descriptors=""):
    return f'{{ id {{ local str "{name}" }}, descr {{ {descriptors} }}, inst {{ {instance} }} }}\n'


def make(cli, content, notation="txt"):
    flags = "-input_type", f"asn1_{notation}", "-dbtype", "nucl", "-out", "db", "-title", "t"
    return cli("makeblastdb", *flags, stdin=content if isinstance(content, bytes) else content.encode())


def read(name, alphabet, letters=1 << 20):
    path = DATA / "written" / name
    blocks = seq_entries.read_seq_entries(path, name.endswith("b"), alphabet, Room(letters, spools=True), id)
    parts = [(b"".join(each.records.pieces()), b"".join(each.headers)) for each in blocks]
    return [b"".join(column) for column in zip(*parts, strict=True)]


@pytest.mark.parametrize("name", ["entries.asn", "entries.asnb"])
@pytest.mark.parametrize("alphabet", [DNA, PROTEIN], ids=str)
def test_small_blocks_and_spooled_sequences_give_the_same(monkeypatch, name, alphabet):
    whole = read("entries.asn", alphabet)
    monkeypatch.setattr(streams, "_BLOCK", 7)
    monkeypatch.setattr(seq_entries, "_BLOCK", 4)
    assert read(name, alphabet, 9) == whole


def test_records_come_before_the_file_is_read(monkeypatch):
    def blocks(_):
        yield (DATA / "written/entries.asnb").read_bytes()[:-100]
        pytest.fail("it read on")

    monkeypatch.setattr(streams, "read_bytes", blocks)
    assert next(seq_entries.read_seq_entries(Path("any"), True, DNA, Room(50), id)).headers


def test_every_object_of_a_compressed_stream_is_read(cli):
    gapped = bioseq(DELTA % 'loc null NULL, literal { length 2, seq-data iupacna "T-" }', "c")
    objects = (
        f"Seq-entry ::= seq {bioseq()} Bioseq-set ::= {{ seq-set {{ seq {bioseq(name='b')} }} }} Bioseq ::= {gapped}"
    )
    assert make(cli, gzip.compress(objects.encode())).code == 0
    assert list(gpublast.Database("db").get("a", "b", "c")) == [("a", "ACGT"), ("b", "ACGT"), ("c", "ACNTN")]


def test_a_title_with_a_long_run_of_spaces_is_tidied_at_once(cli):
    title = f'title "a{" " * 1_000_000}b , c"'
    assert make(cli, f"Bioseq ::= {bioseq(descriptors=title)}").code == 0
    assert cli("blastdbcmd", "-db", "db", "-entry", "a", "-outfmt", "%t").out == "a b, c\n"


def test_binary_may_have_definite_sizes(cli):
    entry = binary.encode("Seq-entry", text.parse(f"Seq-entry ::= seq {bioseq(RAW.replace('dna', '1'))}")[1])
    content = b"\xa7%c\x30%c%b" % (len(entry) + 2, len(entry), entry)
    assert make(cli, b"\x30%c%b" % (len(content), content), "bin").code == 0
    assert list(gpublast.Database("db").get("a")) == [("a", "ACGT")]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (f"seq {bioseq()}"[:-9], "ends too soon"),
        (f"seq {bioseq(RAW.replace('4', '5'))}", "fewer letters than its length of 5"),
        (f"seq {bioseq(RAW.replace('4', '3000000000'))}", "past the limit of 2,147,483,647"),
        (f"seq {bioseq(RAW.replace('4', 'four'))}", "the type INTEGER"),
        (f"seq {bioseq(RAW.replace('length 4,', ''))}", "lacks its length"),
        (f"seq {bioseq(RAW.replace('iupacna', 'ncbieaa'))}", "DNA cannot be read from ncbieaa"),
        (f"seq {bioseq(DELTA % 'loc whole gi 5')}", "in another record"),
        (f"seq {bioseq(DELTA % 'literal { length 2000000000 }')}", "do not fit its length"),
        (f"seq {bioseq(name='')}", "no id"),
        (f"seq {bioseq(descriptors='colour 1')}", "colour is no part of a Seqdesc"),
        (f'seq {{ id {{ pdb {{ mol "1ABC", chain 999 }} }}, inst {{ {RAW} }} }}', "chain 999 is no ASCII letter"),
        ("set { seq-set { " * 60, "nested over 100 deep"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(cli, tmp_path, entry, words):
    make(cli, f"Seq-entry ::= {entry}").refused(1, "standard input, line ", words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "notation"), [("entries.asn", "txt"), ("entries.asnb", "bin")])
def test_a_cut_file_and_a_large_descriptor_are_refused(cli, monkeypatch, name, notation):
    content = (DATA / "written" / name).read_bytes()
    make(cli, content[:-3], notation).refused(1, "ends too soon")
    monkeypatch.setattr(stepwise, "MOST_ITEMS", 5)
    make(cli, content, notation).refused(1, "past the limit of 5 items")
