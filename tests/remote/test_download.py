"""`download` leaves a whole database, old or new, whatever the server and the disk do."""

import errno
import hashlib
import os
import random
import re
import shutil
import subprocess
import tarfile
import threading
import types
from pathlib import Path

import pytest

import gpublast
from gpublast.db.download.connections import Connections
from gpublast.db.download.swap import settle, swap
from gpublast.remote.transfer import Unavailable
from helpers import DATA, GPUBLAST
from servers import packed, shown

METADATA = "blastdb-metadata-1-1.json"


def volume(name, seed):
    files = {f"{name}.p{ending}": random.Random(f"{seed}{ending}").randbytes(20_000) for ending in ("in", "hr", "sq")}
    return files | {"taxdb.btd": b"names"}


@pytest.fixture
def get(cli):
    return lambda site, *more: cli("download", "db", "--from", site.url, *more)


@pytest.fixture
def old(web, get):
    web.publish("db", volume("db", 0))
    assert get(web).code == 0
    web.requests.clear()
    return shown()


def test_real_volumes_are_fetched_and_read(cli, site):
    files = {path.name: path.read_bytes() for path in (DATA / "volumes").glob("d5.*")}
    first = {name: data for name, data in files.items() if ".00." in name}
    site.publish("d5", first, {f"./{name}": data for name, data in files.items() if name not in first})
    steps = []
    name = gpublast.download("d5", "new/dbs", url=site.url, progress=lambda *step: steps.append(step))
    assert shown("new/dbs") == files
    assert gpublast.Database(name).letters == gpublast.Database(DATA / "volumes/d5").letters
    assert not [path for path in Path("new/dbs").iterdir() if path.is_symlink() or path.is_dir()]
    assert Path("new/dbs/d5.01.tar.gz.md5").read_text() == (site.root / "d5.01.tar.gz.md5").read_text()
    size = (site.root / "d5.01.tar.gz").stat().st_size
    assert ("fetching d5.01.tar.gz", size, size) in steps


def test_listing_comes_from_the_metadata_or_else_the_folder(cli, site):
    site.publish("zoo", volume("zoo", 0), description="a\tb\x1b")
    site.publish("db", volume("db.00", 0), volume("db.01", 1))
    listing = cli("download", "--list", "--from", site.url).out
    assert listing == "db\tprotein\t120010\t2026-01-02\tAll of db\nzoo\tprotein\t60005\t2026-01-02\ta b\n"
    (site.root / METADATA).unlink()
    assert cli("download", "--list", "--from", site.url).out.split() == ["db", "zoo"]
    assert cli("download", "db", "zoo", "--from", site.url, "--to", "here").code == 0
    assert shown("here") == volume("db.00", 0) | volume("db.01", 1) | volume("zoo", 0)


def test_only_what_changed_or_went_missing_is_fetched(web, get):
    web.publish("db", volume("db.00", 0), volume("db.01", 1))
    get(web)
    web.requests.clear()
    Path("taxdb.btd").write_text("another database's")
    assert "db is up to date" in get(web).err
    assert web.archives_fetched() == []
    web.publish("db", volume("db.00", 0), volume("db.01", 2))
    get(web)
    assert web.archives_fetched() == [("db.01.tar.gz", 0)]
    Path("db.00.psq").write_text("cut")
    get(web)
    assert web.archives_fetched() == [("db.00.tar.gz", 0)]
    get(web, "--force")
    assert len(web.archives_fetched()) == 2
    Path("db.download.json").write_text('{"checksums": 1}')
    get(web)
    assert len(web.archives_fetched()) == 2
    assert shown() == volume("db.00", 0) | volume("db.01", 2)


def test_update_blastdbs_copy_is_recognised_and_then_replaced(web, get):
    web.publish("db", volume("db.00", 0), volume("db.01", 1))
    others = {"db.png": b"", "db.nin": b"", "db2.pin": b"", "db.fa": b""}
    for name, data in (volume("db.00", 0) | volume("db.01", 1) | {"db.pal": b"DBLIST db.00 db.01"} | others).items():
        Path(name).write_bytes(data)
    for path in web.root.glob("*.md5"):
        shutil.copy(path, ".")
    assert "up to date" in get(web).err
    web.publish("db", volume("db", 2))
    assert get(web).code == 0
    assert shown() == volume("db", 2) | others
    assert [path.name for path in Path().glob("*.md5")] == ["db.tar.gz.md5"]


