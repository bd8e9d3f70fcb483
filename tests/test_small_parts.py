import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

import gpublast
from gpublast.disk import names_stream
from gpublast.kernels.cpu.util.rows import NUMBER, write_rows
from gpublast.options.values import parse_size


def test_a_database_is_built_where_folders_cannot_be_synced(monkeypatch, tmp_path):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    code = errno.EINVAL
    assert gpublast.format_database("MKVLE", out=tmp_path / "db").letters == 5
    code = errno.EIO
    with pytest.raises(gpublast.DatabaseError, match="Input/output error"):
        gpublast.format_database("MKVLE", out=tmp_path / "db")


def test_a_file_in_shared_memory_is_no_stream():
    names = "-", "/dev/stdin", "/dev/fd/63", "/dev/shm/queries.fa"
    assert [names_stream(Path(name)) for name in names] == [True, True, True, False]


def test_sizes():
    sizes = 5, "1.5k", "2 MiB", "1T", "1GB", "G", "1iB", "-1"
    assert list(map(parse_size, sizes)) == [5, 1536, 2 << 20, 1 << 40, 1 << 30, None, None, None]
    assert [parse_size(size, kilo=1000) for size in ("1GB", "1GiB")] == [10**9, 1 << 30]


def test_a_table_has_room_for_a_large_count():
    assert write_rows(np.array([[[10**17], [NUMBER]]]), b"", b"") == b"%d\n" % 10**17
