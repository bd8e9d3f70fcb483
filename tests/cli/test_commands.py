import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gpublast
from helpers import CASES, PROTEINS, QUERIES, files_in

TABLE = CASES["example-table"].expected.read_text()
QUERY, SUBJECT = TABLE.split("\t")[:2]


@pytest.fixture
def search(cli, example_db):
    return lambda *flags: cli("search", "--db", example_db, "--query", QUERIES, *flags)


@pytest.fixture
def blastp(cli, example_db):
    return lambda *flags: cli("blastp", "-db", example_db, "-query", QUERIES, *flags)


def test_search_writes_table_6_and_blastp_pairwise_text(search, blastp):
    assert search()[:2] == (0, TABLE)  # the first may say that it is compiling
    assert search() == (0, TABLE, "")
    assert blastp().out.startswith("BLASTP 2.17.0+\n")


def test_both_spellings_mean_the_same(search, blastp):
    ours = search("--matrix", "PAM70", "--gap-open", 8, "--gap-extend", 2, "--max-targets", 2, "--seg", "yes")
    theirs = blastp(
        "-matrix=PAM70", "-gapopen", 8, "--gap-extend=2", "-max_target_seqs", 2, "-seg", "yes", "-outfmt", 6
    )
    assert ours[:2] == theirs[:2]  # the first may say that it is compiling
    assert ours.out not in ("", TABLE)


def test_no_hits_is_no_error(search):
    assert search("--evalue", "1e-300", "--threshold", 999, "--window-size", 1) == (0, "", "")


def test_fasta_as_the_database(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cli("search", "--db", PROTEINS, "--query", QUERIES) == (0, TABLE, "")
    assert cli("search", "--db", "-", "--query", QUERIES, stdin=PROTEINS.read_bytes()) == (0, TABLE, "")
    assert files_in(tmp_path) == []


def test_a_database_comes_before_a_file_of_its_name(cli):
    Path("x.fa").write_bytes(PROTEINS.read_bytes())
    cli("makeblastdb", "-in", "x.fa", "-dbtype", "prot")
    Path("x.fa").write_text("not FASTA any more!")
    assert cli("search", "--db", "x.fa", "--query", QUERIES).out == TABLE


def test_stats(search):
    assert search("--stats", "stats.json", "--threads", 3, "--backend", "cpu").out == TABLE
    stats = json.loads(Path("stats.json").read_text())
    assert (stats["program"], stats["backend"], stats["threads"]) == ("blastp", "cpu", 3)
    survivors = {name: stage["survivors"] for name, stage in stats["stages"].items()}
    assert list(survivors) == ["prepare", "join", "scan", "ungapped", "gapped", "merge", "traceback", "rank", "write"]
    assert (survivors["prepare"], survivors["write"]) == (8, TABLE.count("\n"))
    assert survivors["scan"] > survivors["gapped"] > survivors["rank"]
    assert all(stage["seconds"] >= 0 for stage in stats["stages"].values())
    assert 0 < stats["serial_seconds"] < stats["seconds"]


def test_explain_follows_one_pair_through_the_stages(search):
    code, out, err = search("--explain", QUERY, SUBJECT)
    assert (code, out) == (0, TABLE)
    stages = list(dict.fromkeys(line.split()[0] for line in err.splitlines()))
    assert stages == ["prepare", "ungapped", "gapped", "merge", "traceback"]
    assert "traceback  query {}-{}, subject {}-{}".format(*TABLE.split("\t")[6:10]) in err
    search("--explain", QUERY, "nobody").refused(1, "database", "nobody")
    search("--explain", "nobody", SUBJECT, "--out", "hits").refused(1, "query", "nobody")


def test_the_environment_sets_the_default_backend(search, monkeypatch):
    monkeypatch.setenv("GPUBLAST_BACKEND", "abacus")
    search().refused(1, "GPUBLAST_BACKEND", "abacus")
    assert search("--backend", "cpu").out == TABLE


def test_the_environment_sets_the_default_devices(search, monkeypatch):
    def units(*flags):
        assert search("--stats", "stats.json", *flags).out == TABLE
        return list(json.loads(Path("stats.json").read_text())["units"])

    monkeypatch.setenv("GPUBLAST_DEVICES", "first")
    search("--backend", "emulated").refused(1, "GPUBLAST_DEVICES", "first")
    assert units("--backend", "cpu") == ["cpu"]
    assert units("--backend", "emulated", "--devices", "0, 2") == ["cpu", "0", "2"]


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("", "formatdb"),
        ("--help", "search"),
        ("-help", "search"),
        ("--version", f"gpublast {gpublast.__version__}"),
        ("-version", f"gpublast {gpublast.__version__}"),
        ("formatdb -h", "--chunk-size"),
        ("info --help", "--verify"),
        ("get --help", "--range"),
        ("blastp -version", "blastp: "),
        ("blastp -db x -h", "-max_target_seqs"),
        ("makeblastdb -help", "-dbtype"),
    ],
)
def test_help_and_version(cli, line, text):
    code, out, err = cli(*line.split())
    assert (code, err) == (0, "")
    assert text in out


