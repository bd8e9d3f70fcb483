"""Paths, the table of stored cases, and small tools that the end-to-end tests share.

scripts/regenerate_expected.py reads the cases from here too, so this module imports nothing from gpublast.
"""

import functools
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import coding_dna
import long_dna

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests/data"
EXPECTED = DATA / "expected"
PROTEINS = ROOT / "conf/example/proteins.fa"
QUERIES = ROOT / "conf/example/queries.fa"
GPUBLAST = [sys.executable, "-m", "gpublast"]


class Case(NamedTuple):
    """A search whose output is stored. BLAST+ and gpublast get the same two command lines, in an empty folder."""

    name: str
    program: str
    database: str
    dbtype: str
    query: str
    flags: list[str]
    query_flag: str = "-query"
    format_flags: str = ""
    database_flag: str = "-db"

    @property
    def expected(self) -> Path:
        return EXPECTED / f"{self.name}.txt"

    def format_command(self) -> list[str]:
        path = _input(self.database)
        flags = "-dbtype", self.dbtype, "-title", path.name, *self.format_flags.split()
        return ["makeblastdb", "-in", str(path), *flags, "-out", "db"]

    def search_command(self, folder: str = ".") -> list[str]:
        """A subject file is first copied into the folder, since reports give its name."""
        if self.database_flag == "-subject":
            shutil.copy(_input(self.database), Path(folder, "db"))
        return [self.program, self.database_flag, "db", self.query_flag, str(_input(self.query)), *self.flags]


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@functools.cache
def _input(name: str) -> Path:
    if name not in (made_up := long_dna.SETS | coding_dna.SETS):
        return ROOT / name
    path = Path(_scratch().name, name)
    path.write_text(as_fasta(made_up[name]()))
    return path


def _load_cases(path: Path) -> dict[str, Case]:
    table, cases = tomllib.loads(path.read_text()), {}
    for name, (inputs, text) in table["cases"].items():
        flags = shlex.split(text) + ([] if "-outfmt" in text else ["-outfmt", table["defaults"]["outfmt"]])
        cases[name] = Case(name=name, flags=flags, **table["inputs"][inputs])
    return cases


CASES = {name: case for path in sorted(DATA.glob("cases*.toml")) for name, case in _load_cases(path).items()}


def with_saved(report: str, folder: Path) -> str:
    """A case's output is its report, and then any files that it was told to call "saved"."""
    return report + "".join(f"==> {path.name}\n{path.read_text()}" for path in sorted(folder.glob("saved*")))


def without_date(report: str) -> str:
    """Format 0 says when the database was made, SAM gives the command line, and a few numbers have 15 digits."""
    report = _without_lost_fields(report)
    report = re.sub(r"(?m)^(@PG.*)\tCL:[^\t]*", r"\1", report)
    report = re.sub(r'((?:kappa|lambda|entropy)(?:>|": )\d\.\d{10})\d+', r"\1", report)
    return re.sub(r"(?m)^(    Posted date:  )\w{3} \d\d?, \d{4}  \d\d?:\d\d [AP]M$", r"\1DATE", report)


def _without_lost_fields(report: str) -> str:
    """In JSON and XML2, psiblast 2.17 loses the query's name and each alignment's place if it searches a database."""
    if not re.search(r'"iterations": \[|<iterations>', report):
        return report
    fields = "query.(?:id|title|from|to)|hit.(?:from|to)|identity|positive|align.len|gaps|qseq|hseq|midline"
    return re.sub(r",(?=\n *})", "", re.sub(rf'(?m)^ *["<](?:{fields})[">].*\n', "", report))


def read_fasta(path: Path) -> list[tuple[str, str]]:
    """The titles and letters of a clean file."""
    records = (record.partition("\n") for record in ("\n" + path.read_text()).split("\n>")[1:])
    return [(title, body.replace("\n", "")) for title, _, body in records]


def as_fasta(records: list[tuple[str, str]], width: int = 60) -> str:
    return "".join(
        f">{title}\n" + "".join(f"{letters[at : at + width]}\n" for at in range(0, len(letters), width))
        for title, letters in records
    )


def files_in(folder: Path) -> list[str]:
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def wait_for(condition: Callable[[], object], process: subprocess.Popen[bytes]) -> None:
    """Wait until a running process has got somewhere. The limit only keeps a fault from hanging the suite."""
    limit = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, "the process ended too soon"
        assert time.monotonic() < limit
        time.sleep(0.01)


def run_with_full_disk(*arguments: object, room: int) -> subprocess.CompletedProcess[str]:
    """Run gpublast where no file can grow past `room` bytes."""
    script = f"import resource as r, gpublast.cli; r.setrlimit(r.RLIMIT_FSIZE, ({room}, {room})); gpublast.cli.main()"
    return subprocess.run([sys.executable, "-B", "-c", script, *map(str, arguments)], capture_output=True, text=True)
