import benchmark_server
import pytest

import datasets


def test_what_is_missing_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match=r"(?s)blastp: apt-get install ncbi-blast\+.*metastudent-data"):
        benchmark_server.main([])
