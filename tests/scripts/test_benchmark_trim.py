import benchmark_trim
import pytest

import datasets


def test_what_is_missing_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match=r"(?s)cutadapt: apt-get install cutadapt.*gasic-examples"):
        benchmark_trim.main([])
