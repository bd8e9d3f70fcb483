"""The benchmark's real sequence sets, which are read from unpacked Debian packages and kept as FASTA.

Nothing here downloads or installs. Where a package is missing, the message gives the command that gets it.
"""

import gzip
import lzma
import os
import random
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(os.environ.get("GPUBLAST_BENCHMARK_DATA") or Path.home() / ".cache/gpublast-benchmark").absolute()
_WIDTH = 80


class Record(NamedTuple):
    title: str
    letters: str


def read(path: Path) -> Iterator[Record]:
    openers: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open}
    with openers.get(path.suffix, open)(path, "rt", errors="replace") as lines:
        yield from _parse(lines)


def write(path: Path, records: Iterable[Record]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.partial")
    with draft.open("w") as file:
        for title, letters in records:
            file.write(f">{title}\n")
            file.writelines(letters[at : at + _WIDTH] + "\n" for at in range(0, len(letters), _WIDTH))
    return draft.replace(path)


def _parse(lines: Iterable[str]) -> Iterator[Record]:
    title: str | None = None
    parts: list[str] = []
    for line in lines:
        if line.startswith(">"):
            if title is not None:
                yield Record(title, "".join(parts))
            title = " ".join(line[1:].split())
            parts = []
        else:
            parts.append(line.strip())
    if title is not None:
        yield Record(title, "".join(parts))


def _files(share: Path, pattern: str) -> Iterator[Record]:
    if not (paths := sorted(share.glob(pattern))):
        raise SystemExit(f"{share} has no {pattern}; the sets are made from Debian 12's packages")
    for path in paths:
        yield from read(path)


def _blast_database(name: Path) -> Iterator[Record]:
    command = ["blastdbcmd", "-db", name.name, "-entry", "all"]
    with subprocess.Popen(command, cwd=name.parent, stdout=subprocess.PIPE, text=True, errors="replace") as dump:
        yield from _parse(dump.stdout or ())
    if dump.returncode:
        raise SystemExit(f"blastdbcmd could not read {name}")


def _numbered(prefix: str, records: Iterable[Record]) -> Iterator[Record]:
    """Give records unique plain ids and upper-case letters. The old title follows the id."""
    for number, (title, letters) in enumerate(records):
        yield Record(f"{prefix}{number} {title[:80]}", letters.upper())


def _swissprot(share: Path) -> Iterator[Record]:
    for title, letters in _blast_database(share / "metastudent-data/dataset_201401/BPO/goasp.fasta"):
        yield Record(title.split("|")[0], letters)


def _genomes(smalt: Path, ragout: Path) -> Iterator[Record]:
    for name in ("hs37chrXtrunc", "genome_1", "contigs"):
        yield from _files(smalt, f"doc/smalt/test/data/{name}.fa.gz")
    yield from _files(ragout, "doc/ragout/examples/*/references/*.fasta.gz")


def _pieces(genomes: Path, length: int) -> Iterator[Record]:
    for title, letters in read(genomes):
        for start in range(0, len(letters) - length + 1, length):
            if "N" not in (piece := letters[start : start + length]):
                yield Record(f"{title.split()[0]}_{start + 1}", piece)


class _Recipe(NamedTuple):
    """`records` takes a path for each source: another set's FASTA file, or a Debian package's usr/share."""

    sources: list[str]
    records: Callable[..., Iterable[Record]]


def _packaged(package: str, pattern: str, prefix: str | None = None) -> _Recipe:
    if prefix:
        return _Recipe([package], lambda share: _numbered(prefix, _files(share, pattern)))
    return _Recipe([package], lambda share: _files(share, pattern))


_SETS = {
    "swissprot": _Recipe(["metastudent-data"], _swissprot),
    "swissprot-typical": _Recipe(["swissprot"], lambda path: (r for r in read(path) if 350 <= len(r.letters) <= 450)),
    "uniprot-20k": _packaged("mmseqs2-examples", "doc/mmseqs2/example-data/DB.fasta.gz"),
    "uniprot-500": _packaged("mmseqs2-examples", "doc/mmseqs2/example-data/QUERY.fasta.gz"),
    "ecoli-proteins": _packaged("prokka", "prokka/db/genus/Escherichia", "ec"),
    "staph-proteins": _packaged("prokka", "prokka/db/genus/Staphylococcus", "sa"),
    "ecoli": _packaged("ragout-examples", "**/MG1655-K12.fasta.gz", "k12_"),
    "pylori": _packaged("ragout-examples", "**/references/G27.fasta.gz", "hp"),
    "klebsiella": _packaged("kleborate-examples", "**/Klebs_HS11286.fna.xz"),
    "resistance-genes": _packaged("resfinder-db", "resfinder/db/*.fsa", "amr"),
    "16s-gold": _packaged("microbiomeutil-data", "**/rRNA16S.gold.fasta", "gold"),
    "16s": _Recipe(
        ["ncbi-rrna-data"], lambda share: _numbered("ssu", _blast_database(share / "ncbi/data/Combined16SrRNA"))
    ),
    "chrx": _packaged("smalt-examples", "doc/smalt/test/data/hs37chrXtrunc.fa.gz", "x"),
    "genomes": _Recipe(["smalt-examples", "ragout-examples"], lambda *shares: _numbered("g", _genomes(*shares))),
    "genome-pieces": _Recipe(["genomes"], lambda path: _pieces(path, 600)),
}


def _place(source: str) -> Path:
    return FOLDER / (f"fasta/{source}.fa" if source in _SETS else f"packages/{source}/usr/share")


def missing_packages(*names: str) -> set[str]:
    """The Debian packages that these sets still need."""
    absent = [name for name in names if not _place(name).exists()]
    return set().union(*(missing_packages(*_SETS[name].sources) if name in _SETS else {name} for name in absent))


def command_that_gets(package: str) -> str:
    """It unpacks the package without installing it, so it needs no root."""
    folder = shlex.quote(str(FOLDER / "packages"))
    return f"(mkdir -p {folder} && cd {folder} && apt-get download {package} && dpkg -x {package}_*.deb {package})"


def what_is_missing(programs: dict[str, str], *names: str) -> list[str]:
    """A line for each of these programs, and each package of these sets, that is not here, with how to get it."""
    lines = [f"the program {name}: {command}" for name, command in programs.items() if not shutil.which(name)]
    return lines + [
        f"the Debian package {name}: {command_that_gets(name)}" for name in sorted(missing_packages(*names))
    ]


def path_of(name: str) -> Path:
    """A set's FASTA file, which is written on first use."""
    if name in _SETS and not _place(name).exists():
        write(_place(name), _SETS[name].records(*map(path_of, _SETS[name].sources)))
    return _place(name)


def sample(name: str, count: int, seed: int, cut: int = 0, mutate: float = 0.0) -> list[Record]:
    """Draw `count` records or, with `cut`, DNA windows of that length with a share of their letters redrawn."""
    rng = random.Random(f"{name} {seed}")
    records = list(read(path_of(name)))
    if not cut:
        return rng.sample(records, min(count, len(records)))
    records = [record for record in records if len(record.letters) >= cut]
    windows: list[Record] = []
    while len(windows) < count:
        for title, letters in rng.choices(records, [len(record.letters) for record in records], k=count):
            start = rng.randrange(len(letters) - cut + 1)
            if "N" not in (window := letters[start : start + cut]):
                window = "".join(rng.choice("ACGT") if rng.random() < mutate else letter for letter in window)
                windows.append(Record(f"q{len(windows)} {title.split()[0]}:{start + 1}", window))
    return windows[:count]
