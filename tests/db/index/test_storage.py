import json
import random

import h5py
import numpy as np
import pytest
import xxhash

import gpublast
from gpublast.db.hdf5 import volume
from gpublast.db.index.qgram import part
from gpublast.db.index.words import open_index
from helpers import as_fasta, files_in

_RNG = random.Random(1)
SUBJECTS = {f"s{number}": "".join(_RNG.choices("ACGT", k=500)) for number in range(600)}
FORMAT = ("formatdb", "-", "--out", "db")


@pytest.fixture
def path(cli, tmp_path):
    """The volume of a database whose lists are large enough to have page checksums."""
    assert cli(*FORMAT, "--index", "qgram", stdin=as_fasta(SUBJECTS.items()).encode()).code == 0
    return min(tmp_path.glob("*/*.h5"))


def flip(path, name, place):
    with h5py.File(path, locking=False) as file:
        offset = file[f"chunks/0/{name}"].id.get_offset() + place
    with path.open("r+b") as file:
        byte = file.read()[offset]
        file.seek(offset)
        file.write(bytes([byte ^ 4]))


def test_info_counts_every_byte_and_posting(cli, path):
    with h5py.File(path, locking=False) as file:
        groups = file["chunks/0"], file["chunks/0/checksums"]
        size = sum(group[name].nbytes for group in groups for name in group if name.startswith("qgram_"))
    postings = sum(len({text[at : at + 11] for at in range(490)}) for text in SUBJECTS.values())
    facts = {"q": 11, "codec": "elias-fano", "postings": postings, "bytes": size}
    found = json.loads(cli("info", "db", "--json", "--verify").out)["indexes"]["qgram"]
    sampled = found.pop("sampled")
    assert found == facts | {key: facts[key] + sampled[key] for key in ("postings", "bytes")}
    assert f"{size:,} bytes" in cli("info", "db").out


def test_a_manifest_needs_no_indexes(tmp_path):
    gpublast.format_database("ACGT", out=tmp_path / "db")
    manifest = next(tmp_path.glob("*/manifest.json"))
    fields = {
        key: value for key, value in json.loads(manifest.read_text()).items() if key not in ("indexes", "checksum")
    }
    checksum = xxhash.xxh3_64_hexdigest(json.dumps(fields, sort_keys=True).encode())
    manifest.write_text(json.dumps(fields | {"checksum": checksum}))
    database = gpublast.Database(tmp_path / "db")
    assert (database.indexes, open_index(database._store, 11)) == ({}, None)


def test_tiny_chunks_have_tiny_directories(tmp_path):
    subjects = dict(list(SUBJECTS.items())[:20])
    database = gpublast.format_database(subjects, out=tmp_path / "db", chunk_size="1K", index="qgram", q=15)
    assert database.indexes["qgram"]["bytes"] < 5 * database.letters


def test_makeblastdb_takes_the_flags(cli):
    flags = ("-dbtype", "prot", "-out", "db", "--index", "qgram", "--q", 3, "--codec", "gamma")
    cli("makeblastdb", *flags, stdin=b">p\nMKWLF\n")
    assert "q = 3, gamma, 3 postings" in cli("info", "db").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--q", 9], ["--q", "--index"]),
        (["--codec", "delta"], ["--codec", "--index"]),
        (["--index", "btree"], ["--index", "btree"]),
        (["--index", "qgram", "--codec", "zip"], ["--codec", "elias-fano", "zip"]),
        (["--index", "qgram", "--q", 0], ["--q", "from 1 to 15"]),
        (["--index", "qgram", "--q", 16], ["--q", "from 1 to 15"]),
        (["--index", "qgram", "--q", 7], ["--q", "6 for protein"]),
    ],
)
def test_bad_settings(cli, tmp_path, flags, words):
    cli(*FORMAT, *flags, stdin=b">p\nMKWLFEQ\n").refused(1, *words)
    assert files_in(tmp_path) == []


@pytest.mark.parametrize("room", [0, 20_000, 50_000, 100_000, 1 << 21])
def test_lists_are_the_same_copied_or_mapped(path, monkeypatch, room):
    """Between the extremes, the first lists fit in the buffer and the later ones do not."""
    monkeypatch.setattr(part.Scratch, "make", lambda: part.Scratch(np.ones(room, np.uint8), np.ones(9, np.int32)))
    monkeypatch.setattr(part, "_FEW_FALSE", 0)
    store, numbers = gpublast.Database("db")._store, range(0, 600, 100)
    words = "".join(SUBJECTS[f"s{number}"][50:73] + "\0" for number in numbers) + "T" * 23
    for size in (23, 18):
        ranges = open_index(store, size).join(store.alphabet.encode(words.encode()), size)
        assert ranges.tolist() == [[501 * number, 501 * number + 500] for number in numbers]


@pytest.mark.parametrize("name", ["qgram_lists", "qgram_lists.pages", "qgram_directory", "qgram_blocks", "qgram_tails"])
def test_damage_is_found(cli, path, name):
    flip(path, name, 2)
    cli("info", "db", "--verify").refused(2, path.name, name, "damaged")
    screen = ("screen", "--db", "db", "--query", "-", "--word-size", 10 if name == "qgram_tails" else 8)
    cli(*screen, stdin=b">q\nAAAAAAAAAA\n").refused(2, path.name, name, "damaged")


def test_a_join_reads_only_the_lists_that_it_needs(cli, path):
    flip(path, "qgram_lists", 2)
    word = max(SUBJECTS["s7"][at : at + 11] for at in range(400))
    assert (
        "q\ts7\n" in cli("screen", "--db", "db", "--query", "-", "--word-size", 11, stdin=f">q\n{word}\n".encode()).out
    )


def test_scattered_reads_verify_what_they_return(tmp_path):
    rows, rng = np.arange(3 * 100_001).reshape(-1, 3), np.random.default_rng(1)
    writer = volume.VolumeWriter(tmp_path / "v.h5")
    writer.add_chunk({"rows": rows}, 0, 0)
    entry, bad = writer.finish(), 3 * volume.PAGE // 24 + 2048
    flip(tmp_path / "v.h5", "rows", 24 * bad + 23)

    def fresh():
        return volume.Volume(tmp_path, entry).array("chunks/0", "rows")

    for count in (0, 5, 5000):
        wanted = np.append(rng.integers(50_000, len(rows), count), [len(rows) - 1, 0])
        assert (fresh().take(wanted) == rows[wanted]).all()
    assert (fresh().read(10, 20) == rows[10:20]).all()
    for read in (
        lambda array: array.take(np.array([bad])),
        lambda array: array.read(bad, bad + 1),
        lambda array: array.read(0, 50_000),
        lambda array: array.ranges(np.array([bad - 90, bad - 100]), np.array([bad - 80, bad + 1])),
    ):
        with pytest.raises(gpublast.DatabaseError, match="block 0 of chunks/0/rows"):
            read(fresh())
