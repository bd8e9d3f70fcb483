"""Formats 13 and 14 write files beside the report. The stored cases have their bytes."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import gpublast
from helpers import CASES, DATA, with_saved, without_date

PROTEIN = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"
FASTA = DATA / "p-loop.fa"


@pytest.mark.parametrize("out", [[], ["-out", "-"], ["-out", "/dev/null"]], ids=str)
def test_a_stream_is_refused(cli, tmp_path, out):
    cli("blastp", "-subject", FASTA, "-query", FASTA, "-outfmt", 13, *out).refused(1, "-out", "a file for each query")
    assert not list(tmp_path.iterdir())


def test_no_file_replaces_an_input(cli):
    Path("hits_1.xml").write_text(FASTA.read_text())
    cli("blastp", "-subject", FASTA, "-query", "hits_1.xml", "-outfmt", 14, "-out", "hits.xml").refused(1, "hits_1.xml")
    assert Path("hits_1.xml").read_text() == FASTA.read_text()


@pytest.mark.parametrize(
    "other", [["--also", "6:hits_2.xml"], ["--also", "14:hits"], ["--stats", "hits_1.xml"]], ids=" ".join
)
def test_no_file_replaces_another_output(cli, tmp_path, other):
    search = ["search", "--db", FASTA, "--query", FASTA, "--outfmt", 14, "--out", "hits.xml"]
    cli(*search, *other).refused(1, "hits.xml", "would overwrite")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("also", [[], ["--also", "6:table"]], ids=str)
def test_a_failure_leaves_the_older_files(cli, tmp_path, also):
    Path("queries.fa").write_text(f">q\n{PROTEIN}\n" * 3)
    Path("hits_1.xml").write_text("old")
    Path("hits_3.xml").mkdir()
    search = ["search", "--db", FASTA, "--query", "queries.fa", "--outfmt", 14, "--out", "hits.xml"]
    cli(*search, *also).refused(6, "hits_3.xml")
    assert Path("hits_1.xml").read_text() == "old"
    assert sorted(path.name for path in tmp_path.glob("*.[xp]*l")) == ["hits_1.xml", "hits_3.xml"]


def test_long_names_keep_their_files_apart(tmp_path):
    name = "h" * 230
    gpublast.search({"one": PROTEIN, "two": PROTEIN}, [PROTEIN]).save(tmp_path / f"{name}.xml", 14)
    titles = [ElementTree.parse(tmp_path / f"{name}_{n}.xml").findtext(".//{*}query-title") for n in (1, 2)]
    assert titles == ["one", "two"]


def test_no_queries_give_an_empty_index(cli):
    Path("none.fa").touch()
    assert cli("blastp", "-subject", FASTA, "-query", "none.fa", "-outfmt", 14, "-out", "hits.xml").code == 0
    assert Path("hits.xml").read_text() == ""


def test_merge_cuts_the_shards_into_files(cli, tmp_path):
    case = CASES["files-json"]
    cli(*case.format_command())
    for number in (1, 2):
        assert cli(*case.search_command()[:-1], f"part{number}", "--shard", f"{number}/2").code == 0
    cli("merge", "part1", "part2").refused(1, "--out")
    assert cli("merge", "part1", "part2", "--out", "saved.json").code == 0
    assert without_date(with_saved("", tmp_path)) == case.expected.read_text()


def test_names_and_titles_stay_text(tmp_path):
    name = 'a"<&'
    sequences = {"one\ftwo": PROTEIN}
    gpublast.search(sequences, sequences).save(tmp_path / name, 13)
    (listed,) = json.loads((tmp_path / name).read_text())["BlastJSON"]
    report = json.loads((tmp_path / listed["File"]).read_text())["BlastOutput2"]["report"]
    assert report["results"]["search"]["query_title"].split() == ["one", "two"]
    gpublast.search(sequences, sequences).save(tmp_path / name, 14)
    (listed,) = ElementTree.parse(tmp_path / name).getroot()
    assert ElementTree.parse(tmp_path / listed.get("href")).findtext(".//{*}query-len") == str(len(PROTEIN))


def test_resuming_writes_a_lost_file_again(tmp_path):
    for _ in range(2):
        gpublast.search([PROTEIN], [PROTEIN]).save(tmp_path / "hits.xml", 14, resume=True)
        (tmp_path / "hits_1.xml").unlink()
    assert [path.name for path in tmp_path.iterdir()] == ["hits.xml"]
