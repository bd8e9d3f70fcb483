import benchmark_exhaustive
import pytest

import datasets


def test_what_is_missing_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match=r"(?s)ssearch36: apt-get install fasta3.*mmseqs2-examples"):
        benchmark_exhaustive.main([])
