#!/usr/bin/env python3
"""Store NCBI BLAST+'s output for the searches in tests/domain_cases.py. Needs BLAST+ on PATH."""

import contextlib
import sys
import tempfile
from pathlib import Path

from regenerate_expected import run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from domain_cases import CASES, EXPECTED, command_of, comparable, make_databases


def main() -> None:
    if "gpublast" in run(["rpsblast", "-version"]):
        sys.exit("rpsblast on PATH is gpublast's, not NCBI's")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make_databases(run)
        for case in CASES:
            (EXPECTED / f"{case}.txt").write_text(comparable(run(command_of(case))))
    print(f"stored {len(CASES)} outputs")


if __name__ == "__main__":
    main()
