#!/usr/bin/env python3
"""Store what BLAST+'s blastdbcmd and blastdb_aliastool do for tests/data/blastdb/cases.toml. Needs BLAST+.

Run it after regenerate_volumes.py, whose databases it uses.
"""

import functools
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from blastdb_cases import CASES, FOLDER, outcome, set_up


def run(folder: Path, words: list[str]) -> tuple[int, str, str]:
    environment = {"PATH": os.environ["PATH"], "BLAST_USAGE_REPORT": "false"}
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def main() -> None:
    for line in CASES["made"]:
        if run(FOLDER, shlex.split(line))[0]:
            raise SystemExit(f"failed: {line}")
    for path in [*FOLDER.glob("draft.*"), *FOLDER.glob("*.asnb")]:
        path.unlink()
    expected = {}
    for case in (*CASES["both"], *CASES["theirs"]):
        with tempfile.TemporaryDirectory() as name:
            set_up(folder := Path(name))
            expected[case] = outcome(case, folder, functools.partial(run, folder))
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=0) + "\n")


if __name__ == "__main__":
    main()
