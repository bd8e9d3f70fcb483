#!/usr/bin/env python3
"""Run programs that call BLAST+ on real genomes, once with NCBI's commands and once with gpublast's shims.

Prints the times, and fails if the results differ. Use an idle machine.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import datasets

_KINGDOM_PROTEINS = 25_000  # about as many as Prokka's own release has; Debian's leaves them out


def _genomes(species: str, folder: Path, count: int) -> list[Path]:
    paths = sorted(datasets.path_of("ragout-examples").glob(f"doc/ragout/examples/{species}/references/*.fasta.gz"))
    return [
        datasets.write(
            folder / f"{(name := path.name.split('.')[0])}.fna",
            (record._replace(title=f"{name}_{number}") for number, record in enumerate(datasets.read(path))),
        )
        for path in paths[:count]
    ]


def _prepare_prokka(folder: Path) -> None:
    _genomes("S.Aureus", folder, 1)[0].rename(folder / "genome.fna")
    datasets.write(folder / "db/kingdom/Bacteria/sprot", datasets.sample("swissprot", _KINGDOM_PROTEINS, seed=0))
    (folder / "db/genus").mkdir()
    shutil.copy(datasets.path_of("prokka") / "prokka/db/genus/Staphylococcus", folder / "db/genus")


def _prepare_pyani(folder: Path) -> None:
    _genomes("H.Pylori", folder / "genomes", 4)


def _prepare_proteinortho(folder: Path) -> None:
    for genome in _genomes("H.Pylori", folder, 4):
        proteins = genome.with_suffix(".faa")
        subprocess.run(["prodigal", "-q", "-i", genome, "-a", proteins, "-o", os.devnull], check=True)
        records = list(datasets.read(proteins))
        datasets.write(proteins, (record._replace(letters=record.letters.rstrip("*")) for record in records))


class _Client(NamedTuple):
    programs: dict[str, str]  # each with its Debian package
    prepare: Callable[[Path], None]
    script: str
    results: list[str]


CLIENTS = {
    "prokka": _Client(
        {"prokka": "prokka"},
        _prepare_prokka,
        # The loop is the part of `prokka --setupdb` that concerns BLAST.
        "for db in db/kingdom/*/* db/genus/*; do makeblastdb -hash_index -dbtype prot -in $db -logfile /dev/null; "
        "done; prokka --dbdir db --cpus $THREADS --outdir out --prefix genome --locustag L "
        "--usegenus --genus Staphylococcus --norrna --notrna genome.fna",
        ["out/genome.gff", "out/genome.tsv", "out/genome.faa"],
    ),
    "pyani": _Client(
        {"average_nucleotide_identity.py": "python3-pyani"},
        _prepare_pyani,
        "average_nucleotide_identity.py -m ANIb -i genomes -o out --workers $THREADS --nocompress",
        ["out/ANIb_*.tab"],
    ),
    "proteinortho": _Client(
        {"proteinortho": "proteinortho", "prodigal": "prodigal"},
        _prepare_proteinortho,
        "proteinortho -p=blastp+ -cpus=$THREADS -project=groups *.faa",
        ["groups.proteinortho.tsv", "groups.blast-graph"],
    ),
}


def _run(client: _Client, folder: Path, path: str, threads: int) -> tuple[float, dict[str, list[str]]]:
    """The seconds, and the lines of each result."""
    environment = os.environ | {"PATH": path, "THREADS": str(threads), "BLAST_USAGE_REPORT": "false"}
    start = time.perf_counter()
    done = subprocess.run(client.script, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode or not all(any(folder.glob(pattern)) for pattern in client.results):
        raise SystemExit(f"{done.stdout[-1000:]}{done.stderr[-3000:]}\nfailed in {folder}: {client.script}")
    paths = sorted(path for pattern in client.results for path in folder.glob(pattern))
    return seconds, {path.name: sorted(map(_settled, path.read_text().splitlines())) for path in paths}


def _settled(line: str) -> str:
    """Parallel jobs end in any order, and Proteinortho lists a group's genes in a new order in each run."""
    return "\t".join(",".join(sorted(cell.split(","))) for cell in line.split("\t"))


def _compare(name: str, folder: Path, shims: Path, threads: int) -> bool:
    client = CLIENTS[name]
    (folder / "blast").mkdir(parents=True)
    client.prepare(folder / "blast")
    shutil.copytree(folder / "blast", folder / "shims")
    their_seconds, theirs = _run(client, folder / "blast", os.environ["PATH"], threads)
    our_seconds, ours = _run(client, folder / "shims", f"{shims}{os.pathsep}{os.environ['PATH']}", threads)
    differing = [file for file in theirs | ours if theirs.get(file) != ours.get(file)]
    verdict = f"DIFFERENT: {', '.join(differing)}" if differing else f"{sum(map(len, ours.values()))} lines the same"
    print(f"{name}: {their_seconds:.1f} s with BLAST+, {our_seconds:.1f} s with the shims, {verdict}", flush=True)
    return not differing


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clients", nargs="*", metavar="CLIENT", help=f"{', '.join(CLIENTS)}; all unless given")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the inputs and outputs in this new folder")
    options = parser.parse_args()
    if unknown := set(names := options.clients or list(CLIENTS)) - set(CLIENTS):
        parser.error(f"no such client: {', '.join(unknown)}")
    programs = {"makeblastdb": "ncbi-blast+"} | {p: deb for name in names for p, deb in CLIENTS[name].programs.items()}
    missing = [f"apt-get install {package}" for program, package in programs.items() if not shutil.which(program)]
    data = datasets.missing_packages("ragout-examples", *["swissprot", "prokka"] * ("prokka" in names))
    if missing := missing + [datasets.command_that_gets(package) for package in sorted(data)]:
        raise SystemExit("\n  ".join(["first run", *missing]))
    if b"gpublast" in subprocess.check_output(["makeblastdb", "-version"]):
        raise SystemExit("makeblastdb on PATH is gpublast's, not NCBI's")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        for words in (["doctor"], ["shims", str(folder / "bin")]):  # the first compiles the kernels
            subprocess.run([sys.executable, "-m", "gpublast", *words], check=True, capture_output=True)
        verdicts = [_compare(name, folder / name, folder / "bin", options.threads) for name in names]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
