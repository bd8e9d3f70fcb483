"""makeblastdb writes BLAST+'s files, and never leaves a part of a database in the place of a whole one."""

import errno
import json
import os
import random
import shutil
from pathlib import Path

import lmdb
import pytest

import gpublast
import regenerate_written
from gpublast.db.build import batches
from gpublast.db.database import store_of
from gpublast.db.ncbi.writing import scratch, volume_writer
from gpublast.seqio.long_records import Room
from helpers import DATA, PROTEINS, QUERIES, read_fasta

EXPECTED = json.loads(regenerate_written.EXPECTED.read_text())
HEADERS = regenerate_written.FOLDER / "headers.fa"
VERSION_5 = ["db.pdb", "db.phr", "db.pin", "db.pjs", "db.pot", "db.psq", "db.ptf", "db.pto"]


@pytest.fixture
def make(cli):
    def run(*flags, source=QUERIES, out="db"):
        return cli("makeblastdb", "-in", source, "-dbtype", "prot", "-out", out, *flags)

    return run


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def check_case(cli, case, folder, monkeypatch):
    monkeypatch.chdir(regenerate_written.FOLDER)
    done = cli(*regenerate_written.command(case, folder))
    assert regenerate_written.checksums(folder, done.out) == EXPECTED[case]


@pytest.mark.parametrize("case", regenerate_written.CASES)
def test_the_files_and_the_summary_are_blasts(cli, case, tmp_path, monkeypatch):
    check_case(cli, case, tmp_path, monkeypatch)


def test_a_shuffled_copy_has_the_same_records(cli, make):
    make("-randomize").refused(1, "-randomize needs -input_type blastdb")
    source = regenerate_written.FOLDER / "../volumes/d5"
    flags = "-input_type", "blastdb", "-dbtype", "nucl", "-randomize"
    assert cli("makeblastdb", "-in", source, *flags, "-out", "db").code == 0
    old, new = (cli("blastdbcmd", "-db", db, "-entry", "all", "-outfmt", "%t %T %s").out for db in (source, "db"))
    assert old != new
    assert sorted(old.splitlines()) == sorted(new.splitlines())


@pytest.mark.parametrize("case", regenerate_written.CASES[1:3])
def test_small_blocks_and_tables_on_disk_give_the_same_files(cli, case, tmp_path, monkeypatch):
    for name, value in (("_HELD_BYTES", 16), ("_HELD_ENTRIES", 7), ("_READ_BACK", 2)):
        monkeypatch.setattr(scratch, name, value)
    monkeypatch.setattr("gpublast.seqio.streams._BLOCK", 200)
    monkeypatch.setattr("gpublast.db.build.make_volumes._AT_ONCE", 3)
    check_case(cli, case, tmp_path, monkeypatch)


@pytest.mark.parametrize("case", regenerate_written.CASES[-3::2])
def test_long_sequences_of_a_database_are_copied_in_pieces(cli, case, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "ROOM", Room(16, spools=True))
    monkeypatch.setattr("gpublast.db.build.inputs._BLOCK", 64)
    monkeypatch.setattr("gpublast.seqio.long_records._PIECE", 32)
    check_case(cli, case, tmp_path, monkeypatch)


def test_the_sorter_merges_its_runs_and_finds_a_repeat(tmp_path, monkeypatch):
    for name, value in (("_HELD_ENTRIES", 50), ("_READ_BACK", 7), ("_BLOCK", 1)):
        monkeypatch.setattr(scratch, name, value)
    entries = [b"%d" % number for number in random.Random(1).sample(range(10**6), 500)]
    with scratch.Scratch(tmp_path) as files:
        sorters = [scratch.Sorter(files) for _ in range(3)]
        for sorter in sorters:
            for first in range(0, len(entries), 30):
                sorter.add(entries[first : first + 30])
        sorters[2].add(entries[:1])
        assert [entry for block in sorters[0].blocks() for entry in block] == sorted(entries)
        assert [sorter.repeated() for sorter in sorters[1:]] == [None, entries[0]]