@pytest.mark.parametrize("line", ["--help", "reads --help"])
def test_no_summary_of_a_command_is_cut_off(cli, monkeypatch, line):
    monkeypatch.setenv("COLUMNS", "80")
    summaries = cli(*line.split()).out.partition("Commands:")[2]
    assert summaries
    assert "..." not in summaries


def test_help_lists_every_setting(cli):
    flags = re.findall(r"(?m)^  (--[\w-]+)", cli("search", "--help").out)
    assert {f"--{field.name.replace('_', '-')}" for field in dataclasses.fields(gpublast.Settings)} <= set(flags)


def test_help_and_version_import_nothing_heavy():
    script = (
        "import sys, gpublast.cli\n"
        "for line in ('--help', '--version', 'search --help', 'blastp -help', 'blastp -version'):\n"
        "    assert gpublast.cli.run(line.split()) == 0\n"
        "sys.exit(' '.join({'numba', 'h5py', 'numpy'} & sys.modules.keys()) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-remote", ["does not support -remote"]),
        ("-evalue", ["-evalue needs a value"]),
        ("-evalue 1 -evalue 2", ["-evalue is given twice"]),
        ("-evalue tiny", ["'-evalue'"]),
        ("-evalue -1e5", ["-evalue must be from 0"]),
        ("-max_target 1", ["does not support -max_target;"]),
        ("-html=1", ["-html takes no value"]),
        ("-task --", ["-task", "not '--'"]),
        ("-evalue 0", ["-evalue", "above 0"]),
        ("-evalue nan", ["-evalue", "nan"]),
        ("-max_target_seqs 0", ["-max_target_seqs", "from 1"]),
        ("-num_threads 0", ["-num_threads", "from 1"]),
        ("-matrix BLOSUM63", ["-matrix", "BLOSUM62", "BLOSUM63"]),
        ("-gapopen 3", ["-gapopen 3", "11/1"]),
        ("-word_size 1", ["-word_size"]),
        ("-word_size 6 -threshold 1", ["-word_size 6", "memory", "raise -threshold"]),
        ("-ungapped", ["-comp_based_stats 0"]),
        ("-comp_based_stats 4", ["-comp_based_stats", "'4'"]),
        ("-seg maybe", ["-seg", "maybe"]),
        ("-xdrop_gap_final 9999", ["-xdrop_gap_final", "at most"]),
        ("-xdrop_ungap 0", ["-xdrop_ungap", "above 0"]),
        ("-outfmt 99", ["-outfmt", "99"]),
        ("-task nonsense", ["-task", "nonsense"]),
        ("--backend abacus", ["--backend", "abacus"]),
        ("--backend cpu --devices 0", ["--devices", "cpu back end"]),
        *(
            (f"--backend emulated --devices={bad}", ["--devices", "0,2"])
            for bad in ("", "all", "0,0", "-1", "0,", "64")
        ),
    ],
)
def test_a_bad_flag_is_named_as_it_was_typed(blastp, tmp_path, flags, words):
    blastp("-out", "hits", *flags.split()).refused(1, *words)
    assert files_in(tmp_path) == []


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["nonsense"], 1, ["nonsense"]),
        (["search", "--query", QUERIES], 1, ["--db"]),
        (["search", "-db", PROTEINS], 1, ["option: -db", "two dashes"]),
        (["search", "--db", PROTEINS, "--query", QUERIES, "--gap-open", 3], 1, ["--gap-open 3"]),
        (["search", "--db", PROTEINS, "--query", "absent.fa"], 1, ["absent.fa: No such file"]),
        (["search", "--db", PROTEINS, "--query", "."], 1, ["Is a directory"]),
        (["search", "--db", "my db", "--query", QUERIES], 2, ["my db: no such database", "--out 'my db'"]),
        (["search", "--db", "MKVLA", "--query", QUERIES], 2, ["no such database"]),
        (["search", "--db", "x" * 300, "--query", QUERIES], 2, ["no such database"]),
        (["info", "absent"], 2, ["absent: no such database"]),
        (["formatdb", QUERIES, "absent.fa", "--out", "db"], 1, ["absent.fa: No such file"]),
        (["formatdb", "x" * 300, "--out", "db"], 1, ["too long"]),
        (["formatdb", QUERIES, "--out", "folder/"], 1, ["--out", "name"]),
        (["formatdb", QUERIES, "--out", QUERIES / "db"], 2, ["cannot write"]),
        (["formatdb", QUERIES, "--out", "db", "--chunk-size", "257M"], 1, ["--chunk-size", "256M"]),
        (["formatdb", QUERIES, "--out", "db", "--type", "rna"], 1, ["--type", "rna"]),
        (["makeblastdb", "-in", QUERIES], 1, ["-dbtype"]),
        (["makeblastdb", "-dbtype", "prot"], 1, ["'-out'"]),
        (["makeblastdb", "-in", "not here.fa", "-dbtype", "prot"], 1, ["not here.fa: No such file"]),
    ],
)
def test_a_bad_command(cli, tmp_path, arguments, code, words):
    cli(*arguments).refused(code, *words)
    assert files_in(tmp_path) == []


def test_running_out_of_memory(search, monkeypatch):
    def too_large(*_):
        raise MemoryError

    monkeypatch.setattr("gpublast.blast.stages.preliminary.PreliminarySearch.__call__", too_large)
    search().refused(4, "out of memory")
