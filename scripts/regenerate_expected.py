#!/usr/bin/env python3
"""Store NCBI BLAST+'s output for the cases in tests/data/cases.toml. Needs BLAST+ on PATH, and installs nothing."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from helpers import CASES, EXPECTED, Case, with_saved, without_date

VERSIONS = EXPECTED / "VERSIONS"


def run(command: list[str], folder: str | None = None) -> str:
    environment = os.environ | {"BLAST_USAGE_REPORT": "false"}
    if {"-ungapped", "tblastx", "-off_diagonal_range"} & set(command):  # or a query's hits would follow its neighbours
        environment["BATCH_SIZE"] = "1"
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr.decode(errors='replace')}")
    return done.stdout.decode()


def store(case: Case) -> str:
    """Write one case's output, and return the version that made it."""
    version = run([case.program, "-version"]).splitlines()[0]
    if "gpublast" in version:
        sys.exit(f"{case.program} on PATH is gpublast's, not NCBI's")
    with tempfile.TemporaryDirectory() as folder:
        run(case.format_command(), folder)
        report = without_date(run([*case.search_command(folder), "-num_threads", "1"], folder))
        case.expected.write_bytes(with_saved(report, Path(folder)).encode())
    return version


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="all of them, unless some are named")
    names = parser.parse_args().names or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"no such case: {', '.join(unknown)}")
    programs = sorted({"makeblastdb", *(CASES[name].program for name in names)})
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"not on PATH: {', '.join(missing)}. Install NCBI BLAST+ (Debian's package is ncbi-blast+).")
    versions = dict(line.split("\t") for line in VERSIONS.read_text().splitlines()) if VERSIONS.exists() else {}
    versions |= {name: store(CASES[name]) for name in names}
    VERSIONS.write_text("".join(f"{name}\t{versions[name]}\n" for name in CASES if name in versions))
    for path in EXPECTED.glob("*.txt"):
        if path.stem not in CASES:
            path.unlink()
    print(f"stored {len(names)} outputs")


if __name__ == "__main__":
    main()