@pytest.mark.parametrize("resumes", [True, False])
def test_a_dropped_archive_goes_on_in_this_run_and_the_next(site, get, waits, resumes):
    site.publish("db", volume("db.00", 0), volume("db.01", 1))
    site.resumes, site.faults["db.01.tar.gz"] = resumes, [9000, 0, 0, 0, 0, 0]
    get(site, "--connections", 1).refused(1, f"{site.url}/db.01.tar.gz", "after 9,000 of")
    assert (shown(), waits) == ({}, [0, 2, 4, 8, 16])
    site.requests.clear()
    assert get(site).code == 0
    assert site.archives_fetched() == [("db.01.tar.gz", 9000 if resumes or "http" in site.url else 0)]
    assert shown() == volume("db.00", 0) | volume("db.01", 1)
    assert not Path(".db.download").exists()


@pytest.mark.parametrize("size", [100, 100_000])
def test_a_damaged_part_is_fetched_again(site, get, size):
    site.publish("db", volume("db", 0))
    Path(".db.download").mkdir()
    md5 = hashlib.md5((site.root / "db.tar.gz").read_bytes()).hexdigest()
    Path(f".db.download/db.tar.gz.{md5}").write_bytes(bytes(size))
    assert "checksum is wrong" in get(site).err
    assert shown() == volume("db", 0)


def test_a_bad_checksum_keeps_the_old_copy(web, get, old):
    web.publish("db", volume("db", 1))
    web.faults["db.tar.gz"] = ["garble"] * 3
    get(web).refused(1, "db.tar.gz", "checksum was wrong 3 times")
    assert shown() == old
    assert not Path(".db.download").exists()


def test_two_releases_are_never_mixed(web, get, old):
    web.publish("db", volume("db.00", 1), volume("db.01", 2))
    web.faults["db.01.tar.gz"] = [lambda: web.put("db.00.tar.gz", packed(volume("db.00", 3)))]
    assert "changed on the server" in get(web, "--connections", 1).err
    assert [name for name, _ in web.archives_fetched()] == ["db.00.tar.gz", "db.01.tar.gz", "db.00.tar.gz"]
    assert shown() == volume("db.00", 3) | volume("db.01", 2)


def test_a_server_that_never_settles_is_given_up(web, get, old):
    web.publish("db", volume("db", 1))
    web.faults["db.tar.gz.md5"] = [None] + [lambda n=n: web.publish("db", volume("db", n)) for n in range(2, 9)]
    get(web).refused(1, "keeps changing")
    assert shown() == old


def test_a_release_with_fewer_volumes_is_followed(web, get, old):
    def shrink():
        web.publish("db", volume("db", 3))
        (web.root / "db.01.tar.gz").unlink()

    web.publish("db", volume("db.00", 1), volume("db.01", 2))
    web.faults["db.01.tar.gz"] = [shrink]
    assert get(web).code == 0
    assert shown() == volume("db", 3)


def test_the_checksum_is_read_again_and_spares_a_second_fetch(web, get, old):
    web.publish("db", volume("db", 1))
    web.faults["db.tar.gz"] = [lambda: web.publish("db", volume("db", 2))]
    assert get(web).code == 0
    assert web.archives_fetched() == [("db.tar.gz", 0)]
    assert shown() == volume("db", 2)


@pytest.mark.parametrize("status", [403, 429, 503])
def test_throttling_is_waited_out(web, get, waits, status):
    web.publish("db", volume("db", 0))
    web.faults = {name: [(status, {"Retry-After": 9})] for name in (METADATA, "db.tar.gz.md5", "db.tar.gz")}
    assert get(web).code == 0
    assert (shown(), waits) == (volume("db", 0), [9, 9, 9])
    web.faults[METADATA] = web.faults["latest-dir"] = web.faults[""] = [(status, {})] * 18
    get(web).refused(1, f"{METADATA}: HTTP {status}")


def test_four_archives_come_at_once(web, get):
    volumes = [volume(f"db.0{number}", number) for number in range(4)]
    web.publish("db", *volumes)
    together = threading.Barrier(4, timeout=60)

    def meet():
        together.wait()

    web.faults = {f"db.0{number}.tar.gz": [meet] for number in range(4)}
    assert (get(web).code, together.broken) == (0, False)
    assert shown() == {name: data for files in volumes for name, data in files.items()}


def test_a_server_that_allows_fewer_connections_gets_fewer():
    done, connections = [], Connections(2, None)

    def work(number):
        if number == 1 and connections.count == 2:
            raise Unavailable("HTTP 429")
        while connections.count == 2:
            connections.stop.wait(0.01)
        return number

    connections.each(work, range(3), done.append)
    assert (done, connections.count) == ([0, 1, 2], 1)


