"""docs/differences.md lists just those of BLAST+'s flags and formats that are refused."""

import json
import re
from xml.etree import ElementTree

import pytest

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.blast.identity import COMMANDS, QUESTIONS
from helpers import DATA, QUERIES, ROOT

PAGE = (ROOT / "docs/differences.md").read_text().partition("## Hits")[0]
BLASTS = {command: set(flags) for command, *flags in map(str.split, (DATA / "blast-flags.txt").open())}


def refused(command):
    flags = set()
    for names, commands in re.findall(r"(?m)^\| (`-[^|]*`) \| ([^|]*) \|[^|\n]*\|$", PAGE):
        taken, _, left = commands.replace("searches", " ".join(PROGRAMS)).partition(" but ")
        if command in set(re.findall(r"\w+", taken)) - set(re.findall(r"\w+", left)):
            flags |= set(re.findall(r"`(-[\w-]+)`", names))
    return flags


@pytest.mark.parametrize("command", COMMANDS)
def test_the_flags_that_the_parser_lacks_are_those_listed(cli, command):
    supported = set(re.findall(r"\[(-[\w-]+)", cli(command, "-h").out))
    assert refused(command) == BLASTS[command] - supported


@pytest.mark.parametrize("command", COMMANDS)
def test_a_refused_flag_is_refused_by_name(cli, command):
    inputs = ["-db", QUERIES, "-query", QUERIES] * (command in PROGRAMS)
    for flag in refused(command):
        cli(command, *inputs, flag, *{"-ungapped": []}.get(flag, ["1"])).refused(1, flag)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_in_xml_has_every_flag(cli, command):
    root = ElementTree.fromstring(cli(command, "-xmlhelp").out)
    assert root.findtext("{ncbi:application}program/{*}name") == command
    listed = {f"-{each.get('name')}" for each in root.find("{*}arguments")}
    assert listed == set(re.findall(r"\[(-[\w-]+)", cli(command, "-h").out)) - set(QUESTIONS)


def test_a_dry_run_checks_the_flags_and_runs_nothing(cli, tmp_path):
    assert cli("makeblastdb", "-dryrun", "-in", QUERIES, "-dbtype", "prot", "-out", "db") == (0, "", "")
    assert cli("blastp", "-db", "absent", "-out", "hits", "-dryrun") == (0, "", "")
    assert not list(tmp_path.iterdir())
    cli("blastp", "-dryrun", "-evalue", "small").refused(1, "-evalue")
    cli("makeblastdb", "-dryrun").refused(1, "-dbtype")


def test_the_help_in_xml_has_types_and_defaults(cli):
    root = ElementTree.fromstring(cli("segmasker", "-xmlhelp").out)
    locut = root.find(".//{*}key[@name='locut']")
    assert (locut.get("type"), locut.get("optional"), locut.findtext("{*}default")) == ("Real", "true", "2.2")
    assert root.find(".//{*}flag").get("name") == "parse_seqids"


@pytest.mark.parametrize(("command", "major"), [("dustmasker", 1), ("blastp", 2)])
def test_the_full_version_has_blasts_numbers_and_our_name(cli, command, major):
    assert cli(command, "-version-full").out.startswith(cli(command, "-version").out)
    facts = json.loads(cli(command, "-version-full-json").out)["ncbi_version"]
    assert facts["package"]["version_info"] == {"major": 2, "minor": 17, "patch_level": 0}
    root = ElementTree.fromstring(cli(command, "-version-full-xml").out)
    assert facts["version_info"]["major"] == int(root.find("{ncbi:version}version_info").get("major")) == major
    assert facts["build_info"]["built_as"] == root.findtext(".//{*}built_as") == f"gpublast {gpublast.__version__}"


def test_each_format_is_supported_or_refused_as_listed(cli, tmp_path):
    listed = set(map(int, re.findall(r"`(\d+)`", PAGE)))
    genes = ROOT / "conf/example/genes.fa"
    for number in (*range(19), 20):
        flags = "-max_target_seqs", 1, "-outfmt", number, "-out", f"report{number}"
        done = cli("blastn", "-subject", genes, "-query", genes, *flags)
        if number in listed:
            done.refused(1, number)
        else:
            assert (done.code, bool((tmp_path / f"report{number}").read_bytes())) == (0, True)


@pytest.mark.parametrize(
    ("command", "flags", "named"),
    [
        ("tblastx", "-max_intron_length 9", "-max_intron_length"),
        ("blastn", "-off_diagonal_range 3", "-window_size"),
        ("blastp", "-use_sw_tback -comp_based_stats 0 -ungapped", "-ungapped"),
        ("blastn", "-use_index perhaps", "-use_index"),
    ],
)
def test_a_flag_is_refused_where_it_cannot_be_obeyed(cli, command, flags, named):
    files = {"protein": QUERIES, "dna": ROOT / "conf/example/genes.fa"}
    inputs = "-query", files[PROGRAMS[command].query_type], "-subject", files[PROGRAMS[command].subject_type]
    cli(command, *inputs, *flags.split()).refused(1, named)
