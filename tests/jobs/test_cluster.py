"""Against a Dask cluster in this process. scripts/long_jobs.py starts real ones, and kills their workers."""

import gc
import json
import shlex
import shutil
import socket
import sys

import distributed
import pytest

import gpublast
from gpublast.execution.dask import connect, worker_tasks
from gpublast.execution.dask.dask_scheduler import Cluster, _bundles
from gpublast.execution.shared import Placed, Shared
from helpers import CASES, QUERIES, without_date

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def address():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(
        **options, dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
    ) as c:
        yield c.scheduler_address


@pytest.mark.parametrize("name", ["awkward-commented", "blastn", "tblastx", "blastx", "xml-psi", "range-pairwise"])
def test_a_cluster_gives_blasts_output(cli, address, name, tmp_path):
    case = CASES[name]
    cli(*case.format_command())
    done = cli(*case.search_command(), "--scheduler", address, "--stats", "stats")
    assert without_date(done.out) == case.expected.read_text(), done.err
    assert json.loads((tmp_path / "stats").read_text())["workers"] == 2


def test_workers_use_their_devices(address, example_db):
    search = gpublast.search(QUERIES, example_db, scheduler=address, backend="emulated", devices=1)
    assert [list(each) for each in search] == [list(each) for each in gpublast.search(QUERIES, example_db)]
    assert search.stats()["units"]["1"] > search.stats()["units"]["cpu"] == 0


def test_a_place_stays_with_its_worker_and_a_shared_value_is_made_once(address):
    with distributed.Client(address, set_as_default=False) as client, Cluster(client, "test", 1) as cluster:
        shared = Shared(object)

        def where(places):
            units = [Placed(n, lambda: (distributed.get_worker().address, id(shared.get()))) for n in places]
            return next(dict(zip(places, results, strict=True)) for _, results in cluster.map_groups([(None, units)]))

        first = where([0, 1, 2, 3])
        assert len(set(first.values())) == 2
        assert all(where([place]) == {place: first[place]} for place in (3, 1, 1, 2, 0))


def test_only_the_last_places_are_cut_up():
    units = [*(Placed(n // 16, print) for n in range(64)), print, print]
    assert [len(bundle) for _, bundle in _bundles(units[:64], 2)] == [16, 16] + [2] * 16
    assert [bundle for _, bundle in _bundles(units[48:], 2)] == [units[48:64], [print], [print]]


def test_a_worker_that_lacks_the_database(address, example_db, tmp_path):
    folder = shutil.copytree(f"{example_db}.protein.gpdb", tmp_path / "db.protein.gpdb")
    search = gpublast.search(QUERIES, tmp_path / "db", scheduler=address)
    shutil.rmtree(folder)
    with pytest.raises(gpublast.DatabaseError, match="a worker cannot see it"):
        next(search)


def test_a_worker_of_another_version():
    with pytest.raises(gpublast.GpublastError, match="a worker has gpublast"):
        worker_tasks.receive("key", "0.0.0", b"")


def test_a_scheduler_that_is_not_there(cli, example_db, monkeypatch):
    monkeypatch.setattr(connect, "_CONNECTING_SECONDS", 0.1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "pigeon://127.0.0.1:1"):
            cli("search", "--db", example_db, "--query", QUERIES, "--scheduler", address).refused(5, address)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_the_job_script_works_in_a_folder_with_a_space_and_a_quote(cli, example_db, tmp_path, monkeypatch):
    folder = tmp_path / "Ann's data"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    (folder / "sbatch").write_text("#!/bin/sh\n/bin/cat >script\n/bin/sh script\nexit 1\n")
    (folder / "python").write_text('#!/bin/sh\nfor word; do [ -e "$word" ] && echo "$word"; done >found\n')
    for name in ("sbatch", "python"):
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    profile = 'jobs = 1\ncores = 1\nmemory = "1GB"\nscheduler_options = { host = "127.0.0.1" }\n'
    (folder / "slurm.toml").write_text(f'{profile}log_directory = "{folder}"\nlocal_directory = "{folder}"\n')
    cli("search", "--db", example_db, "--query", QUERIES, "--scheduler", "slurm:slurm.toml").refused(5, "refused")
    paths = (folder / "found").read_text().splitlines()
    assert [path.startswith(str(folder)) for path in paths] == [True] * 4  # three keys, and the local folder
    log = next(line for line in (folder / "script").read_text().splitlines() if line.startswith("#SBATCH -o"))
    assert shlex.split(log)[2:] == [f"{folder}/gpublast-%J.out"]
    gc.collect()


def test_slurm_profiles_and_the_job_script(cli, example_db, tmp_path, monkeypatch):
    def search(profile):
        (tmp_path / "slurm.toml").write_text(profile)
        return cli("search", "--db", example_db, "--query", QUERIES, "--scheduler", "slurm:slurm.toml")

    (tmp_path / "sbatch").write_text('#!/bin/sh\n/bin/cat >script\necho "invalid partition" >&2\nexit 1\n')
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    example = (QUERIES.parents[1] / "slurm.toml").read_text() + 'scheduler_options = { host = "127.0.0.1" }\n'
    search("jobs = ").refused(1, "slurm.toml")
    search("cores = 1").refused(1, "jobs must be")
    search(example + "security = false").refused(1, "security cannot be set")
    search(example + "colour = 1").refused(1, "colour")
    search(example).refused(5, "Slurm refused", "invalid partition")
    script = (tmp_path / "script").read_text()
    assert all(words in script for words in ("tls://127.0.0.1", "--tls-key", "--cpus-per-task=32", "--no-dashboard"))
    assert {path.name for path in tmp_path.iterdir()} == {"sbatch", "script", "slurm.toml"}
    gc.collect()  # a key file left open would fail to delete itself here
