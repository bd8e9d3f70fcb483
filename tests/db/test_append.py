"""A database that grew gives what one built at once gives, and is never seen half grown."""

import json
import os
import random
import shutil
import subprocess
import threading
from pathlib import Path

import pytest

import gpublast
from gpublast.db import portable
from gpublast.db.build import draft
from gpublast.db.hdf5 import hdf5_chunks
from gpublast.execution.shared import Shared
from helpers import DATA, GPUBLAST, PROTEINS, QUERIES, ROOT, as_fasta, files_in, read_fasta, wait_for, without_date

pytestmark = pytest.mark.thorough

GENES, READS, PRIMERS = (ROOT / "conf/example" / name for name in ("genes.fa", "reads.fastq", "primers.fa"))
FOLDER = Path("db.protein.gpdb")
RECORDS = read_fasta(QUERIES)


def both_ways(cli, records, *flags):
    """A function that runs a command on a database built at once and on one of three parts, and compares them."""
    names = [Path(f"{name}.fa").absolute() for name in "abc"]
    for name, part in zip(names, (records[:1], records[1:-3], records[-3:]), strict=True):
        name.write_text(as_fasta(part))
    assert cli("formatdb", *names, "--out", "once/db", *flags).code == 0
    assert cli("formatdb", names[0], "--out", "grown/db", *flags).code == 0
    assert cli("formatdb", names[1], "--out", "grown/db", "--append", "--chunk-size", "4K").code == 0
    assert cli("formatdb", names[2], "--out", "grown/db", "--append", *flags).code == 0

    def same(*command):
        outputs = []
        for folder in ("../once", "../grown"):
            os.chdir(names[0].parent / "once" / folder)
            done = cli(*command)
            assert (done.code, bool(done.out)) == (0, True), done.err
            outputs.append(without_date(done.out))
        assert outputs[0] == outputs[1], command

    return same


def test_proteins_in_three_parts(cli):
    records = read_fasta(PROTEINS)[:60]
    same = both_ways(cli, records, "--parse-seqids", "--taxid", 9, "--index", "qgram", "--q", 3)
    for outfmt in ("0", "5", "6 std sacc"):
        same("search", "--db", "db", "--query", QUERIES, "--outfmt", outfmt)
    same("screen", "--db", "db", "--query", QUERIES, "--word-size", 5)
    same("get", "db", *(title.split("|")[1] for title, _ in records[::-7]))
    same("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%o %i %t %s")


def test_dna_in_three_parts(cli):
    same = both_ways(cli, read_fasta(GENES), "--index", "qgram", "--index", "fm")
    for use in ("always", "never"):
        same("search", "--db", "db", "--query", READS, "--use-index", use, "--outfmt", 0)
    Path("../words").write_text("A\nCG\nGATC\nACGTAC\n")
    same("screen", "--db", "db", "--query", PRIMERS, "--word-size", 9, "--both-strands")
    same("count", "--db", "db", "--patterns", "../words")
    same("locate", "--db", "db", "--patterns", "../words", "--both-strands")
    same("map", "--db", "db", "--reads", READS, "--edits", 2, "--all")
    same("get", "db", "--all")
    once, grown = (json.loads(cli("info", f"../{name}/db", "--json", "--verify").out) for name in ("once", "grown"))
    assert all(once[key] == grown[key] for key in ("title", "sequences", "letters", "longest", "shortest"))
    assert len(grown["indexes"]["fm"]["volumes"]) == 3


@pytest.mark.parametrize(("kind", "letters"), [("dna", "AAACCN"), ("protein", "AAC"), ("text", "\0\0A")])
def test_locate_keeps_the_same_places_past_its_limit(tmp_path, kind, letters):
    pick = random.Random(0)
    texts = ["".join(pick.choices(letters, k=pick.randint(1, 40))) for _ in range(6)]
    parts = [{f"s{part}.{n}": pick.choice(texts) for n in range(8)} for part in range(3)]
    once = gpublast.format_database(*parts, out=tmp_path / "once", type=kind, index="fm")
    for part in parts:
        grown = gpublast.format_database(part, out=tmp_path / "grown", type=kind, index="fm", append=True)
    patterns = [b"A", b"AA", letters[2:4].encode()]
    for limit in (1, 2, 7, 30, 101):
        assert list(gpublast.locate(patterns, grown, limit=limit)) == list(gpublast.locate(patterns, once, limit=limit))


@pytest.mark.parametrize(("name", "index"), [("old", "qgram"), ("old-fm", "fm")])
def test_a_stored_database_of_format_1_grows(cli, name, index):
    folder = Path(shutil.copytree(DATA / f"format-1/{name}.dna.gpdb", "db.dna.gpdb"))
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    assert cli("formatdb", GENES, "--out", folder, "--append").code == 0
    cli("formatdb", DATA / "format-1/dna.fa", GENES, "--out", "once", "--index", index)
    Path("words").write_text("CGT\nGATC\n")
    command = (
        ("locate", "--patterns", "words") if index == "fm" else ("search", "--query", READS, "--use-index", "always")
    )
    assert cli(*command, "--db", "db") == cli(*command, "--db", "once") != (0, "", "")
    assert cli("get", "db", "--all") == cli("get", "once", "--all")
    assert json.loads(cli("info", "db", "--json", "--verify").out)["title"] == "dna.fa"
    assert before == {path: path.read_bytes() for path in before}


