"""docs/differences.md says of each of BLAST+'s flags and formats what the parser does with it."""

import re

import pytest

from gpublast.cli.blast_identity import COMMANDS
from gpublast.settings import PROGRAM_NAMES
from helpers import DATA, QUERIES, ROOT

PAGE = (ROOT / "docs/differences.md").read_text()
BLASTS = {command: set(flags) for command, *flags in map(str.split, (DATA / "blast-flags.txt").open())}


def listed(command, status):
    flags = set()
    for names, commands in re.findall(rf"(?m)^\| (`-.*`) \| (.*) \| {status}", PAGE):
        taken, _, left = commands.replace("searches", " ".join(PROGRAM_NAMES)).partition(" but ")
        if command in set(re.findall(r"\w+", taken)) - set(re.findall(r"\w+", left)):
            flags |= set(re.findall(r"`(-\w+)`", names))
    return flags


@pytest.mark.parametrize("command", COMMANDS)
def test_the_supported_flags_are_the_parsers_and_the_rest_of_blasts_are_listed_as_refused(cli, command):
    supported = set(re.findall(r"\[(-\w+)", cli(command, "-h").out))
    assert listed(command, "Supported") == supported
    assert listed(command, "Refused") == BLASTS[command] - supported


@pytest.mark.parametrize("command", COMMANDS)
def test_a_refused_flag_is_refused_by_name(cli, command):
    inputs = ["-db", QUERIES, "-query", QUERIES] * (command in PROGRAM_NAMES)
    for flag in listed(command, "Refused"):
        cli(command, *inputs, flag, {"-query_loc": "1-9"}.get(flag, "1")).refused(1, flag)


def test_each_format_is_supported_or_refused_as_listed(cli):
    rows = re.findall(r"(?m)^\| (`\d.*`) \| (Supported|Refused)", PAGE)
    statuses = {int(number): status for numbers, status in rows for number in re.findall(r"\d+", numbers)}
    assert statuses.keys() == {*range(19), 20}
    genes = ROOT / "conf/example/genes.fa"
    for number, status in statuses.items():
        done = cli("blastn", "-subject", genes, "-query", genes, "-max_target_seqs", 1, "-outfmt", number)
        if status == "Refused":
            done.refused(1, number)
        else:
            assert (done.code, bool(done.out)) == (0, True)
