"""What pipelines expect of makeblastdb, blastdbcmd and the shims."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gpublast
from helpers import DATA, QUERIES, files_in


@pytest.fixture
def make(cli):
    return lambda *flags: cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db", *flags)


def test_the_summary(make):
    code, out, err = make("-title", "mine", "-max_file_sz", "2GB")
    assert (code, err) == (0, "")
    assert re.fullmatch(
        rf"\n\nBuilding a new DB, current time: [\d/]{{10}} [\d:]{{8}}\nNew DB name:   {re.escape(os.getcwd())}/db\n"
        r"New DB title:  mine\nSequence type: Protein\nKeep MBits: T\nMaximum file size: 2000000000B\n"
        r"Adding sequences from FASTA; added 8 sequences in [\d.e-]+ seconds.\n\n\n",
        out,
    )
    assert make("-logfile", "log") == (0, "", "")
    assert "Deleted existing Protein BLAST database" in Path("log").read_text()


def test_a_database_as_the_input(cli):
    names = f"{DATA}/volumes/p4 {DATA}/volumes/plain"
    assert (
        "added 94 seq"
        in cli("makeblastdb", "-in", names, "-input_type", "blastdb", "-dbtype", "prot", "-out", "db").out
    )
    assert gpublast.Database("db").title == "proteins.fa; unparsed"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-input_type xml", ["-input_type", "asn1_bin"]),
        ("-input_type asn1_bin", ["byte 0", "Seq-entry in binary"]),
        ("-blastdb_version 3", ["-blastdb_version"]),
        ("-max_file_sz large", ["-max_file_sz"]),
        ("-taxid -1", ["-taxid"]),
        ("-taxid one", ["-taxid", "whole number"]),
        ("-taxid_map map", ["-taxid_map needs -parse_seqids"]),
        ("-parse_seqids -taxid 1 -taxid_map map", ["not both"]),
        ("-parse_seqids -taxid_map map -logfile map", ["overwrite"]),
        ("-parse_seqids -taxid_map map", ["line 2", "an id and a taxid"]),
        ("-logfile absent/log", ["-logfile", "absent/log"]),
        ("-gi_mask", ["-gi_mask needs -parse_seqids"]),
        ("-max_file_sz 5GB", ["-max_file_sz", "4GiB"]),
        ("--qualities exact", ["--qualities", "formatdb"]),
        ("--chunk-size 1M", ["--chunk-size", "formatdb"]),
    ],
)
def test_a_bad_makeblastdb_leaves_nothing(make, tmp_path, flags, words):
    Path("map").write_text("nobody 1\nsomebody one\n")
    make(*flags.split()).refused(1, *words)
    assert files_in(tmp_path) == ["map"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", ["give -entry, -entry_batch"]),
        ("-info -entry all", ["-info does not go with -entry"]),
        ("-entry all -range 5-2", ["-range"]),
        ("-entry all -strand both", ["-strand"]),
        ("-entry all -line_length 0", ["-line_length"]),
        ("-entry all -outfmt %z", ["does not support %z"]),
        ("-entry all -outfmt %m", ["%m11"]),
        ("-entry all -mask_sequence_with dust", ["dust", "has none"]),
        ("-list .", ["-list does not go with -db"]),
        ("-info -recursive", ["-recursive needs -list"]),
        ("-taxids human", ["-taxids"]),
        ("-ipg 3", ["Entry not found: 3"]),
        ("-entry all -outfmt text", ["no field"]),
        ("-entry_batch absent", ["absent: No such file"]),
        ("-entry nobody", ["nobody", "-parse_seqids"]),
    ],
)
def test_a_bad_blastdbcmd(cli, example_db, flags, words):
    cli("blastdbcmd", "-db", example_db, *flags.split()).refused(1, *words)


def test_shims_run_gpublast_and_give_a_version_that_pipelines_can_read(cli):
    assert cli("shims", "my bin").code == cli("shims", "my bin").code == 0
    assert {"blastp", "blastn", "makeblastdb", "blastdbcmd", "blastdb_aliastool"} <= set(os.listdir("my bin"))
    Path("logging.py").write_text("raise SystemExit(9)")
    done = subprocess.run(["my bin/blastp", "-version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "blastp: 2.17.0+")
    assert "gpublast" in done.stdout
    assert re.search(r"DESCRIPTION.*?\n\s*(.+)\n", cli("blastp", "-h").out)[1].split()[-1] == "2.17.0+"


@pytest.mark.parametrize(
    ("program", "tasks"),
    [
        ("blastn", ["blastn", "blastn-short", "dc-megablast", "megablast"]),
        ("blastp", ["blastp", "blastp-fast", "blastp-short"]),
        ("tblastx", []),
    ],
)
def test_the_tasks_can_be_read_from_the_help_as_sequenceserver_reads_them(cli, program, tasks):
    entry = re.search(r"(?ms)^ -task(.*?)^ -", cli(program, "-help").out)
    listed = entry[1].partition("Permissible values:")[2].partition(">")[0] if entry else ""
    assert listed.replace("'", "").split() == tasks


@pytest.mark.parametrize(("given", "meant"), [("7 qframe hframe btop", "7 qframe btop"), ("6 hframe -colour", "6")])
def test_an_unknown_column_is_left_out(cli, example_db, given, meant):
    search = ["blastp", "-db", example_db, "-query", QUERIES, "-outfmt"]
    expected = cli(*search, meant)
    assert cli(*search, given) == expected
    assert "no column 'hframe'" in cli(*search, given, "--verbose").err
    cli(*search, "11", "-out", "archive")
    assert cli("blast_formatter", "-archive", "archive", "-outfmt", given) == expected


def test_a_misspelt_separator_is_not_taken_for_an_unknown_column(cli, example_db):
    search = ["blastp", "-db", example_db, "-query", QUERIES, "-outfmt"]
    assert cli(*search, "6 delimiter=@ qlen slen") == cli(*search, "6 delim=@ qlen slen")
    code, out, err = cli(*search, "6 delim @ qlen slen")
    assert (code, out) == (1, "")
    assert "delim=@" in err


@pytest.mark.parametrize("lost", ["db.psq", "db.phr"])
def test_a_database_that_cannot_be_opened_does_not_end_the_list(cli, make, lost):
    make()
    cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "whole", "-title", "mine")
    os.remove(lost)
    code, out, err = cli("blastdbcmd", "-list", ".", "-list_outfmt", "%t %p")
    assert (code, out) == (0, "mine Protein\n")
    assert lost in err


@pytest.mark.parametrize("settle", [os.remove, lambda link: os.replace("settled", link)])
def test_another_build_in_the_folder_may_end_at_any_moment(make, monkeypatch, settle):
    Path("settled").touch()
    os.symlink(".other.dna.partial/current/other.nin", "other.nin")
    readlink = os.readlink

    def read_too_late(path):
        if Path(path).name == "other.nin":
            settle(path)
        return readlink(path)

    monkeypatch.setattr(os, "readlink", read_too_late)
    assert make().err == ""
    assert not os.path.islink("other.nin")
    assert not os.path.islink("db.pin")


def test_shims_replace_no_other_program(cli):
    os.mkdir("bin")
    Path("bin/blastn").write_text("real")
    cli("shims", "bin").refused(1, "bin/blastn")
    assert (os.listdir("bin"), Path("bin/blastn").read_text()) == (["blastn"], "real")


def test_blasts_spellings_start_without_typer(tmp_path):
    script = (
        "import sys, gpublast.cli\n"
        "assert gpublast.cli.run(['blastp', '-version']) == 0 and 'typer' not in sys.modules\n"
        f"assert gpublast.cli.run(['blastdbcmd', '-db', {str(DATA / 'volumes/p5')!r}, '-entry', '77']) == 0\n"
        "sys.exit(' '.join({'numba', 'pydantic', 'rich', 'typer'} & sys.modules.keys()) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
