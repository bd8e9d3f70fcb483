#!/usr/bin/env python3
"""Store checksums of what BLAST+'s makeblastdb and makeprofiledb write. Needs BLAST+.

The cases are in tests/data/written/cases.txt and tests/profile_cases.py.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import lmdb

FOLDER = Path(__file__).resolve().parents[1] / "tests/data/written"
EXPECTED = FOLDER / "expected.json"
CASES = (FOLDER / "cases.txt").read_text().splitlines()

_DATES = {
    "in": rb"\0\0\0[\x10-\x1f]\w{3} \d+, \d+ +[\d:]+ [AP]M\0*",
    "al": rb"created:? .*",
    "js": rb'"(last-updated|bytes-total|bytes-to-cache)".*',
}


def command(case: str, folder: Path) -> list[str]:
    """Return the command line, which is to be run in `FOLDER`."""
    return ["makeblastdb", *shlex.split(case), "-out", str(folder / "db")]


def checksums(folder: Path, summary: str) -> dict[str, str]:
    """Sum the summary, and for each ending the files' names and contents. Times and what follows from them go."""
    sums = {"summary": zlib.crc32(re.sub(r"time: .*|name: .*|in \S+ seconds", "", summary).encode())}
    for path in sorted(folder.iterdir()):
        sums[path.suffix] = zlib.crc32(path.name.encode() + _contents(path), sums.get(path.suffix, 0))
    return {name: f"{value:08x}" for name, value in sums.items()}


def _contents(path: Path) -> bytes:
    ending = path.suffix[2:]
    if ending in _DATES:
        return re.sub(_DATES[ending], b"", path.read_bytes())
    if ending not in ("db", "tf"):
        return path.read_bytes()
    with lmdb.open(str(path), subdir=False, lock=False, readonly=True, max_dbs=3) as environment:
        with environment.begin() as transaction:
            names = [bytes(name) for name, _ in transaction.cursor()]
        tables = {name: environment.open_db(name, create=False) for name in names}
        with environment.begin() as transaction:
            return repr({name: list(transaction.cursor(table)) for name, table in tables.items()}).encode()


def store(path: Path, commands: dict[str, list[str]], inputs: Path) -> None:
    expected = {}
    for case, words in commands.items():
        with tempfile.TemporaryDirectory() as name:
            environment = {**os.environ, "BLAST_USAGE_REPORT": "false"}
            line = [*words, "-out", f"{name}/db"]
            done = subprocess.run(line, cwd=inputs, env=environment, capture_output=True, check=True)
            expected[case] = checksums(Path(name), done.stdout.decode())
    lines = (f"{json.dumps(case)}: {json.dumps(sums)}" for case, sums in expected.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main() -> None:
    sys.path.insert(0, str(FOLDER.parents[1]))
    import profile_cases

    store(EXPECTED, {case: ["makeblastdb", *shlex.split(case)] for case in CASES}, FOLDER)
    with tempfile.TemporaryDirectory() as inputs:
        profile_cases.write_inputs(Path(inputs))
        commands = {case: ["makeprofiledb", *case.split()] for case in profile_cases.CASES}
        store(profile_cases.EXPECTED, commands, Path(inputs))


if __name__ == "__main__":
    main()
