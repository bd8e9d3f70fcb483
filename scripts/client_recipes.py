"""The programs that clients.py runs: what each needs, its inputs, its command line and its results.

ResFinder, Kleborate and Kaptive run from their unpacked Debian packages, so that they do not bring in Debian's BLAST+.
"""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import datasets

DEBIAN_PYTHON = "/usr/bin/python3"
_KINGDOM_PROTEINS = 25_000  # about as many as Prokka's own release has; Debian's leaves them out
_TYPED_LETTERS = 100_000  # chewBBACA makes two calls for each gene, so it gets only the start of each genome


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


def _prepare_proteomes(folder: Path, count: int = 4) -> None:
    for genome in _genomes("H.Pylori", folder, count):
        proteins = genome.with_suffix(".faa")
        subprocess.run(["prodigal", "-q", "-i", genome, "-a", proteins, "-o", os.devnull], check=True)
        records = list(datasets.read(proteins))
        datasets.write(proteins, (record._replace(letters=record.letters.rstrip("*")) for record in records))


def _prepare_chewbbaca(folder: Path) -> None:
    for genome in _genomes("H.Pylori", folder / "genomes", 3):
        chromosome = next(datasets.read(genome))
        datasets.write(genome, [chromosome._replace(letters=chromosome.letters[:_TYPED_LETTERS])])


def _prepare_klebsiella(folder: Path, package: str) -> None:
    """Put a genome beside a copy of the package's Python code, since Kleborate writes databases into its own."""
    shutil.copy(datasets.path_of("klebsiella"), folder / "genome.fna")
    shutil.copytree(datasets.path_of(package).parent / "lib/python3/dist-packages", folder, dirs_exist_ok=True)


def _prepare_resfinder(folder: Path) -> None:
    _prepare_klebsiella(folder, "resfinder")
    shutil.copy(datasets.path_of("resfinder") / "resfinder/run_resfinder.py", folder)
    (folder / "db").symlink_to(datasets.path_of("resfinder-db") / "resfinder/db")


def _prepare_kleborate(folder: Path) -> None:
    _prepare_klebsiella(folder, "kleborate")
    finder = folder / "kleborate/kaptive.py"  # it names the places where Debian would install Kaptive
    code = finder.read_text().replace("'/usr/bin", f"'{datasets.path_of('kaptive').parent}/bin")
    finder.write_text(code.replace("'/usr/share", f"'{datasets.path_of('kaptive-data')}"))


def _prepare_kaptive(folder: Path) -> None:
    shutil.copy(datasets.path_of("klebsiella"), folder / "genome.fna")
    shutil.copy(datasets.path_of("kaptive").parent / "bin/kaptive.py", folder)
    (folder / "db").symlink_to(datasets.path_of("kaptive-data") / "kaptive/reference_database")


def _prepare_snakemake(folder: Path) -> None:
    _prepare_proteomes(folder, 2)
    shutil.copy(Path(__file__).with_name("client_workflow.smk"), folder / "Snakefile")


def _in_any_order(text: str) -> list[str]:
    """Parallel jobs end in any order, and Proteinortho lists a group's genes in a new order in each run."""
    rows = (line.split("\t") for line in text.splitlines())
    return sorted("\t".join(",".join(sorted(cell.split(","))) for cell in row) for row in rows)


class Client(NamedTuple):
    programs: dict[str, str]  # each with the command that installs it
    prepare: Callable[[Path], None]
    script: str
    results: list[str]
    data: tuple[str, ...]  # sets and unpacked packages, as `datasets` names them
    modules: tuple[str, ...] = ()  # of Debian's Python, by the names that follow python3- in their packages
    lines: Callable[[str], list[str]] = str.splitlines  # what is compared of each result


CLIENTS = {
    "prokka": Client(
        {"prokka": "apt-get install prokka"},
        _prepare_prokka,
        # The loop is the part of `prokka --setupdb` that concerns BLAST.
        "for db in db/kingdom/*/* db/genus/*; do makeblastdb -hash_index -dbtype prot -in $db -logfile /dev/null; "
        "done; prokka --dbdir db --cpus $THREADS --outdir out --prefix genome --locustag L "
        "--usegenus --genus Staphylococcus --norrna --notrna genome.fna",
        ["out/genome.gff", "out/genome.tsv", "out/genome.faa"],
        ("ragout-examples", "swissprot", "prokka"),
    ),
    "pyani": Client(
        {"average_nucleotide_identity.py": "apt-get install python3-pyani"},
        _prepare_pyani,
        "average_nucleotide_identity.py -m ANIb -i genomes -o out --workers $THREADS --nocompress",
        ["out/ANIb_*.tab"],
        ("ragout-examples",),
    ),
    "proteinortho": Client(
        {"proteinortho": "apt-get install proteinortho", "prodigal": "apt-get install prodigal"},
        _prepare_proteomes,
        "proteinortho -p=blastp+ -cpus=$THREADS -project=groups *.faa",
        ["groups.proteinortho.tsv", "groups.blast-graph"],
        ("ragout-examples",),
        lines=_in_any_order,
    ),
    "chewbbaca": Client(
        {"chewBBACA.py": "pipx install chewbbaca"},
        _prepare_chewbbaca,
        "ls $PWD/genomes/* | head -1 > first.txt && chewBBACA.py CreateSchema -i first.txt -o made --cpu $THREADS && "
        "chewBBACA.py AlleleCall -i genomes -g made/schema_seed -o out --cpu $THREADS",
        ["out/results_*.tsv", "out/paralogous_*.tsv", "made/schema_seed/*.fasta"],
        ("ragout-examples",),
        lines=_in_any_order,
    ),
    "resfinder": Client(
        {},
        _prepare_resfinder,
        f"{DEBIAN_PYTHON} run_resfinder.py -ifa genome.fna -o out -s other --acquired -db_res db",
        ["out/ResFinder_*", "out/pheno_table.txt", "out/resfinder_blast/tmp/*.xml"],
        ("klebsiella", "resfinder", "resfinder-db"),
        ("cgecore", "cgelib", "tabulate"),
    ),
    "kleborate": Client(
        {"mash": "apt-get install mash"},
        _prepare_kleborate,
        f"{DEBIAN_PYTHON} -m kleborate --resistance -a genome.fna -o out.tsv",
        ["out.tsv"],
        ("klebsiella", "kleborate", "kaptive", "kaptive-data"),
        ("biopython", "setuptools"),
    ),
    "kaptive": Client(
        {},
        _prepare_kaptive,
        f"{DEBIAN_PYTHON} kaptive.py -a genome.fna -k db/Klebsiella_o_locus_primary_reference.gbk "
        "-g db/wzi_wzc_db.fasta -t $THREADS -o out",
        ["out_table.txt", "out.json", "out_genome.fasta"],
        ("klebsiella", "kaptive", "kaptive-data"),
        ("biopython",),
    ),
    "snakemake": Client(
        {"snakemake": "apt-get install snakemake", "prodigal": "apt-get install prodigal"},
        _prepare_snakemake,
        "snakemake --cores $THREADS",
        ["out/*"],
        ("ragout-examples",),
    ),
}
