from xml.etree import ElementTree

import benchmark_fast
import pytest

import datasets


def test_what_is_missing_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match=r"(?s)diamond: apt-get install diamond-aligner.*prokka"):
        benchmark_fast.main([])


def test_the_chart_puts_slower_to_the_right_and_more_recall_higher():
    results = {"a <": {"wall": 2.0, "recall": 0.55}, "b": {"wall": 30.0, "recall": 1.0}}
    a, b = ElementTree.fromstring(benchmark_fast.chart(results, "wall", "title")).findall("{*}circle")
    assert int(a.get("cx")) < int(b.get("cx"))
    assert int(a.get("cy")) > int(b.get("cy"))
