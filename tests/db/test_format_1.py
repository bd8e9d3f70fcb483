"""Users keep their databases, so the stored ones must go on giving the same answers, and never be regenerated."""

import json
import math
import shlex
import shutil

import pytest

import gpublast
from helpers import DATA, QUERIES, read_fasta

STORED = DATA / "format-1"
# The formatdb commands that made each, in that folder, and a command whose answer it must share with a new build.
SCREEN, LOCATE = "screen --word-size 5 --db db --query ", "locate --patterns patterns.txt --db db"
KINDS = {
    "raw": (["dna.fa --index qgram --q 4 --codec raw"], SCREEN + "reads.fastq"),
    "gamma": (["dna.fa --index qgram --q 4 --codec gamma"], SCREEN + "reads.fastq"),
    "delta": (["dna.fa --index qgram --q 4 --codec delta"], SCREEN + "reads.fastq"),
    "words": (["protein.fa --index qgram"], SCREEN + "protein.fa"),
    "compact": (["dna.fa --index fm --compact"], LOCATE),
    "appended": (["dna.fa --index qgram --index fm", "reads.fastq --append"], LOCATE, SCREEN + "reads.fastq"),
    "binned": (["reads.fastq --qualities binned"], "get db --all"),
    "exact": (["reads.fastq --qualities exact"], "get db --all"),
    "taxids": (
        ["ids.fa --parse-seqids --taxid-map taxids.txt"],
        "blastdbcmd -db db -entry all -outfmt '%i %a %g %T %t %s'",
        "get db 12 made_up",
    ),
    "paged": (["long.txt --type text"], "get db long.txt --range 40000-40100"),
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_answers_as_a_new_build_does(cli, monkeypatch, tmp_path, name):
    monkeypatch.setattr("gpublast.tools.exact.screening._LARGEST_SHARE", math.inf)  # so that the index is always read
    builds, *questions = KINDS[name]
    shutil.copytree(STORED, tmp_path, ignore=shutil.ignore_patterns("*.gpdb"), dirs_exist_ok=True)
    (tmp_path / "long.txt").write_text("The quick brown fox. " * 3200)  # large enough to have checksums of pages
    for arguments in builds:
        assert cli("formatdb", *arguments.split(), "--out", "new").code == 0
    (stored,), (new,) = STORED.glob(f"{name}.*.gpdb"), tmp_path.glob("new.*.gpdb")
    gpublast.Database(stored).verify()
    for question in questions:
        answers = [cli(*(db if word == "db" else word for word in shlex.split(question))) for db in (stored, new)]
        assert answers[0] == answers[1]
        assert (answers[0].code, bool(answers[0].out)) == (0, True)


@pytest.mark.parametrize("kind", ["protein", "dna"])
def test_a_stored_database_opens_whole(kind):
    database, records = gpublast.Database(STORED / "old", type=kind), read_fasta(STORED / f"{kind}.fa")
    database.verify()
    assert (database.type, database.title, database.format_version) == (kind, f"{kind}.fa", 1)
    assert (database.sequences, database.letters) == (len(records), sum(len(letters) for _, letters in records))
    assert database.chunks > 1
    assert list(database.get(*(title.split()[0] for title, _ in records))) == records


def test_a_stored_database_is_searched(cli):
    old, new = (cli("blastp", "-db", STORED / db, "-query", QUERIES, "-outfmt", 6) for db in ("old", "protein.fa"))
    assert old == new
    assert old.out.count("\t100.000\t") >= 6


def test_a_stored_index_is_searched(cli):
    old, fasta = STORED / "old", STORED / "dna.fa"
    assert list(json.loads(cli("info", old, "--type", "dna", "--json").out)["indexes"]) == ["qgram"]
    flags = "-query", fasta, "-task", "blastn", "-outfmt", "6 std btop"
    table = cli("blastn", "-db", fasta, *flags).out
    assert {row.split()[1] for row in table.splitlines()} == {"codes", "long"}
    for use in ("always", "never"):
        assert cli("blastn", "-db", old, "--use-index", use, *flags).out == table


@pytest.mark.parametrize(("kind", "source"), [("dna", "dna.fa"), ("protein", "protein.fa"), ("text", "protein.fa")])
def test_a_stored_fm_index_is_searched(kind, source):
    """Each has another layout: bases, a plain tree, and a compact one."""
    database, path = gpublast.Database(STORED / "old-fm", type=kind), STORED / source
    records = [path.read_text()] if kind == "text" else [letters.upper() for _, letters in read_fasta(path)]
    database.verify()
    patterns = ["A", "AC", "GT", "CGA", "TT"]
    for pattern, found in zip(patterns, gpublast.locate([each.encode() for each in patterns], database), strict=True):
        starts = [at for letters in records for at in range(len(letters)) if letters.startswith(pattern, at)]
        assert [place[1] for place in found.places] == starts
        assert starts or pattern != "A"
