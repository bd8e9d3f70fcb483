import gzip
import itertools
import json
import os
import random
import shutil

import pytest

import gpublast
from gpublast.blast.stages.pruning import scouting
from gpublast.jobs import journal
from helpers import CASES, PROTEINS, QUERIES, as_fasta, read_fasta, with_saved, without_date
from oracles.inputs import BASES, dna, dna_text, relative

SOME = [
    "awkward-commented",
    "long",
    "long-subject",
    "tblastx",
    "json-dna",
    "xml-psi",
    "culling-dna",
    "best-hit",
    "sam-reads",
    "psi-saved",
    "psi-commented",
]
STOPPED = 130


@pytest.fixture
def search(cli, example_db):
    return lambda *flags, query=QUERIES, db=example_db, **keywords: cli(
        "search", "--db", db, "--query", query, *flags, **keywords
    )


@pytest.fixture
def stopped(search, stop_after):
    """A search that has left a journal, with some of its report."""
    stop_after(12)
    done = search("--out", "hits", "--threads", 2)
    assert (done.code, os.listdir()) == (STOPPED, ["hits.journal"])
    assert "run the same command again" in done.err
    assert os.path.getsize("hits.journal/draft")
    stop_after(10**6)


@pytest.mark.thorough
@pytest.mark.parametrize("name", SOME)
def test_a_search_that_is_stopped_again_and_again_gives_blasts_output(cli, name, stop_after, tmp_path):
    case, rng = CASES[name], random.Random(name)
    cli(*case.format_command())
    for runs in itertools.count(1):
        stop_after(rng.randint(1, runs))
        done = cli(*case.search_command(), "-out", "hits", "--resume", "-num_threads", rng.randint(1, 3))
        assert done.code in (0, STOPPED), done.err
        assert (tmp_path / "hits").exists() == (done.code == 0)
        if not done.code:
            break
    assert runs > 1
    assert with_saved(without_date((tmp_path / "hits").read_text()), tmp_path) == case.expected.read_text()
    assert not (tmp_path / "hits.journal").exists()


def test_finished_work_is_not_done_again_even_within_a_pass(search, stop_after, tmp_path):
    def cells(*flags):
        assert search("--stats", "stats", "--threads", 2, *flags).code == 0
        return json.loads((tmp_path / "stats").read_text())["cells"]

    whole = cells()
    stop_after(3)
    assert search("--out", "hits", "--threads", 2).code == STOPPED
    assert not os.path.getsize("hits.journal/draft")
    stop_after(10**6)
    assert 0 < cells("--out", "hits", "--resume") < whole


def test_compressed_output_from_a_pipe_with_the_journal_elsewhere(search, stop_after, tmp_path, monkeypatch):
    flags = "--out", "hits.gz", "--resume", "--journal", tmp_path / "journals", "--threads", 2
    for folder, steps, code in (("first", 12, STOPPED), ("second", 10**6, 0)):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        stop_after(steps)
        done = search(*flags, query="-", stdin=QUERIES.read_bytes())
        assert done.code == code
    assert "resuming" in done.err
    assert gzip.decompress((tmp_path / "second/hits.gz").read_bytes()).decode() == search().out
    assert os.listdir(tmp_path / "journals") == os.listdir(tmp_path / "first") == []


@pytest.mark.usefixtures("stopped")
def test_other_inputs_or_settings_are_refused_and_the_journal_is_kept(search, tmp_path):
    (tmp_path / "q.fa").write_text(QUERIES.read_text() + ">one-more\nMKVLAAGIVW\n")
    (tmp_path / "db.fa").write_text(PROTEINS.read_text().replace("MK", "MR", 1))
    flags = "--out", "hits", "--resume"
    search(*flags, query="q.fa").refused(1, "hits.journal", "the queries")
    search(*flags, db="db.fa").refused(1, "the database")
    search(*flags, "--evalue", 1).refused(1, "--evalue")
    search(*flags, "--outfmt", 7).refused(1, "--outfmt")
    search(*flags, "--shard", "1/2").refused(1, "--shard")
    shutil.copy(QUERIES, "moved.fa")
    assert "resuming" in search(*flags, "--max-memory", "1G", query="moved.fa", db=PROTEINS).err
    assert (tmp_path / "hits").read_text() == search().out


@pytest.mark.thorough
@pytest.mark.usefixtures("stopped")
@pytest.mark.parametrize("name", ["draft", "state.npz"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:99] + b"?" + data[100:]])
def test_a_damaged_journal_is_not_trusted(search, tmp_path, name, damage):
    path = tmp_path / "hits.journal" / name
    path.write_bytes(damage(path.read_bytes()))
    assert "damaged" in search("--out", "hits", "--resume").err
    assert (tmp_path / "hits").read_text() == search().out


