import json
import random
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xxhash

import gpublast
from gpublast.db.build import format_database
from helpers import DATA, PROTEINS, QUERIES, as_fasta, read_fasta


def made_up_dna():
    """Lengths around a chunk of 1,024 and a byte of 4, with ambiguity codes alone, in runs and at both ends."""
    pick = random.Random(0)
    runs = [*"ACGT" * 20, *"RYKMSWBDHVN", "N" * 9, "RRYY"]
    records = [(f"s{n} made up", "".join(pick.choices(runs, k=n))[:n]) for n in (1023, 1024, 1, 2, 3, 4, 5, 3500, 1022)]
    return [*records, ("unknown", "N" * 2100), ("plain", "ACGT" * 600)]


RECORDS = {"dna": made_up_dna(), "protein": [*read_fasta(PROTEINS)[:20], *read_fasta(DATA / "long-query.fa")]}


def ids_of(records):
    return [title.split()[0] for title, _ in records]


@pytest.mark.parametrize("kind", RECORDS)
@pytest.mark.parametrize("size", ["1K", "1027", "256M"])
def test_what_goes_in_comes_out(cli, monkeypatch, kind, size):
    monkeypatch.setattr(format_database, "_VOLUME_BYTES", 1000)
    records = RECORDS[kind]
    done = cli("formatdb", "-", "--out", "db", "--type", kind, "--chunk-size", size, stdin=as_fasta(records).encode())
    assert (done.code, done.out) == (0, "")
    assert cli("get", "db", *ids_of(records)).out == as_fasta(records, 80)
    facts, lengths = json.loads(cli("info", "db", "--json", "--verify").out), [len(letters) for _, letters in records]
    expected = {"sequences": len(records), "letters": sum(lengths), "longest": max(lengths), "shortest": min(lengths)}
    assert facts.items() >= {**expected, "type": kind, "format_version": 1, "indexes": {}}.items()
    assert facts["chunks"] == 1 if size == "256M" else facts["chunks"] >= sum(lengths) / 1027
    for text in (done.err, cli("info", "db").out):
        summary = {name: value.strip() for name, value in (line.split(":", 1) for line in text.splitlines())}
        assert summary.items() >= {name: f"{facts[name]:,}" for name in [*expected, "chunks"]}.items()


@pytest.mark.parametrize("kind", RECORDS)
def test_ranges_across_chunk_edges(tmp_path, kind):
    database = gpublast.format_database(RECORDS[kind], out=tmp_path / "db", type=kind, chunk_size=1025)
    title, letters = max(RECORDS[kind], key=lambda record: len(record[1]))
    for start in (1, 2, 500, *range(1015, 1030), 2050, 2051, len(letters)):
        for end in (start, start + 9, start + 1100, 10**9):
            assert list(database.get(title.split()[0], start=start, end=end)) == [(title, letters[start - 1 : end])]


def test_get(cli):
    cli("formatdb", "-", "--out", "db", stdin=b">a one\nMKVLAAGIW\n>b\nMEEP\n")
    assert cli("get", "db", "b", "a", "--range", "2-5").out == ">b\nEEP\n>a one\nKVLA\n"
    assert cli("get", "db", "a", "--range", "8-", "--out", "a.fa") == (0, "", "")
    assert Path("a.fa").read_text() == ">a one\nIW\n"
    cli("get", "db", "a", "nobody").refused(1, "db", "nobody")
    cli("get", "db", "a", "--range", "10-").refused(1, "a one ends before letter 10")
    for span in ("0-3", "5-2", "5-0", "2:5"):
        cli("get", "db", "a", "--range", span).refused(1, "range", span)


def test_rna_and_strange_letters_in_dna(cli):
    err = cli("formatdb", "-", "--out", "db", stdin=b">rna\nacguACGUacguACGUacgu\n>odd\nACXT\n").err
    assert "read as N, first in odd" in err
    assert cli("get", "db", "rna", "odd").out == f">rna\n{'ACGT' * 5}\n>odd\nACNT\n"


@pytest.mark.parametrize(("others", "kind"), [(10, "dna"), (11, "protein")])
def test_dna_is_at_least_nine_tenths_acgtun(tmp_path, others, kind):
    letters = ("ACGTUN" * 20)[: 100 - others] + "L" * others
    assert gpublast.format_database(letters, out=tmp_path / "db").type == kind


def test_several_inputs_keep_their_order(cli, example_db):
    records = read_fasta(PROTEINS)
    for name, part in (("a.fa", records[:100]), ("none.fa", []), ("b.fa", records[100:])):
        Path(name).write_text(as_fasta(part))
    cli("makeblastdb", "-in", "a.fa none.fa b.fa", "-dbtype", "prot", "-out", "new/db")
    assert cli("search", "--db", "new/db", "--query", QUERIES) == cli("search", "--db", example_db, "--query", QUERIES)
    assert gpublast.Database("new/db").title == "a.fa none.fa b.fa"


def test_two_alphabets_share_a_name(cli):
    cli("formatdb", QUERIES, "--out", "db")
    cli("info", "db", "--type", "dna").refused(2, "a protein database, not a DNA one")
    cli("formatdb", "-", "--out", "db", stdin=b">d\nACGT\n")
    cli("info", "db").refused(1, "both", "--type")
    cli("info", "db", "--type", "rna").refused(1, "--type", "rna")
    assert cli("get", "db", "d", "--type", "dna").out == ">d\nACGT\n"
    assert "100.000" in cli("blastp", "-db", "db", "-query", QUERIES, "-outfmt", 6).out
    cli("blastp", "-db", "db.dna.gpdb", "-query", QUERIES).refused(2, "DNA database", "blastp")


def test_a_database_can_be_moved_renamed_and_linked(cli, example_db):
    shutil.copytree(f"{example_db}.protein.gpdb", "moved.protein.gpdb")
    Path("link.protein.gpdb").symlink_to("moved.protein.gpdb")
    for name in ("moved", "link", "moved.protein.gpdb/"):
        assert json.loads(cli("info", name, "--verify", "--json").out)["sequences"] == 300


def test_a_volume_is_readable_with_plain_h5py(tmp_path):
    gpublast.format_database({"a one": "ACD", "b": "EF"}, out=tmp_path / "db")
    gpublast.format_database({"d": "ACGTNNRT"}, out=tmp_path / "db", type="dna")

    def first_chunk(kind):
        folder = tmp_path / f"db.{kind}.gpdb"
        (volume,) = json.loads((folder / "manifest.json").read_text())["volumes"]
        with h5py.File(folder / volume["file"]) as file:
            chunk = file["chunks/0"]
            for name, checksums in chunk["checksums"].items():
                assert checksums[:].tolist() == [xxhash.xxh3_64_intdigest(chunk[name][:].tobytes())]
                assert chunk[name].id.get_offset() is not None  # contiguous, so that it can be mapped
            return {name: chunk[name][:] for name in chunk["checksums"]}

    protein, dna = first_chunk("protein"), first_chunk("dna")
    assert protein["letters"].tolist() == [1, 3, 4, 0, 5, 6, 0]
    assert (protein["offsets"].tolist(), protein["offsets"].dtype) == ([0, 4, 7], np.int64)
    assert (protein["titles"].tobytes(), protein["title_offsets"].tolist()) == (b"a one\nb\n", [0, 6, 8])
    assert dna["letters"][0] == 0b00_01_10_11
    assert dna["ambiguities"].tolist() == [[4, 6, 15], [6, 7, 5]]
