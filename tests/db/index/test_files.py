"""Indexes that are added to a finished database, in files beside its volumes."""

import fcntl
import json
import os
import random
import re
import shutil
import stat
from pathlib import Path

import h5py
import pytest

import gpublast
from gpublast.db.index import stamps
from gpublast.db.index.files import index_files
from gpublast.db.index.qgram import build
from gpublast.db.index.sampled.build import SampledBuilder
from gpublast.db.index.words import open_index
from helpers import DATA, as_fasta, files_in, read_fasta

VOLUMES = DATA / "volumes"
SEARCH = ("search", "--query", "q.fa", "--outfmt", 6, "--use-index")
BOTH = ("--index", "qgram", "--index", "fm")


@pytest.fixture
def copied(cli, tmp_path):
    """BLAST+'s volumes, and as queries a part of each of their sequences, of either kind."""
    shutil.copytree(VOLUMES, tmp_path, dirs_exist_ok=True)
    for name, source, size in (("q.fa", "dna.fa", 45), ("p.fa", "proteins.fa", 12)):
        parts = [letters[-size:] for _, letters in read_fasta(VOLUMES / source) if len(letters) >= size]
        parts = [re.sub("[^ACGT]", "A", part.upper()) for part in parts] if name == "q.fa" else parts
        Path(name).write_text(as_fasta([(f"q{number}", part) for number, part in enumerate(parts)]))
    return cli


def answers(cli, name, queries):
    commands = [("count", "--patterns"), ("locate", "--patterns"), ("screen", "--word-size", 9, "--query")]
    if queries == "q.fa":
        commands += [("screen", "--word-size", 30, "--query"), ("map", "--mismatches", 1, "--reads")]
    runs = [cli(*command, queries, "--db", name) for command in commands]
    assert [run.code for run in runs] == [0] * len(runs), [run.err for run in runs]
    return [run.out for run in runs], "".join(run.err for run in runs)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["ranged", "d5 own", "masked"])
def test_every_command_gives_the_same_with_an_added_index(copied, name):
    gpublast.format_database(VOLUMES / "dna.fa", out="own", chunk_size="1K")
    queries = "p.fa" if name in ("p5", "masked") else "q.fa"
    before, _ = answers(copied, name, queries)
    assert copied("index", name, *BOTH).code == 0
    after, messages = answers(copied, name, queries)
    assert (after, "index" in messages) == (before, False)
    assert list(json.loads(copied("info", name, "--json", "--verify").out)["indexes"]) == ["qgram", "fm"]
    for task in ("megablast", "blastn") if queries == "q.fa" else ():
        indexed, scanned = (copied(*SEARCH, use, "--db", name, "--task", task) for use in ("always", "never"))
        assert indexed.out == scanned.out != ""


def test_the_files_lie_beside_each_volume_and_hold_no_letters(copied, tmp_path):
    before = set(files_in(tmp_path))
    Path("d5.01.nsq").chmod(0o640)
    done = copied("index", "d5")
    assert set(files_in(tmp_path)) - before == {"d5.00.nqgram.h5", "d5.01.nqgram.h5"}
    assert index_files(tmp_path / "d5.01", "dna") == [tmp_path / "d5.01.nqgram.h5"]
    assert stat.S_IMODE(Path("d5.01.nqgram.h5").stat().st_mode) == 0o640
    assert "for words of 28 or more" in done.err
    with h5py.File("d5.00.nqgram.h5", locking=False) as file:
        assert set(file) == {"about", "qgram", "sampled"}
    assert gpublast.Database("d5.00").indexes
    assert list(gpublast.Database("ranged").indexes) == ["qgram"]
    assert not gpublast.Database("d5 d4").indexes
    copied(*SEARCH, "never", "--db", "d5", "--out", "d5.00.nqgram.h5").refused(1, "d5.00.nqgram.h5")


def test_lists_are_cut_into_parts_anywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "_PART", 700)
    letters = "".join(random.Random(1).choices("ACGT", k=3000))
    database = gpublast.format_database([letters[:699], letters[699:1399], letters[1399:]], out=tmp_path / "db")
    store = gpublast.index_database(database, q=9)._store
    index, codes = open_index(store, 12), store.letters(0, 3003)
    for at in [*range(680, 688), *range(700, 705), *range(1380, 1389), *range(1401, 1405), *range(2050, 2110), 2990]:
        assert any(start <= at < stop for start, stop in index.join(codes[at : at + 12], 12))