def test_a_database_of_our_format_as_the_input_gives_the_files_of_its_fasta(make, cli):
    cli("formatdb", PROTEINS, "--out", "own", "--parse-seqids", "--taxid", 9)
    make("-input_type", "blastdb", source="own", out="copy")
    make("-parse_seqids", "-taxid", 9, source=PROTEINS)
    for ending in ("phr", "psq", "pos", "pot"):
        assert Path(f"copy.{ending}").read_bytes() == Path(f"db.{ending}").read_bytes()


def test_only_the_deflines_that_an_alias_shows_are_copied(make, cli):
    alias = DATA / "volumes/curated"
    make("-input_type", "blastdb", source=alias)
    shown = [
        cli("blastdbcmd", "-db", name, "-entry", "all", "-outfmt", "%i %t %T %X %e %P %s") for name in (alias, "db")
    ]
    assert shown[0] == shown[1]
    assert shown[0].out


@pytest.mark.parametrize("flags", [[], ["-parse_seqids"]])
def test_appending_gives_the_files_of_one_build(make, flags):
    more = regenerate_written.FOLDER / "tagged.fa"
    make(*flags, source=f"{QUERIES} {more}", out="whole")
    make(*flags)
    assert "added 4 sequences" in make("--append", source=more).out
    for ending in ("phr", "psq", "pot"):
        assert Path(f"db.{ending}").read_bytes() == Path(f"whole.{ending}").read_bytes()


def test_appending_keeps_taxids_and_indexes_and_a_rebuild_does_not(make, cli):
    make("-taxid", 5, "--index", "qgram", "--q", 3)
    make("-taxid", 6, "--append")
    assert cli("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%T").out == "5\n" * 8 + "6\n" * 8
    assert gpublast.Database("db").indexes["qgram"]["q"] == 3
    make("--append", "-parse_seqids").refused(1, "without -parse_seqids")
    make()
    assert sorted(os.listdir()) == VERSION_5


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (">a\nMK\n>b\nMK\n>A x\nMK\n", ["the id A is repeated"]),
        (">P12345\nMK\n>b\x01tr|P12345|X\nMK\n", ["the id P12345 is repeated"]),
        (">gi|4294967296|gb|AAA12345.1|\nMK\n", ["gi 4294967296"]),
        (f">{'x' * 401}\nMK\n", ["limit of 400 characters"]),
        (">a\n", ["no sequences"]),
    ],
    ids=range(5),
)
def test_bad_input_leaves_the_old_database(make, records, words):
    make()
    Path("bad.fa").write_text(records)
    before = contents()
    make("-parse_seqids", source="bad.fa").refused(1, "bad.fa", *words)
    assert contents() == before


@pytest.mark.parametrize("failing", ["a volume", "LMDB"])
def test_a_full_disk_leaves_the_old_database(make, monkeypatch, failing):
    def fail(*_, **__):
        if failing == "LMDB":
            raise lmdb.DiskError("mdb_txn_commit: No space left on device")
        raise OSError(errno.ENOSPC, "No space left on device")

    make()
    before = contents()
    monkeypatch.setattr(*((lmdb, "open") if failing == "LMDB" else (volume_writer, "write_joined")), fail)
    make(source=PROTEINS).refused(2, "db: cannot write the database (No space left on device)")
    assert contents() == before