def with_another_date(index):
    return re.sub(rb"(?<=, )\d{4}(?=  )", b"1999", index)


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("d5.01.nin", with_another_date, "d5.00 and d5.01 are of different releases"),
        ("d5.not", lambda table: bytes(8) + table[8:], "d5.not is for 0 sequences"),
        ("d5.01.nsq", lambda letters: letters[:-9], "d5.01.nsq"),
        ("d5.01.nhr", None, "d5.01.nhr is missing"),
        ("d5.nal", None, "but not d5.nal"),
    ],
)
def test_a_half_published_mirror_is_never_installed(cli, web, file, change, words):
    def publish(files):
        second = {name: data for name, data in files.items() if ".01." in name}
        web.publish("d5", {name: data for name, data in files.items() if name not in second}, second)
        return cli("download", "d5", "--from", web.url)

    files = {path.name: path.read_bytes() for path in (DATA / "volumes").glob("d5.*")}
    assert publish(files).code == 0
    half = {name: data for name, data in files.items() if name != file}
    publish(half | ({file: change(files[file])} if change else {})).refused(1, words, "middle of an update")
    assert shown() == files
    assert "up to date" in publish(files).err


def test_an_update_removes_the_indexes_of_the_volumes_that_changed(cli, web):
    files = {path.name: path.read_bytes() for path in (DATA / "volumes").glob("d5.*")}
    second = {name: files.pop(name) for name in list(files) if ".01." in name}
    web.publish("d5", files, second)
    cli("download", "d5", "--from", web.url)
    assert cli("index", "d5", "--index", "qgram").code == 0
    assert "indexes" not in cli("download", "d5", "--from", web.url, "--force").err
    assert sorted(path.name for path in Path().glob("*.h5")) == ["d5.00.nqgram.h5", "d5.01.nqgram.h5"]
    web.publish("d5", files, second | {"d5.01.nsq": second["d5.01.nsq"].replace(b"A", b"C")})
    assert "`gpublast index` makes new ones" in cli("download", "d5", "--from", web.url).err
    assert [path.name for path in Path().glob("*.h5")] == ["d5.00.nqgram.h5"]


def test_a_genome_is_known_by_the_name_of_its_files(cli, web):
    for number in (38, 39):
        real = f"GCF_000001405.{number}_top_level"
        files = {f"{real}.n{ending}": (DATA / f"volumes/d4.n{ending}").read_bytes() for ending in ("in", "hr", "sq")}
        web.publish("human_genome", files)
        assert f"searched by the name {real}" in cli("download", "human_genome", "--from", web.url).err
        assert shown() == files
    name = gpublast.download("human_genome", url=web.url)
    assert (name, gpublast.Database(name).letters) == (Path(real), gpublast.Database(DATA / "volumes/d4").letters)


@pytest.mark.parametrize("name", ["nr_cluster_seq", "experimental/nr_cluster_seq", "ClusteredNR"])
def test_clustered_nr_is_found_among_the_experimental_databases(cli, site, name):
    site.publish("db", volume("db", 0))
    (site.root / "experimental").mkdir()
    site.put("experimental/nr_cluster_seq.00.tar.gz", packed(volume("nr_cluster_seq.00", 0)))
    assert cli("download", name, "--from", site.url).code == 0
    assert shown() == volume("nr_cluster_seq.00", 0)
    assert "\nnr_cluster_seq\t" in cli("download", "--list", "--from", site.url).out


def test_a_mirror_that_lacks_a_volume_is_refused(web, get, old):
    web.publish("db", volume("db.00", 1) | {"db.pal": b'DBLIST "db.00" "db.01"\n'})
    get(web).refused(1, "db.pal lists db.01")
    assert shown() == old


def test_a_kill_keeps_the_old_copy_and_the_part(web, get, old):
    files = {"db.pin": random.Random(1).randbytes(400_000)}
    web.publish("db", files)
    web.faults["db.tar.gz"] = ["stall"]
    with subprocess.Popen([*GPUBLAST, "download", "db", "--from", web.url]) as process:
        while not any(path.stat().st_size for path in Path().glob(".db.download/db.tar.gz.*")):
            assert process.poll() is None
            web.over.wait(0.02)
        second = get(web)
        process.kill()
    second.refused(2, "another process")
    assert shown() == old
    assert get(web).code == 0
    assert web.archives_fetched()[-1][1] > 0
    assert shown() == files | {"taxdb.btd": b"names"}


def test_ctrl_c_does_not_wait_for_a_silent_server(web, get, old, caplog):
    """The server would stay silent for a minute, and a transfer that had noticed would warn."""

    def interrupt(step, *_):
        if step.startswith("fetching"):
            raise KeyboardInterrupt

    web.publish("db", {"db.pin": random.Random(1).randbytes(40_000)})
    web.faults["db.tar.gz"] = ["stall"]
    with pytest.raises(KeyboardInterrupt):
        gpublast.download("db", url=web.url, progress=interrupt)
    assert "trying again" not in caplog.text
    assert shown() == old
    assert get(web).code == 0
    assert web.archives_fetched()[-1][1] > 0


