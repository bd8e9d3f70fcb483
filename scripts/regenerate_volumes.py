#!/usr/bin/env python3
"""Store the volumes that BLAST+ makes for tests/data/NAME/cases.toml, and its output for them. Needs BLAST+.

NAME is volumes, unless taxa or masks is given.
"""

import json
import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "tests/data" / (sys.argv[1:] or ["volumes"])[0]


def run(line: str) -> tuple[int, str]:
    environment = {**os.environ, "BLAST_USAGE_REPORT": "false"}
    done = subprocess.run(shlex.split(line), cwd=FOLDER, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout.replace(f"{FOLDER}/", "")


def main() -> None:
    cases = tomllib.loads((FOLDER / "cases.toml").read_text())
    os.environ.update(cases.get("environment", {}))
    for line in (*cases["made"], *cases.get("lists", ())):
        if run(line)[0]:
            raise SystemExit(f"failed: {line}")
    lines = (*cases["both"], *cases.get("theirs", ()), *cases.get("of_kept_files", ()), cases.get("columns"))
    expected = {line: run(line) for line in lines if line}
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=0) + "\n")


if __name__ == "__main__":
    main()
