#!/usr/bin/env python3
"""Store the volumes that BLAST+ makes for tests/data/NAME/cases.toml, and its output for them. Needs BLAST+.

NAME is volumes, unless taxa is given.
"""

import json
import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "tests/data" / (sys.argv[1:] or ["volumes"])[0]
READ = ("al", "in", "hr", "sq", "ot")  # the endings of the files that gpublast reads


def run(line: str) -> tuple[int, str]:
    environment = {**os.environ, "BLAST_USAGE_REPORT": "false"}
    done = subprocess.run(shlex.split(line), cwd=FOLDER, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout.replace(f"{FOLDER}/", "")


def main() -> None:
    cases = tomllib.loads((FOLDER / "cases.toml").read_text())
    os.environ.update(cases.get("environment", {}))
    for line in cases["made"]:
        if run(line)[0]:
            raise SystemExit(f"failed: {line}")
    lines = (*cases["both"], *cases.get("theirs", ()), cases.get("columns"))
    expected = {line: run(line) for line in lines if line}
    for path in FOLDER.glob("*.[pn]??*"):
        if path.suffix[2:] not in READ:
            path.unlink()
    expected |= {line: run(line) for line in cases.get("of_kept_files", ())}
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=0) + "\n")


if __name__ == "__main__":
    main()