@pytest.mark.parametrize("has_old", [False, True])
def test_a_kill_leaves_the_old_database_or_the_new(make, monkeypatch, has_old):
    """A copy of the folder, taken before a rename, is what a kill would leave. The next build clears it."""
    if has_old:
        make("-max_file_sz", 1000, out="live/db")
    rename = os.replace
    copies = []

    def copy_and_rename(*paths):
        copies.append(shutil.copytree("live", f"killed-{len(copies)}", symlinks=True))
        rename(*paths)

    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", copy_and_rename)
        make(source=HEADERS, out="live/db")
    counts = []
    for copy in copies:
        try:
            store = store_of(gpublast.Database(f"{copy}/db"))
            store.verify()
            counts.append(store.manifest.sequences)
        except gpublast.DatabaseError:
            counts.append(0)
    assert counts == sorted(counts)
    assert set(counts) == {8 * has_old, 51}
    for copy in (copies[1], copies[-2]):
        make(out=f"{copy}/db")
        assert sorted(os.listdir(copy)) == VERSION_5


def test_a_rebuild_leaves_nothing_of_the_old_databases(make, cli):
    make("-parse_seqids", "-hash_index", "-oid_masks", 1, "-blastdb_version", 4, "-max_file_sz", 3000, source=HEADERS)
    assert "Deleted existing Protein" in make("-parse_seqids", "-hash_index", source=HEADERS).out
    cli("formatdb", PROTEINS, "--out", "db")
    make("--append").refused(1, "db.protein.gpdb", "formatdb --append")
    make()
    assert sorted(os.listdir()) == VERSION_5


def test_other_files_and_databases_stay(make):
    make(out="other")
    make(out="db.2024")
    Path("db.pal").write_text("DBLIST other\n")
    Path("db.pdb").write_text("a structure")
    before = contents()
    make().refused(2, "db.pdb", "would replace")
    assert contents() == before
    make("-blastdb_version", 4)
    del before["db.pal"]
    assert contents().items() > before.items()
    shutil.copy(QUERIES, "in.psq")
    make(source="in.psq", out="in").refused(2, "in.psq", "would replace")
    assert read_fasta(Path("in.psq")) == read_fasta(QUERIES)


@pytest.mark.parametrize("source", ["own", "db", "joined", "db.00", "linked/own"])
def test_a_database_that_is_read_is_not_replaced(make, cli, source):
    cli("formatdb", QUERIES, "--out", "own")
    make("-max_file_sz", 1000)
    Path("joined.pal").write_text("DBLIST db\n")
    os.symlink(".", "linked")
    before = sorted(os.listdir())
    out = "own" if source.endswith("own") else "db"
    make("-input_type", "blastdb", source=source, out=out).refused(1, "would replace its input", "-out")
    assert sorted(os.listdir()) == before


def test_appending_does_not_lose_what_an_alias_hides(make):
    make()
    Path("db.pal").write_text("DBLIST db\nLAST_OID 3\n")
    before = contents()
    make("--append").refused(1, "db.pal", "only a part")
    assert contents() == before


def test_a_rebuild_over_links_leaves_their_database(make):
    make(out="real/db")
    for name in VERSION_5:
        os.symlink(f"real/{name}", name)
    make(source=PROTEINS)
    assert [gpublast.Database(name).sequences for name in ("real/db", "db")] == [8, 300]


def test_the_markers_of_the_release_lead_to_its_folder_until_a_rebuild(make, cli):
    cli("formatdb", QUERIES, "--out", "made/db")
    checksum = json.loads(Path("made/db.protein.gpdb/manifest.json").read_text())["checksum"]
    heading = "gpublast marker: this is no BLAST+ file. The database was made in the folder below."
    for name in set(VERSION_5) - {"db.pjs"}:
        Path("made", name).write_text(f"{heading}\n{os.path.abspath('made/db.protein.gpdb')}\n{checksum}")
        shutil.copy(f"made/{name}", name)
    assert [gpublast.Database(name).sequences for name in ("made/db", "db")] == [8, 8]
    make("-blastdb_version", 4, source=PROTEINS, out="made/db")
    assert sorted(os.listdir("made")) == ["db.phr", "db.pin", "db.pjs", "db.psq"]
    cli("blastp", "-db", "db", "-query", QUERIES).refused(2, "only a marker", "db.protein.gpdb")
