"""Jobs that outlive their server."""

import json
import os
import shutil
import stat
import time

import numpy as np
import pytest

from gpublast.cli.doctor_steps.answers import example_profiles
from gpublast.web import job_file, server
from gpublast.web.databases import open_shelf
from helpers import DATA, PROTEINS, QUERIES, ROOT, as_fasta, read_fasta

RECORDS = read_fasta(QUERIES)
PROTEIN = RECORDS[1][1]
GENES = read_fasta(ROOT / "conf/example/genes.fa")
MIXED = as_fasta([RECORDS[1], ("short", PROTEIN[:20]), ("", PROTEIN), ("é", RECORDS[2][1])])
DAY = 24 * 3600


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "kept"


def status(client, job):
    return client(f"/api/jobs/{job['id']}")


def file_of(folder, job):
    return folder / f"{job['id']}.search"


def age(path, seconds):
    os.utime(path, (time.time() - seconds,) * 2)


def test_every_report_is_the_same_after_a_restart(start, folder, shelf, tmp_path):
    databases = shelf | {"domains": example_profiles(tmp_path)}
    orders = [
        (MIXED, "proteins", {"max_targets": 4, "seg": "yes"}),
        (MIXED, "proteins", {"max_targets": 4, "query_loc": "30-90"}),
        (PROTEIN, "proteins", {"query_loc": "9000-9001"}),
        (as_fasta(RECORDS[1:2] * 2), "proteins", {"program": "psiblast", "num_iterations": 2, "max_targets": 4}),
        (as_fasta([GENES[0], ("primer", GENES[1][1][:22])]), "genes.fa", {"max_targets": 3}),
        (GENES[0][1][:300], "proteins", {"max_targets": 3}),
        (PROTEIN, "domains", {}),
    ]

    def everything(client):
        formats = ("html", 0, 1, 5, "7+std+qcovs+btop", 11, 15, 17)
        paths = ["", "/summary", "/hits?place=0", *(f"/results?outfmt={each}" for each in formats)]
        answers = [client(f"/api/jobs/{job['id']}{path}") for job in jobs for path in paths]
        assert max(each.status for each in answers) < 500
        return [each.text for each in answers]

    first = start(databases=databases, folder=folder)
    jobs = [first.search(query, database, **settings) for query, database, settings in orders]
    assert [bool(job["alignments"]) for job in jobs] == [True, True, False, True, True, True, True]
    assert (jobs[2]["state"], "are skipped" in jobs[2]["warnings"][0]) == ("done", True)
    assert (first.results(jobs[2]).status, first.results(jobs[2]).text) == (200, "")
    first(f"/api/jobs/{jobs[2]['id']}/summary").refused(409, "query_loc", "nothing was searched")
    before = everything(first)
    first.stop()
    assert everything(start(databases=databases, folder=folder)) == before
    assert {stat.S_IMODE(each.stat().st_mode) for each in folder.iterdir()} == {0o600}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@pytest.mark.parametrize("name", ["fcae84304db14cffa7c3a2bf9af84725", "d0" * 16], ids=["psiblast", "blastn"])
def test_a_file_of_version_1_opens_and_is_like_a_new_one(start, folder, name):
    """These files must never be made again."""

    def layout(job):
        with np.load(file_of(folder, job)) as arrays:
            facts = json.loads(arrays["facts"].tobytes())
            fields = {each: set(array.dtype.names or ()) - {"gapped_k"} for each, array in arrays.items()}
        return fields, facts.keys(), facts["version"], facts["blocks"][0].keys()

    folder.mkdir(0o700)
    shutil.copyfile(DATA / f"saved-search/{name}.search", folder / f"{name}.search")
    databases = open_shelf([str(DATA / f"format-1/old.{kind}.gpdb") for kind in ("protein", "dna")])
    client = start(databases=databases, folder=folder, days=36500)
    job = client(f"/api/jobs/{name}").json
    fresh = client.search(client(f"/api/jobs/{name}/query").text, job["database"], **job["settings"])
    for outfmt in (0, 5, 8, "6 std btop frames qcovs"):
        assert client.results(job, outfmt).text == client.results(fresh, outfmt).text
    assert job["alignments"] == fresh["alignments"] > 0
    assert layout(job) == layout(fresh)