def test_space_is_checked_before_fetching_and_before_unpacking(web, get, old, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(total=10**6, free=10**5))
    web.publish("db", {"db.pin": bytes(200_000)})
    get(web).refused(2, "needs 200.0 kB of space, and 100.0 kB is free")
    assert web.archives_fetched() == []
    web.publish("db", {"db.pin": bytes(200_000)}, **{"bytes-total": 1})
    get(web).refused(2, "needs 200.0 kB")
    assert shown() == old


def test_a_full_disk_keeps_the_old_copy_and_the_archive(web, get, old, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    web.publish("db", volume("db", 1))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        get(web).refused(2, "No space left")
    assert shown() == old
    assert get(web).code == 0
    assert len(web.archives_fetched()) == 1


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, tarfile.REGTYPE) for name in ("../out", "{}/out", "a/../../out", "a/b", "..", ".ncbirc", "a\nb")]
    + [("db.psq", kind) for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.CHRTYPE, tarfile.FIFOTYPE)]
    + [("a", tarfile.DIRTYPE)],
)
def test_only_plain_files_are_unpacked(web, get, tmp_path, name, kind):
    member = tarfile.TarInfo(name.format(tmp_path))
    member.type, member.linkname = kind, str(tmp_path / "out")
    web.publish("db", {"db.pin": b"1", member: b""})
    get(web, "--to", "in").refused(1, "db.tar.gz", repr(member.name))
    assert not list(tmp_path.rglob("out"))
    assert shown("in") == {}


def test_the_users_own_files_are_not_replaced_or_written_through(web, get):
    Path("notes.txt").write_text("mine")
    web.publish("db", {"db.pin": b"1", "notes.txt": b"theirs"})
    get(web).refused(2, "notes.txt", "would replace")
    Path("db.pin").symlink_to("notes.txt")
    web.publish("db", {"db.pin": b"1"})
    assert get(web).code == 0
    assert shown() == {"notes.txt": b"mine", "db.pin": b"1"}


@pytest.mark.parametrize(
    ("file", "data", "words"),
    [
        (METADATA, b"<html>", "not a list"),
        (METADATA, b'[{"dbname": 1}]', "not a list"),
        ("db.tar.gz.md5", b"<html>", "not an MD5"),
        ("db.tar.gz.md5", bytes(5000), "past the limit"),
        ("db.tar.gz", b"<html>", "not a whole"),
        ("db.tar.gz", packed(volume("db", 1))[:-4], "not a whole"),
        ("db.tar.gz", packed({}), "empty"),
    ],
    ids=range(7),
)
def test_nonsense_from_the_server_is_named(web, get, old, file, data, words):
    web.put(file, data)
    get(web).refused(1, f"{web.url}/{file}", words)
    assert shown() == old


def test_mistakes_are_explained(cli, web):
    cli("download", "db", "--from", web.url).refused(1, "no BLAST databases")
    web.publish("swissprot", volume("swissprot", 0))
    cli("download", "swisprot", "--from", web.url).refused(1, "did you mean swissprot?")
    cli("download", "../db", "--from", web.url).refused(1, "not a database's name")
    cli("download", "--from", web.url).refused(1, "--list")
    cli("download", "db", "--list", "--from", web.url).refused(1, "--list")
    cli("download", "db", "--from", web.root.as_uri()).refused(1, "not a valid http")
    cli("download", "db", "--connections", 0, "--from", web.url).refused(1, "--connections must be from 1 to 32")
    assert not os.listdir()


@pytest.mark.parametrize("has_links", [True, False])
def test_every_moment_of_a_swap_shows_one_copy(tmp_path, monkeypatch, has_links):
    folder, moments = tmp_path / "dbs", []
    before = {"db.pin": b"old", "db.psq": b"old", "db.pog": b"old"}
    after = {"db.pin": b"new", "db.psq": b"new", "db.pos": b"new"}
    (folder / ".work/new").mkdir(parents=True)
    for place, files in ((folder, before), (folder / ".work/new", after)):
        for name, data in files.items():
            (place / name).write_bytes(data)

    def watched(step):
        def run(*arguments, **keywords):
            step(*arguments, **keywords)
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments)), symlinks=True))

        return run

    def refuse(*_):
        raise OSError(errno.EPERM, "no links")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched(Path.replace))
        patch.setattr(Path, "unlink", watched(Path.unlink))
        if not has_links:
            patch.setattr(Path, "hardlink_to", refuse)
        swap(folder, folder / ".work", list(after), ["db.pog"])
    assert shown(folder) == after
    assert len(moments) > 5
    for moment in moments:
        found = shown(moment)
        assert found in (before, after) or (not has_links and "db.pin" not in found)
        settle(moment, moment / ".work")
        assert shown(moment) == found
        assert not any(path.is_symlink() for path in moment.iterdir())