def test_a_title_that_was_given_stays(tmp_path):
    def title(**options):
        return gpublast.format_database(QUERIES, out=tmp_path / "db", append=True, **options).title

    titles = [title(), title(), title(title="mine"), title()]
    assert titles == [str(QUERIES), f"{QUERIES} {QUERIES}", "mine", "mine"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((GENES,), "db is a protein database, and cannot take the DNA"),
        ((QUERIES, "--type", "text"), "cannot take the text"),
        ((QUERIES, "--index", "fm"), "made without --index fm"),
        ((QUERIES, "--q", 2), "made with --q 3"),
        ((QUERIES, "--codec", "raw"), "made with --codec elias-fano"),
        ((QUERIES, "--compact"), "made without --compact"),
        ((QUERIES, "--parse-seqids"), "made without --parse-seqids"),
        ((PROTEINS, "-", "--chunk-size", "32K"), "standard input, line 2"),
    ],
)
def test_what_cannot_be_appended_changes_nothing(cli, arguments, cause):
    cli("formatdb", QUERIES, "--out", "db", "--index", "qgram", "--q", 3)
    before = files_in(Path()), (FOLDER / "manifest.json").read_text()
    cli("formatdb", *arguments, "--out", "db", "--append", stdin=b">a\nMK!\n").refused(1, cause)
    assert (files_in(Path()), (FOLDER / "manifest.json").read_text()) == before


def test_blasts_volumes_are_not_hidden(cli):
    Path("db.pal").write_text("DBLIST other\n")
    cli("formatdb", QUERIES, "--out", "db", "--append").refused(2, "db.pal", "convert")


def test_ids_and_taxids_of_added_sequences(cli):
    def add(number, *flags):
        return cli(
            "formatdb", "-", "--out", "db", "--append", *flags, stdin=f">NP_00000{number}.1\nMKVLE\n".encode()
        ).err

    Path("map").write_text("NP_000002 7\n")
    assert "starts it" in add(1, "--parse-seqids", "--taxid", 5)
    assert "warning" not in add(2, "--taxid-map", "map")
    assert "none were given" in add(3)
    assert "repeated" in add(3, "--taxid", 8)
    listed = cli("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%i %T").out.split()
    assert listed[::2] == [f"ref|NP_00000{number}.1|" for number in (1, 2, 3, 3)]
    assert listed[1::2] == ["5", "7", "0", "8"]


def test_makeblastdb_counts_what_it_adds(cli):
    cli("makeblastdb", "-in", PROTEINS, "-dbtype", "prot", "-out", "db")
    summary = cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db", "--append").out
    assert ("added 8 sequences" in summary, "Deleted" in summary) == (True, False)


@pytest.mark.parametrize("step", range(5))
def test_a_kill_at_each_step_leaves_the_old_database_or_the_new(cli, monkeypatch, step):
    """A copy of the folder, taken whenever the append waits for the disk, is what a kill would leave."""
    cli("formatdb", QUERIES, "--out", "db")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: shutil.copytree(FOLDER, f"{len(os.listdir())}.protein.gpdb"))
        cli("formatdb", PROTEINS, "--out", "db", "--append")
    name = (sorted(path.stem.split(".")[0] for path in Path().iterdir()))[step]
    database = gpublast.Database(name)
    database.verify()
    assert database.sequences == (8 if step < 3 else 308)
    assert gpublast.format_database(QUERIES, out=name, append=True).sequences == database.sequences + 8
    assert len(files_in(Path(f"{name}.protein.gpdb"))) == (3 if step < 3 else 4)


def test_two_appends_at_once_and_a_reader(cli):
    cli("formatdb", QUERIES, "--out", "db")
    reader = gpublast.Database("db")
    command = [*GPUBLAST, "formatdb", PROTEINS, "-", "--out", "db", "--append", "--chunk-size", "8K"]
    second = threading.Thread(target=lambda: gpublast.format_database({"second": "MEEP"}, out="db", append=True))
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as first:
        wait_for(lambda: len(list(FOLDER.glob("*.h5"))) > 1, first)
        second.start()
        assert gpublast.Database("db").sequences == 8
        first.communicate(b">first\nMKVE\n")
    second.join()
    assert cli("get", "db", "--all").out.endswith(">first\nMKVE\n>second\nMEEP\n")
    assert (reader.sequences, list(reader.get(RECORDS[0][0].split()[0]))) == (8, RECORDS[:1])


def test_a_worker_that_opens_after_an_append_finds_what_the_search_opened(tmp_path):
    shared = portable.shared_store(gpublast.format_database(QUERIES, out=tmp_path / "db"))
    gpublast.format_database(PROTEINS, out=tmp_path / "db", append=True)
    assert Shared(*shared.recipe).get().manifest.sequences == 8


def test_with_no_locks_the_later_of_two_appends_is_refused(cli, monkeypatch):
    def meanwhile(*_):
        if gpublast.Database("db").sequences == 8:
            gpublast.format_database({"other": "MEEP"}, out="db", append=True)

    cli("formatdb", QUERIES, "--out", "db")
    monkeypatch.setattr(draft, "_lock", lambda *_: None)
    with pytest.raises(gpublast.DatabaseError, match="another process changed"):
        gpublast.format_database(QUERIES, out="db", append=True, progress=meanwhile)
    assert cli("get", "db", "--all").out == as_fasta([*RECORDS, ("other", "MEEP")], 80)


def test_a_rebuild_between_reading_the_manifest_and_opening_the_volumes(cli, monkeypatch):
    def late(folder, manifest):
        monkeypatch.setattr(hdf5_chunks, "open_volumes", open_volumes)
        cli("formatdb", PROTEINS, "--out", "db")
        return open_volumes(folder, manifest)

    cli("formatdb", QUERIES, "--out", "db")
    open_volumes = hdf5_chunks.open_volumes
    monkeypatch.setattr(hdf5_chunks, "open_volumes", late)
    assert gpublast.Database("db").sequences == 300
