"""`download` from NCBI's snapshots, which a local server lays out and answers for as S3 does."""

import json
import random
from pathlib import Path

import pytest

import gpublast
from gpublast.db.download.catalogue import SOURCES
from helpers import DATA
from servers import described, ftp_site, packed, shown, web_site

FIRST, SECOND = "2026-01-02-01-05-01", "2026-01-09-01-05-02"
TAXDB = {"taxdb.btd": b"names", "taxdb.bti": b"index", "taxonomy4blast.sqlite3": b"tree"}


def database(seed):
    """Files of several parts, of exactly two, of one, and of no bytes."""
    sizes = {"db.psq": 25_000, "db.phr": 20_000, "db.pin": 100, "db.pog": 0}
    return {name: random.Random(f"{seed}{name}").randbytes(size) for name, size in sizes.items()}


def fetched(site):
    requests, site.requests = site.requests, []
    return sorted(request for request in requests if request[0].startswith(("db.", "tax")))


@pytest.fixture
def aws(web, monkeypatch):
    web.part_size, web.keeps_alive = 10_000, True
    web.snapshot(FIRST, db=database(0), taxdb=TAXDB)
    monkeypatch.setitem(SOURCES, "aws", web.url)
    return web


def test_the_default_is_the_latest_snapshot_with_its_taxonomy(cli, aws):
    files = {path.name: path.read_bytes() for path in (DATA / "volumes").glob("d5.*")}
    aws.snapshot(SECOND, d5=files, taxdb=TAXDB)
    assert SECOND in cli("download", "d5").err
    assert shown() == files | TAXDB
    assert gpublast.Database("d5").letters == gpublast.Database(DATA / "volumes/d5").letters
    assert [line.split("\t")[0] for line in cli("download", "--list").out.splitlines()] == ["d5", "taxdb"]


def test_only_the_files_that_changed_are_fetched(cli, aws):
    cli("download", "db")
    aws.snapshot(SECOND, db=(files := database(0) | {"db.psq": database(1)["db.psq"]}), taxdb=TAXDB)
    fetched(aws)
    cli("download", "db")
    assert (fetched(aws), shown()) == ([("db.psq", 0)], files | TAXDB)
    assert "up to date" in cli("download", "db").err
    assert fetched(aws) == []


def test_a_copy_from_the_archives_is_kept_where_its_checksums_agree(cli, aws):
    aws.publish("db", database(0) | {"db.phr": bytes(20_000), "db.pos": b"gone"} | TAXDB)
    cli("download", "db", "--from", aws.url)
    fetched(aws)
    assert cli("download", "db").code == 0
    assert (fetched(aws), shown()) == ([("db.phr", 0)], database(0) | TAXDB)
    assert not list(Path().glob("*.md5"))


@pytest.mark.parametrize("name", ["db.psq", "db.phr", "db.pin"])
def test_a_wrong_byte_is_noticed(cli, aws, name):
    aws.faults[name] = ["garble"]
    assert f"{name}: the checksum is wrong" in cli("download", "db").err
    assert shown() == database(0) | TAXDB


def test_a_download_stays_with_its_snapshot(cli, aws):
    aws.faults["db.pin"] = [lambda: aws.snapshot(SECOND, db=database(1))]
    assert cli("download", "db").code == 0
    assert shown() == database(0) | TAXDB


@pytest.mark.parametrize("lost", ["db.phr", "blastdb-metadata-1-1.json"])
def test_a_half_published_snapshot_is_refused_at_once(cli, aws, lost):
    cli("download", "db")
    aws.snapshot(SECOND, db=database(1))
    (aws.root / SECOND / lost).unlink()
    fetched(aws)
    cli("download", "db").refused(1, f"{SECOND}/{lost}: HTTP 404")
    assert (fetched(aws), shown()) == ([], database(0) | TAXDB)


@pytest.mark.parametrize("serve", [web_site, ftp_site])
def test_a_mirror_with_no_checksums_is_resumed_and_checked_by_size(cli, serve, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("mirror")) as site:
        site.snapshot(FIRST, db=database(0))
        site.faults["db.psq"] = [9000, 0, 0, 0, 0, 0]
        cli("download", "db", "--from", site.url, "--connections", 1).refused(1, "db.psq", "after 9,000")
        fetched(site)
        assert cli("download", "db", "--from", f"{site.url}/{FIRST}").code == 0
        assert (fetched(site), shown()) == ([("db.psq", 9000)], database(0))
        site.snapshot(SECOND, db=database(1))
        (site.root / SECOND / "db.psq").write_bytes(b"the start")
        cli("download", "db", "--from", site.url).refused(1, "has 20,109 of its 45,100 bytes")
        assert shown() == database(0)


def test_what_the_snapshot_lacks_comes_from_ncbi(cli, aws, ftp, monkeypatch):
    monkeypatch.setitem(SOURCES, "ncbi", ftp.url)
    ftp.publish("other", {"other.pin": b"1"})
    (ftp.root / "experimental").mkdir()
    ftp.put("experimental/nr_cluster_seq.00.tar.gz", packed({"nr_cluster_seq.00.pin": b"2"}))
    ftp.put("experimental/nr_cluster_seq.01.tar.gz", packed({"nr_cluster_seq.01.pin": b"of an older release"}))
    metadata = described("nr_cluster_seq", [f"{ftp.url}/experimental/nr_cluster_seq.00.tar.gz"], 1)
    (ftp.root / "experimental/nr_cluster_seq-prot-metadata.json").write_text(json.dumps(metadata))
    assert cli("download", "other", "nr_cluster_seq").code == 0
    assert shown() == {"other.pin": b"1", "nr_cluster_seq.00.pin": b"2"}
    cli("download", "otter").refused(1, "did you mean other?")
    cli("download", "other", "--from", "aws").refused(1, "there is no database 'other'")


def test_names_from_the_server_stay_inside_the_folder(cli, aws):
    entries = [described("db", ["s3://bucket/.."], 1), described("../db", ["s3://bucket/db.pin"], 1)]
    (aws.root / FIRST / "blastdb-metadata-1-1.json").write_text(json.dumps(entries))
    cli("download", "db").refused(1, "no BLAST databases")
    (aws.root / "latest-dir").write_text("../elsewhere")
    cli("download", "db").refused(1, "latest-dir: not the name of a snapshot")
    assert not list(Path().iterdir())
