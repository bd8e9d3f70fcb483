"""Against a Dask cluster in this process. scripts/long_jobs.py starts real ones, and kills their workers."""

import asyncio
import gc
import json
import shlex
import shutil
import socket
import sys
import time

import dask
import distributed
import pytest

import gpublast
from gpublast.blast.memory import Budget
from gpublast.errors import ClusterError, SettingError
from gpublast.execution.dask import connect, worker_tasks
from gpublast.execution.dask.dask_scheduler import Cluster, _bundles
from gpublast.execution.dask.slurm import open_slurm
from gpublast.execution.dask.slurm_jobs import seconds_of
from gpublast.execution.shared import Placed, Shared
from helpers import CASES, QUERIES, without_date

pytestmark = pytest.mark.thorough


def wait_until(is_so):
    deadline = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)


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
    assert script.endswith(" --lifetime 13950.0s --lifetime-stagger 150.0s\n")
    assert {path.name for path in tmp_path.iterdir()} == {"sbatch", "script", "slurm.toml"}
    gc.collect()  # a key file left open would fail to delete itself here


def test_a_worker_keeps_to_its_own_memory():
    options = {"n_workers": 1, "processes": False, "memory_limit": 1000 << 20, "dashboard_address": "127.0.0.1:0"}
    off = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")}
    ours = Budget(1 << 40)
    with (
        dask.config.set(off),
        distributed.LocalCluster(**options, host="127.0.0.1", protocol="tcp") as workers,
        distributed.Client(workers, set_as_default=False) as client,
        Cluster(client, "test", 1) as cluster,
    ):
        assert list(cluster.map([lambda: ours.limit])) == [cluster.worker_memory] == [700 << 20]
        with pytest.raises(SettingError, match="a worker keeps to 700M; give each worker more memory"):
            list(cluster.map([lambda: ours.require(1 << 30, "this")]))
    assert Budget(1 << 40, worker_limit=700 << 20).for_tables == Budget(700 << 20).for_tables


def test_a_search_sizes_its_tables_for_the_smallest_worker(address, example_db, monkeypatch):
    limits = []
    monkeypatch.setattr(Cluster, "worker_memory", 300 << 20)
    monkeypatch.setattr(Budget, "for_tables", property(lambda budget: limits.append(budget.worker_limit) or 1 << 26))
    assert list(gpublast.search(QUERIES, example_db, scheduler=address))
    assert set(limits) == {300 << 20}


def test_units_outlast_a_time_with_no_worker(monkeypatch):
    monkeypatch.setattr("gpublast.execution.dask.dask_scheduler._PATIENCE_SECONDS", 0.05)
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, host="127.0.0.1", protocol="tcp") as workers,
        distributed.Client(workers, set_as_default=False) as client,
        Cluster(client, "test", 1) as cluster,
    ):
        (gone,) = client.nthreads()
        workers.sync(workers.scale_down, list(workers.workers))
        task = cluster._submit_to(gone, [lambda: 7])
        wait_until(lambda: workers.scheduler.unrunnable)
        workers.scale(1)
        assert task.result() == [7]


def test_a_result_may_take_long_to_arrive(address, monkeypatch):
    monkeypatch.setattr("gpublast.execution.dask.dask_scheduler._PATIENCE_SECONDS", 1e-4)
    with distributed.Client(address, set_as_default=False) as client, Cluster(client, "test", 1) as cluster:
        assert list(cluster.map([lambda: bytes(1 << 20)])) == [bytes(1 << 20)]


def test_slurms_time_limits():
    limits = {"5": 300, "5:07": 307, "1:00:01": 3601, "2-3": 183600, "0-1:02": 3720, "1-0:0:9": 86409, "UNLIMITED": 0}
    assert {limit: seconds_of(limit) for limit in limits} == limits


@pytest.mark.parametrize("processes", [1, 2])
def test_a_job_is_replaced_once_its_workers_have_gone(tmp_path, monkeypatch, processes):
    """The stand-in for sbatch refuses the second job. The first one's workers are started here, in this process."""
    commands = {
        "sbatch": '[ "$1" = --test-only ] && exit\necho >>jobs\nn=$(wc -l <jobs)\n[ $n != 2 ] && echo $n',
        "scancel": "echo $1 >>cancelled",
        "squeue": "",
    }
    for name, script in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    monkeypatch.chdir(tmp_path)
    profile = f'jobs = 1\ncores = 2\nprocesses = {processes}\nmemory = "8GB"\n'
    (tmp_path / "slurm.toml").write_text(profile + 'scheduler_options = { host = "127.0.0.1" }\n')

    async def come_and_go():
        (job,) = cluster.workers
        for name in cluster.plan:
            options = {"name": name, "security": cluster.security, "host": "127.0.0.1", "protocol": "tls"}
            async with distributed.Worker(cluster.scheduler_address, **options, dashboard_address="127.0.0.1:0"):
                while not cluster._adaptive.will_replace(job, "1"):
                    await asyncio.sleep(0.01)

    def job_ids():
        return [job.job_id for job in list(cluster.workers.values())]

    hurry = {"distributed.adaptive.interval": "20ms", "distributed.deploy.lost-worker-timeout": "100ms"}
    with dask.config.set(hurry), open_slurm("slurm.toml") as (cluster, promise):
        assert promise.memory == 8 * 10**9 // processes
        wait_until(lambda: job_ids() == ["1"])
        cluster.sync(come_and_go, callback_timeout=60)
        wait_until(lambda: job_ids() == ["3"])
        with pytest.raises(ClusterError, match="the log of job 3"):  # it ended before any worker came
            promise.check()
    assert set((tmp_path / "cancelled").read_text().split()) == {"1", "3"}