def test_short_and_long_queries_in_turn_take_no_more_room_than_their_results(start, folder):
    letters = GENES[0][1]
    query = as_fasta([(f"q{at}", letters[at : at + (25 if at % 2 else 300)]) for at in range(200)])
    job = start(folder=folder, results=2 << 20).search(query, "genes.fa", max_targets=1, max_hsps=1)
    assert (job["alignments"], job["error"]) == (200, None)
    assert file_of(folder, job).stat().st_size < 1 << 20


def test_a_search_that_the_server_did_not_finish_says_so_and_keeps_its_query(start, folder, gate):
    first = start(folder=folder)
    running = first.submit(PROTEIN).json
    assert gate.reached.wait(300)
    waiting, cancelled = (first.submit(PROTEIN).json for _ in range(2))
    first(f"/api/jobs/{cancelled['id']}/cancel", b"")
    first.stop()
    second = start(folder=folder)
    for job in (running, waiting):
        assert "the server stopped before" in status(second, job).json["error"]["message"]
        assert second(f"/api/jobs/{job['id']}/query").text == PROTEIN
    assert status(second, cancelled).json["state"] == "cancelled"


def test_a_database_may_move_but_not_change(start, folder, tmp_path):
    def serving(name, records):
        (tmp_path / name).write_text(as_fasta(records))
        return start(databases=open_shelf([str(tmp_path / name)]), folder=folder)

    first = serving("a.fa", RECORDS)
    job = first.search(PROTEIN, "a.fa")
    for name, words in (("a.fa", "a.fa has changed"), ("b.fa", "a.fa is no longer served")):
        other = serving(name, RECORDS[::-1])
        assert words in status(other, job).json["error"]["message"]
        assert other(f"/api/jobs/{job['id']}/query").text == PROTEIN
        other.results(job).refused(409, None, "failed")
    assert serving("moved.fa", RECORDS).results(job).text == first.results(job).text != ""


def test_damaged_newer_and_foreign_files_harm_nothing(start, folder, monkeypatch):
    first = start(folder=folder)
    cut, flipped, pickled, empty, whole = (first.search(PROTEIN) for _ in range(5))
    with monkeypatch.context() as patch:
        patch.setattr(job_file, "_VERSION", 2)
        newer = first.search(PROTEIN)
    data = file_of(folder, flipped).read_bytes()
    at = data.index(b"0/rows.npy") + 300
    file_of(folder, flipped).write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    file_of(folder, cut).write_bytes(data[:-100])
    file_of(folder, empty).write_bytes(b"")
    with file_of(folder, pickled).open("wb") as file:
        np.savez(file, facts=np.array([{}]))
    for name in ("notes.txt", "other.search", "gpublast-dead.partial", "gpublast-live.partial"):
        (folder / name).touch()
        age(folder / name, 0 if "live" in name else 90 * DAY)

    second = start(folder=folder)
    for job in (cut, flipped, pickled, empty):
        second.results(job).refused(410, None, "damaged")
    second.results(newer).refused(410, None, "later release")
    assert second.results(whole).text == first.results(whole).text
    assert len(second(f"/api/jobs?ids={cut['id']},{whole['id']}").json["jobs"]) == 1
    left = {each.name for each in folder.iterdir() if len(each.name) < 32}
    assert left == {"notes.txt", "other.search", "gpublast-live.partial"}
    second("/api/jobs/other").refused(404, None)


