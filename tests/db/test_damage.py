"""Damaged databases are refused, and a build that fails leaves the old database whole."""

import json
import signal
import subprocess
from pathlib import Path

import h5py
import pytest

import gpublast
from gpublast.db.hdf5 import volume
from helpers import GPUBLAST, PROTEINS, QUERIES, files_in, read_fasta, run_with_full_disk, wait_for

pytestmark = pytest.mark.thorough

FOLDER = Path("db.protein.gpdb")
MANIFEST = FOLDER / "manifest.json"
SEARCH = ("search", "--db", "db", "--query", QUERIES, "--out", "hits")


@pytest.fixture
def old(cli):
    """The one volume of a database named db."""
    cli("formatdb", QUERIES, "--out", "db")
    return next(FOLDER.glob("*.h5"))


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def place_of(path, name):
    with h5py.File(path) as file:
        return file[f"chunks/0/{name}"].id.get_offset()


def is_whole():
    database = gpublast.Database("db")
    database.verify()
    return database.sequences == len(read_fasta(QUERIES))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:50],
        lambda text: "",
        lambda text: "[]",
        lambda text: text.replace('"sequences": 8', '"sequences": 9'),
        lambda text: text.replace('"format_version": 1', '"format_version": "1"'),
    ],
)
def test_a_damaged_manifest(cli, old, change):
    MANIFEST.write_text(change(MANIFEST.read_text()))
    cli(*SEARCH).refused(2, MANIFEST, "damaged")


def test_a_newer_format(cli, old):
    MANIFEST.write_text(json.dumps({"format_version": 99}))
    cli("info", "db").refused(2, FOLDER, "version 99", "newer gpublast")


def test_missing_parts(cli, old):
    old.unlink()
    cli(*SEARCH).refused(2, old, "No such file")
    MANIFEST.unlink()
    cli(*SEARCH).refused(2, FOLDER, "never finished")


def test_a_volume_that_is_cut_short_or_has_no_header(cli, old):
    flip(old, 1)
    cli(*SEARCH).refused(2, old, "header")
    old.write_bytes(old.read_bytes()[:1000])
    cli(*SEARCH).refused(2, old, "1,000 bytes")


@pytest.mark.parametrize("name", ["letters", "offsets", "titles", "title_offsets", "checksums/letters"])
def test_one_wrong_bit_stops_a_search(cli, old, tmp_path, name):
    flip(old, place_of(old, name) + 3)
    cli(*SEARCH).refused(2, old, name.removeprefix("checksums/"), "checksum")
    cli("info", "db", "--verify").refused(2, old, "checksum")
    assert not list(tmp_path.glob("hits*"))


def test_a_wrong_bit_anywhere_is_refused_or_harmless(cli, old):
    records, whole, refused = read_fasta(QUERIES), old.read_bytes(), 0
    for place in range(0, len(whole), 29):
        flip(old, place)
        try:
            database = gpublast.Database("db")
            database.verify()
            assert list(database.get(*(title.split()[0] for title, _ in records))) == records
        except gpublast.DatabaseError:
            refused += 1
        old.unlink()
        old.write_bytes(whole)
    assert refused > 50


def test_a_block_is_checked_when_it_is_first_used(cli, monkeypatch):
    monkeypatch.setattr(volume, "BLOCK", 64)
    cli("formatdb", "-", "--out", "db", stdin=f">good\n{'M' * 99}\n>bad\n{'W' * 199}\n".encode())
    path = next(FOLDER.glob("*.h5"))
    flip(path, place_of(path, "letters") + 200)
    assert cli("get", "db", "good").code == 0
    cli("get", "db", "bad").refused(2, "block 3 of chunks/0/letters")


def test_a_rebuild_replaces_the_database_but_not_under_a_reader(cli, old):
    reader = gpublast.Database("db")
    cli("formatdb", PROTEINS, "--out", "db")
    assert (gpublast.Database("db").sequences, old.exists(), len(files_in(FOLDER))) == (300, False, 2)
    reader.verify()
    assert all(gpublast.search(QUERIES, reader))


def test_bad_input_late_in_a_rebuild(cli, old):
    done = cli("formatdb", PROTEINS, "-", "--out", "db", "--chunk-size", "8K", stdin=b">a\nMK!\n")
    done.refused(1, "standard input, line 2")
    assert is_whole()
    assert files_in(FOLDER) == [MANIFEST.name, old.name]


@pytest.mark.parametrize("room", [500, 60_000])
def test_a_full_disk_in_a_rebuild(old, room):
    done = run_with_full_disk("formatdb", PROTEINS, "--out", "db", room=room)
    assert (done.returncode, done.stderr) == (
        2,
        f"gpublast: error: {FOLDER}: cannot write the database (File too large)\n",
    )
    assert is_whole()
    assert files_in(FOLDER) == [MANIFEST.name, old.name]


@pytest.fixture
def building(old):
    """A rebuild that has begun a volume, and waits for more input."""
    command = [*GPUBLAST, "formatdb", PROTEINS, "-", "--out", "db", "--chunk-size", "8K"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        wait_for(lambda: len(list(FOLDER.glob("*.h5"))) > 1, process)
        yield process
        process.kill()


def test_a_killed_rebuild(cli, building):
    building.kill()
    building.wait()
    assert is_whole()
    assert cli("formatdb", PROTEINS, "--out", "db").code == 0
    assert len(files_in(FOLDER)) == 2


def test_a_stopped_rebuild_cleans_up(old, building):
    building.terminate()
    building.wait()  # with its input still open, in case the signal has to be sent again
    assert (building.communicate()[1], building.returncode) == (b"", 128 + signal.SIGTERM)
    assert is_whole()
    assert files_in(FOLDER) == [MANIFEST.name, old.name]


def test_two_builds_at_once(cli, building):
    cli("formatdb", QUERIES, "--out", "db").refused(2, FOLDER, "another process")
    assert is_whole()
    building.communicate(b">last\nMKV\n")
    assert building.returncode == 0
    assert json.loads(cli("info", "db", "--verify", "--json").out)["sequences"] == 301
