#!/usr/bin/env python3
"""Store BLAST+'s archive and strategy for each line of tests/data/archives/cases.txt, and its reports of the archive.

It needs BLAST+.
"""

import json
import lzma
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

DATA = Path(__file__).resolve().parents[1] / "tests/data"
EXPECTED = DATA / "archives/expected.json.xz"
CASES = (DATA / "archives/cases.txt").read_text().splitlines()
REPORTS = [
    "-outfmt 0 -num_alignments 2 -line_length 40",
    "-outfmt 5",
    "-outfmt '7 std qcovs btop' -max_target_seqs 1",
    "-outfmt 15",
]


def formatter(case: str, archive: str, flags: str) -> list[str]:
    """Return the command line, which is to be run in `DATA`."""
    return ["blast_formatter", "-archive", archive, *shlex.split(flags), *["-parse_deflines"] * ("-parse" in case)]


def stored() -> dict[str, dict[str, str]]:
    files: dict[str, dict[str, str]] = json.loads(lzma.decompress(EXPECTED.read_bytes()))
    return files


def _run(command: list[str]) -> str:
    environment = {**os.environ, "BLAST_USAGE_REPORT": "false"}
    return subprocess.run(command, cwd=DATA, env=environment, capture_output=True, check=True, text=True).stdout


def main() -> None:
    expected = {}
    for case in CASES:
        with tempfile.NamedTemporaryFile("r") as archive, tempfile.NamedTemporaryFile("r") as strategy:
            _run([*shlex.split(case), "-outfmt", "11", "-out", archive.name, "-export_search_strategy", strategy.name])
            reports = {flags: _run(formatter(case, archive.name, flags)) for flags in REPORTS}
            expected[case] = {"archive": archive.read(), "strategy": strategy.read(), **reports}
    EXPECTED.write_bytes(lzma.compress(json.dumps(expected).encode()))


if __name__ == "__main__":
    main()