def test_an_index_survives_a_copy_and_a_move(copied, tmp_path, monkeypatch):
    copied("index", "d4")
    Path("elsewhere").mkdir()
    for path in tmp_path.glob("d4.*"):
        shutil.copyfile(path, Path("elsewhere", path.name.replace("d4", "renamed")))
    monkeypatch.setattr(stamps, "_QUICKLY_READ", 0)
    monkeypatch.setattr("gpublast.kernels.cache.cache_folder", lambda: tmp_path / "kernels")
    assert "qgram" in gpublast.Database("elsewhere/renamed").indexes
    monkeypatch.setattr(stamps, "_digest", lambda file: pytest.fail(f"{file.path} is read again"))
    assert gpublast.Database("elsewhere/renamed").indexes == gpublast.Database("d4").indexes != {}


def test_an_index_is_not_used_with_other_letters(copied):
    """One base changes, and the sizes, the date inside and the time of writing all stay."""
    copied("index", "d4", *BOTH)
    path = Path("d4.nsq")
    status, data = path.stat(), bytearray(path.read_bytes())
    data[3] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert gpublast.Database("d4").indexes == {}
    done = copied(*(screen := ("screen", "--db", "d4", "--query", "q.fa", "--word-size", 28)))
    assert (done.code, done.err.count("d4.nqgram.h5 was made from other sequences")) == (0, 1)
    copied(*SEARCH, "always", "--db", "d4").refused(2, "no q-gram index", "gpublast index d4")
    copied("index", "d4")
    assert copied(*screen) == (0, done.out, "")


def test_our_own_database_keeps_an_added_index_on_append_and_loses_it_when_replaced(cli):
    first, second = ("".join(random.Random(seed).choices("ACGT", k=90)) for seed in (1, 2))
    gpublast.index_database(gpublast.format_database({"a": first}, out="db"), index=("qgram", "fm"), q=7, compact=True)
    shutil.copy("db.dna.gpdb/qgram.h5", "old.h5")
    grown = gpublast.format_database({"b": second}, out="db", append=True)
    assert (grown.indexes["qgram"]["q"], grown.indexes["fm"]["compact"]) == (7, True)
    assert list(gpublast.screen({"q": second}, grown, word_size=30)) == [("q", ["b"])]
    gpublast.format_database({"a": second}, out="db")
    assert not list(Path("db.dna.gpdb").glob("[qf]*.h5"))
    shutil.copy("old.h5", "db.dna.gpdb/qgram.h5")
    assert gpublast.Database("db").indexes == {}


def test_an_append_succeeds_though_its_added_index_is_damaged(cli):
    gpublast.index_database(gpublast.format_database({"a": "ACGTTGCA"}, out="db"))
    Path("db.dna.gpdb/qgram.h5").write_bytes(b"cut short")
    done = cli("formatdb", "-", "--out", "db", "--append", stdin=b">b\nGGATCC\n")
    assert (done.code, "qgram.h5" in done.err) == (0, True)
    grown = gpublast.Database("db")
    assert (grown.sequences, grown.indexes) == (2, {})


def test_a_failed_or_killed_build_leaves_the_old_index(copied, monkeypatch):
    copied("index", "d4", "--q", 8)
    with monkeypatch.context() as patch:
        patch.setattr(SampledBuilder, "parts", lambda _: os.write(-1, b""))
        copied("index", "d4").refused(2, "d4.nqgram.h5", "cannot write the index")
    assert index_files(Path("d4"), "dna") == [Path("d4.nqgram.h5")]
    with Path("d4.nqgram.h5.partial").open("wb") as draft:
        draft.write(b"what a kill left" * 9999)
        fcntl.flock(draft, fcntl.LOCK_EX)
        copied("index", "d4").refused(2, "another process")
    assert gpublast.Database("d4").indexes["qgram"]["q"] == 8
    assert copied("index", "d4").code == 0
    assert index_files(Path("d4"), "dna") == [Path("d4.nqgram.h5")]
    assert gpublast.Database("d4").indexes["qgram"]["q"] == 11


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["about", "sampled/0/facts", "sampled/0/directory", "sampled/0/lists", None])
def test_a_damaged_index_is_named(copied, name):
    copied("index", "d4")
    path = Path("d4.nqgram.h5")
    data = bytearray(path.read_bytes())
    if name:
        with h5py.File(path, locking=False) as file:
            data[file[name].id.get_offset() + 5] ^= 1
    path.write_bytes(data if name else data[:-100])
    copied(*SEARCH, "always", "--db", "d4").refused(2, path, "the index is damaged")
    copied("info", "d4", "--verify").refused(2, path, "the index is damaged")
    assert copied(*SEARCH, "never", "--db", "d4").code == 0
    assert copied("index", "d4").code == copied(*SEARCH, "always", "--db", "d4").code == 0


def test_bad_requests(copied):
    copied("index", "nothing").refused(2, "nothing", "no such database")
    copied("index", "p5", "--q", 9).refused(1, "--q", "6 for protein")
    copied("index", "d4", "--compact").refused(1, "--compact", "--index fm")
    copied("index", "d4", "--index", "btree").refused(1, "btree")
    assert not list(Path().glob("*.h5*"))