def test_two_servers_share_a_folder_within_its_limits(start, folder, monkeypatch):
    one, other = (start(folder=folder, kept=3) for _ in range(2))
    jobs = [client.search(PROTEIN) for client in (one, other, one, other)]
    assert set(folder.iterdir()) == {file_of(folder, job) for job in jobs[1:]}
    assert [other.results(job).status for job in jobs] == [404, 200, 200, 200]

    other(f"/api/jobs/{jobs[3]['id']}", method="DELETE")
    age(file_of(folder, jobs[1]), 31 * DAY)
    start(folder=folder)
    assert list(folder.iterdir()) == [file_of(folder, jobs[2])]

    newest = one.search(PROTEIN)
    start(folder=folder, results=file_of(folder, newest).stat().st_size * 3 // 2)
    assert list(folder.iterdir()) == [file_of(folder, newest)]

    monkeypatch.setattr("gpublast.web.limits._DAY", 0)
    status(one, newest).refused(404, None, "for 30 days")


def test_results_that_cannot_be_saved_are_still_given(start, folder, monkeypatch, caplog):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    client = start(folder=folder)
    job = client.search(PROTEIN)
    assert "could not be saved (No space left on device)" in job["warnings"][0]
    assert (client.results(job).status, list(folder.iterdir())) == (200, [])
    assert "cannot save job" in caplog.text


def test_a_folder_is_made_again_and_is_never_written_to_once_it_is_open(start, folder, tmp_path):
    link = tmp_path / "link"
    link.symlink_to(folder)
    client = start(folder=link)
    link.unlink()
    link.symlink_to(tmp_path)
    shutil.rmtree(folder)
    job = client.search(PROTEIN)
    assert (job["warnings"], stat.S_IMODE(folder.stat().st_mode)) == ([], 0o700)
    folder.chmod(0o755)
    assert "could not be saved (other users can open" in client.search(PROTEIN)["warnings"][0]
    assert list(folder.iterdir()) == [file_of(folder, job)]


@pytest.fixture
def served(cli, example_db, monkeypatch, tmp_path):
    """Run the command up to where it would answer requests, which it does on a free port whatever it is given."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("GPUBLAST_TOKEN", raising=False)
    monkeypatch.setattr(server, "listen", lambda host, _, listen=server.listen: listen(host, 0))
    monkeypatch.setattr(server, "warm_up", lambda *_: None)
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    return lambda *flags: cli("serve", example_db, *flags)


def test_a_token_that_the_server_made_is_kept(served, tmp_path):
    def token(*flags):
        return served("--allow-host", "lab.test", *flags).err.partition("token=")[2].split()[0]

    made = token()
    path = tmp_path / "state/gpublast/port-8000/gpublast-token"
    assert (path.read_text().strip(), stat.S_IMODE(path.stat().st_mode)) == (made, 0o600)
    assert token("--token", "a-token-of-my-own") == "a-token-of-my-own"
    assert token() == made
    assert made not in {token("--port", 8001), token("--port", 0), token("--in-memory")}
    path.write_text("")
    assert len({made, token(), token()}) == 2
    assert sorted(os.listdir(tmp_path / "state/gpublast")) == ["port-8000", "port-8001"]
    path.unlink()
    path.mkdir()
    result = served("--allow-host", "lab.test")
    assert (result.code, "cannot keep the token" in result.err, f"results in {path.parent}\n" in result.err) == (
        0,
        1,
        1,
    )


def test_a_folder_that_is_not_private_is_not_used(served, tmp_path):
    usual = tmp_path / "state/gpublast/port-8000"
    usual.mkdir(parents=True)
    usual.chmod(0o750)
    served("--keep-in", usual).refused(1, "other users can open", "--keep-in")
    served("--keep-in", PROTEINS / "below").refused(1, "cannot keep searches in")
    served("--keep-in", tmp_path / "new", "--in-memory").refused(1, "not both")
    result = served("--allow-host", "lab.test")
    assert (result.code, "searches will be lost" in result.err, list(usual.iterdir())) == (0, True, [])