@pytest.mark.usefixtures("stopped")
@pytest.mark.parametrize("query", [QUERIES, "-"], ids=["file", "pipe"])
def test_the_same_search_goes_on_without_being_asked(search, tmp_path, query):
    assert "resuming at query" in search("--out", "hits", query=query, stdin=QUERIES.read_bytes()).err
    assert (tmp_path / "hits").read_text() == search().out


@pytest.mark.usefixtures("stopped")
def test_a_rerun_that_cannot_read_its_queries_keeps_the_journal(search, tmp_path, monkeypatch):
    monkeypatch.setattr("gpublast.seqio.alphabets._SAMPLE", 100)
    monkeypatch.setattr("gpublast.seqio.streams._BLOCK", 500)
    (tmp_path / "q.fa").write_text(QUERIES.read_text() + ">bad\nMK?\n")
    search("--out", "hits", query="q.fa").refused(1, "q.fa")
    assert "resuming at query" in search("--out", "hits").err


@pytest.mark.usefixtures("stopped")
def test_without_resume_another_search_starts_afresh_and_says_so(search, tmp_path):
    assert "starting afresh" in search("--out", "hits", "--evalue", 1).err
    assert (tmp_path / "hits").read_text() == search("--evalue", 1).out


def test_a_scouted_pass_resumes(search, stop_after, monkeypatch, tmp_path):
    monkeypatch.setattr(scouting, "_LEAST_SECONDS", 0)
    rng = random.Random(1)
    gene = dna(rng, 300)
    copies = [(f"s{number}", dna_text(relative(rng, gene, 0.03, 0.003, 3, BASES))) for number in range(400)]
    (tmp_path / "db.fa").write_text(as_fasta(copies))
    (tmp_path / "q.fa").write_text(as_fasta([("q", dna_text(gene))]))
    flags = "--max-targets", 3, "--threads", 2
    files = {"query": "q.fa", "db": "db.fa"}
    stop_after(4)
    assert search(*flags, "--out", "hits", **files).code == STOPPED
    stop_after(10**6)
    assert "resuming" in search(*flags, "--out", "hits", "--stats", "stats.json", **files).err
    assert json.loads((tmp_path / "stats.json").read_text())["scouted_passes"] == 1
    assert (tmp_path / "hits").read_text() == search(*flags, **files).out


def test_resume_can_always_be_given(search, tmp_path):
    for flags in [(), (), ("--evalue", 1)]:
        assert search("--out", "hits", "--resume", *flags).code == 0
        assert (tmp_path / "hits").read_text() == search(*flags).out
    (tmp_path / "hits").write_text("changed")
    search("--out", "hits", "--resume", "--evalue", 1)
    assert (tmp_path / "hits").read_text() == search("--evalue", 1).out
    assert os.listdir() == ["hits"]


def test_a_journal_needs_a_file_and_serves_one_job(search, tmp_path):
    search("--resume").refused(1, "--resume needs --out")
    search("--journal", "j", "--out", "/dev/null").refused(1, "--journal needs --out")
    with journal.journalled(tmp_path / "hits", None) as first:
        search("--out", "hits").refused(1, "another job")
        first.write("mine")
    assert (tmp_path / "hits").read_text() == "mine"


def test_save_in_python(search, example_db, tmp_path):
    gpublast.search(QUERIES, example_db).save(tmp_path / "hits", 7, resume=True)
    assert (tmp_path / "hits").read_text() == search("--outfmt", 7).out
    with pytest.raises(gpublast.SettingError, match="overwrite the input"):
        gpublast.search(shutil.copy(QUERIES, tmp_path), example_db).save(tmp_path / QUERIES.name)


def test_the_journals_text_ends_up_closed(tmp_path):
    """Python closes an open one again when it frees it, and 3.15 prints the error."""
    with journal.journalled(tmp_path / "out", None) as opened:
        opened.write("row\n")
        text = opened._text
    assert text.closed
    assert (tmp_path / "out").read_text() == "row\n"


@pytest.mark.thorough
@pytest.mark.parametrize("stores", [12, 1 << 17], ids=["in memory", "cut again"])
def test_short_and_long_queries_resume_from_any_step(search, stop_after, tmp_path, monkeypatch, stores):
    lengths = itertools.cycle([20, 150, 150, 25])
    (tmp_path / "q.fa").write_text(as_fasta((name, letters[: next(lengths)]) for name, letters in read_fasta(QUERIES)))
    flags = "--outfmt", 7, "--evalue", 10, "--max-memory", "1G", "--threads", 1
    expected = search(*flags, query="q.fa").out
    monkeypatch.setattr("gpublast.blast.memory._STORES", stores)
    for runs in itertools.count(1):
        stop_after(1 + runs // 3)
        if (code := search(*flags, "--out", "hits", query="q.fa").code) != STOPPED:
            break
    assert (code, (tmp_path / "hits").read_text()) == (0, expected)
    assert runs > 5
