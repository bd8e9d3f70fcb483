"""No output replaces a file that its command reads, and a file that is replaced keeps its permissions."""

import os
import shutil
from pathlib import Path

import pytest

import gpublast
from helpers import CASES, DATA, PROTEINS, QUERIES, ROOT

GENES = ROOT / "conf/example/genes.fa"
READS = ROOT / "conf/example/reads.fastq"
TABLE = CASES["example-table"].expected
WRITERS = {
    "search": ["search", "--db", PROTEINS, "--query", QUERIES, "--out"],
    "search with a last pass": ["search", "--db", GENES, "--query", READS, "--outfmt", 17, "--out"],
    "stats": ["search", "--db", PROTEINS, "--query", QUERIES, "--stats"],
    "blastp": ["blastp", "-subject", PROTEINS, "-query", QUERIES, "-out"],
    "count": ["count", "--db", GENES, "--patterns", READS, "--out"],
    "locate": ["locate", "--db", GENES, "--patterns", READS, "--out"],
    "map": ["map", "--db", GENES, "--reads", READS, "--mismatches", 0, "--out"],
    "screen": ["screen", "--db", GENES, "--query", READS, "--word-size", 20, "--out"],
    "align": ["align", "MKVL", "MKVL", "--out"],
    "compare": ["compare", TABLE, TABLE, "--out"],
    "trim": ["reads", "trim", READS, "-q", 20, "--out"],
    "overlap": ["reads", "overlap", ROOT / "conf/example/tiles.fa", "--min-overlap", 20, "--out"],
    "makeblastdb": ["makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "new", "-logfile"],
}


def mode_of(path):
    return Path(path).stat().st_mode & 0o777


@pytest.mark.parametrize("writer", WRITERS)
def test_a_private_file_stays_private(cli, writer):
    Path("result").touch(0o600)
    assert cli(*WRITERS[writer], "result").code == 0
    assert Path("result").read_bytes()
    assert mode_of("result") == 0o600


@pytest.mark.parametrize(
    "command",
    [("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db"), ("formatdb", QUERIES, "--out", "db")],
    ids=lambda command: command[0],
)
def test_a_private_database_stays_private(cli, tmp_path, command):
    cli(*command)
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        path.chmod(0o600)
    assert cli(*command).code == cli(*command, "--append").code == 0
    assert {mode_of(path) for path in tmp_path.rglob("*") if path.is_file()} == {0o600}


def test_a_write_protected_file_is_not_replaced(cli, monkeypatch):
    Path("result").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # the tests may run as root
    cli(*WRITERS["align"], "result").refused(6, "result: Permission denied")
    assert Path("result").read_text() == "old"


@pytest.mark.parametrize("writer", WRITERS)
def test_no_command_writes_over_a_blast_database(cli, writer):
    for ending in ("pin", "psq"):
        Path(f"db.{ending}").write_text("old")
    cli(*WRITERS[writer], "db.psq").refused(1, "db.psq", "part of a database")
    assert Path("db.psq").read_text() == "old"


def test_every_file_of_blasts_databases_and_taxonomy_is_safe(cli, tmp_path):
    shutil.copytree(DATA / "volumes", "volumes")
    shutil.copytree(DATA / "taxa", "taxa")
    others = ".fa", ".txt", ".toml", ".json", ".bsl", ".bgl"
    files = [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix not in others]
    assert {".psq", ".nal", ".btd", ".dmp"} <= {path.suffix for path in files}
    assert [path.name for path in files if not cli(*WRITERS["align"], path).code] == []


def test_a_link_to_a_volume_and_a_new_alias_for_it_are_refused_too(cli):
    Path("db.nin").write_text("old")
    Path("link").symlink_to("db.nin")
    cli(*WRITERS["align"], "link").refused(1, "part of a database")
    cli(*WRITERS["align"], "db.nal").refused(1, "part of a database")


def test_a_name_that_only_ends_like_a_volumes_is_free(cli):
    assert [cli(*WRITERS["align"], "result.psi").code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("variable", "flags"),
    [
        ("BLASTDB", ["--seqidlist", "input"]),
        ("BLASTMAT", ["--matrix", "input"]),
        ("UNUSED", ["--scheduler", "slurm:elsewhere/input"]),
        ("UNUSED", ["--scheduler", "elsewhere/input"]),
    ],
)
def test_the_files_that_settings_lead_to_are_safe(cli, monkeypatch, variable, flags):
    os.mkdir("elsewhere")
    Path("elsewhere/input").write_text("old")
    monkeypatch.setenv(variable, "elsewhere")
    cli(*WRITERS["search"], "elsewhere/input", *flags).refused(1, "would overwrite the input")


def test_a_file_that_python_has_open_is_an_input(tmp_path):
    path = shutil.copy(QUERIES, tmp_path)
    with open(path) as file, pytest.raises(gpublast.SettingError, match="would overwrite the input"):
        gpublast.search(file, PROTEINS).save(path)
