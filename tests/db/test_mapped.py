"""Many volumes take no more resident memory or descriptors than the process has for them."""

import fcntl
import re
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpublast
from gpublast.db import mapped
from gpublast.db.build import format_database
from helpers import PROTEINS, QUERIES

pytestmark = pytest.mark.thorough

MAPS = Path("/proc/self/smaps")


def resident(folder):
    sizes = re.findall(rf"{re.escape(str(folder))}.*\n(?:.*\n)*?Rss: +(\d+) kB", MAPS.read_text())
    return 1024 * sum(map(int, sizes))


@pytest.mark.skipif(not MAPS.exists(), reason="needs Linux")
@pytest.mark.parametrize("system_tells", [True, False])
def test_a_pass_over_many_volumes_stays_within_one_budget(tmp_path, monkeypatch, system_tells):
    if not system_tells:
        monkeypatch.setattr(mapped, "_resident", lambda: None)
    monkeypatch.setattr(mapped, "_budget", mapped._Budget())
    monkeypatch.setattr(format_database, "_VOLUME_BYTES", 1)
    monkeypatch.setattr(mapped._budget, "most", 1 << 20)
    records = {f"s{number}": "MKVLE" * 100_000 for number in range(20)}
    store = gpublast.format_database(records, out=tmp_path / "db", chunk_size="512K")._store
    for _ in ("verified", "again"):
        for number in range(20):
            assert np.count_nonzero(store.read(store.spans(np.array([number]))).letters) == 500_000
            assert number % 7 < 5 or 0 < resident(tmp_path) < 4 << 20


def test_more_volumes_than_the_limit_on_open_files(tmp_path, monkeypatch):
    monkeypatch.setattr(format_database, "_VOLUME_BYTES", 1)
    assert gpublast.format_database(PROTEINS, out=tmp_path / "db", chunk_size="2K").chunks > 30
    limits = 32, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    script = f"import resource as r, gpublast; r.setrlimit(r.RLIMIT_NOFILE, {limits}); "
    script += "database = gpublast.Database('db'); database.verify()"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_reader_takes_no_lock_and_writes_nothing(cli, monkeypatch):
    cli("formatdb", QUERIES, "--out", "db")
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    folder = Path("db.protein.gpdb")
    changed = folder.stat().st_mtime_ns
    with next(folder.glob("*.h5")).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert cli("info", "db", "--verify").code == 0
    assert folder.stat().st_mtime_ns == changed
