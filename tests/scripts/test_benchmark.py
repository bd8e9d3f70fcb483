import gzip

import pytest

import benchmark
import datasets


def row(query, subject, evalue="1e-20", start="1"):
    return (query, subject, "90.000", "50", "5", "0", start, "50", "1", "50", evalue, "80.1")


A1, A2, A2_AGAIN, B1 = row("a", "s1"), row("a", "s2"), row("a", "s2", start="7"), row("b", "s1")
THEIRS = [A1, A2, A2_AGAIN, B1]


@pytest.mark.parametrize(
    ("ours", "differences"),
    [
        pytest.param(THEIRS, {}, id="equal"),
        pytest.param([A1, A2, A2_AGAIN, row("b", "s1", "2e-20")], {"identical": 3 / 4}, id="one digit"),
        pytest.param([A1, A2, A2_AGAIN], {"identical": 3 / 4, "recall": 2 / 3}, id="lost subject"),
        pytest.param([*THEIRS, row("b", "s9")], {"identical": 4 / 5, "extra": 1 / 4}, id="added subject"),
        pytest.param([*THEIRS, row("b", "s9", "5.0")], {"identical": 4 / 5}, id="added weak subject"),
        pytest.param([*THEIRS, B1], {"identical": 4 / 5}, id="repeated row"),
        pytest.param([A2, A2_AGAIN, A1, B1], {"order": 1 / 2}, id="subjects swapped"),
        pytest.param([A1, A2_AGAIN, A2, B1], {"order": 1 / 2}, id="rows of a subject swapped"),
        pytest.param([B1, A1, A2, A2_AGAIN], {"order": 0}, id="queries swapped"),
        pytest.param([], {"identical": 0, "recall": 0}, id="nothing"),
    ],
)
def test_agreement(ours, differences):
    assert benchmark.agreement(THEIRS, ours) == {"identical": 1, "order": 1, "recall": 1, "extra": 0} | differences


def test_a_sample_with_nothing_significant_is_refused():
    with pytest.raises(SystemExit, match="another --seed"):
        benchmark.agreement([row("a", "s1", "0.5")], [])


def test_given_flags_replace_the_workloads_own():
    work = benchmark.WORKLOADS["blastp-proteome"]
    assert work.with_flags(["-seg", "yes"]) == ["blastp", "-evalue", "1e-3", "-seg", "yes"]
    assert work.with_flags(["-evalue", "1"]) == ["blastp", "-evalue", "1"]


def test_all_that_is_missing_is_named_and_nothing_is_written(monkeypatch, tmp_path):
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit) as refusal:
        benchmark.main(["blastp-batch"])
    for command in ("install ncbi-blast+", "install time", "download metastudent-data", "download mmseqs2-examples"):
        assert f"apt-get {command}" in str(refusal.value)
    assert not list(tmp_path.iterdir())


def test_a_set_is_made_from_its_unpacked_package(monkeypatch, tmp_path):
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    folder = tmp_path / "packages/mmseqs2-examples/usr/share/doc/mmseqs2/example-data"
    folder.mkdir(parents=True)
    (folder / "QUERY.fasta.gz").write_bytes(gzip.compress(b">one  first\nMKV\nLA\n>two\nGG\n"))
    assert not datasets.missing_packages("uniprot-500")
    assert sorted(datasets.sample("uniprot-500", 5, seed=0)) == [("one first", "MKVLA"), ("two", "GG")]
