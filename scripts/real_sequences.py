"""Searches of real sequences, made from the small sets in data/ so that they need no network.

A database has the real proteins, and then copies of them with more and more letters redrawn. So it has Swiss-Prot's
size, lengths and composition, and each query has near and far relatives in it.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import datasets
import gpublast

_DATA = Path(__file__).with_name("data")
_PROTEIN_LETTERS = 178_000_000
_CHROMOSOME_BASES = 50_000_000
_LONG = 5000  # a longer protein has no relatives among the copies: Swiss-Prot has four titins, and not 150
_LEAST_REDRAWN = 0.2
Sequences = dict[str, str]


@functools.cache
def _real(name: str) -> Sequences:
    return {record.title.split()[0]: record.letters for record in datasets.read(_DATA / f"{name}.fa.xz")}


def _redrawn(letters: str, shares: Any, seed: int) -> str:
    """With about these shares of the letters replaced by others of the same text."""
    random = np.random.default_rng(seed)
    codes = np.frombuffer(letters.encode(), np.uint8)
    others = codes[random.integers(len(codes), size=len(codes))]
    return np.where(random.random(len(codes)) < shares, others, codes).tobytes().decode()


class Sets:
    def __init__(self, scale: float, folder: Path, proteins: Path | None = None) -> None:
        """The scale is that of the databases and of the counts of queries. A FASTA file may replace the proteins."""
        self._scale = scale
        self.folder = folder
        self._given = proteins

    def _count(self, count: int) -> int:
        return max(round(count * self._scale), 1)

    def queries(self, count: int) -> Sequences:
        return dict(list(_real("proteins").items())[1 : 1 + self._count(count)])

    def titin(self) -> Sequences:
        """All of it, but in the smallest rehearsals."""
        return {"titin": next(iter(_real("proteins").values()))[: self._count(1_000_000)]}

    def fragments(self, count: int, length: int) -> Sequences:
        (chromosome,) = _real("chromosome").values()
        starts = range(0, len(chromosome) - length, len(chromosome) // count)[: self._count(count)]
        return {f"from_{start + 1}": chromosome[start : start + length] for start in starts}

    def write(self, name: str, sequences: Sequences) -> Path:
        path = self.folder / f"{name}.fa"
        path.write_text("".join(f">{title}\n{letters}\n" for title, letters in sequences.items()))
        return path

    def fasta(self, name: str) -> Path:
        """Of the database `proteins` or `chromosome`."""
        if name == "proteins" and self._given:
            return self._given
        if (path := self.folder / f"{name}.fa").exists():
            return path
        return self.write(name, self._protein_copies() if name == "proteins" else self._chromosome())

    def database(self, name: str) -> Path:
        if not any(self.folder.glob(f"{name}.*.gpdb")):
            gpublast.format_database(self.fasta(name), out=self.folder / name)
        return self.folder / name

    def _chromosome(self) -> Sequences:
        """One sequence: the real one, and then copies of it that are too changed to have its genes."""
        (real,) = _real("chromosome").values()
        size = self._count(_CHROMOSOME_BASES)
        copies = [real, *(_redrawn(real, 0.7, copy) for copy in range(size // len(real)))]
        return {"chromosome": "".join(copies)[:size]}

    def _protein_copies(self) -> Sequences:
        real = _real("proteins") | {next(iter(_real("proteins"))): self.titin()["titin"]}
        text = "".join(real.values())
        lengths = np.array([len(letters) for letters in real.values()])
        wanted = self._count(_PROTEIN_LETTERS)
        ends = lengths.cumsum().tolist()
        shares = np.linspace(_LEAST_REDRAWN, 1, wanted // len(text))
        copies: Sequences = {}
        for copy, share in enumerate([0, *shares]):
            changed = _redrawn(text, np.where(lengths > _LONG, bool(copy), share).repeat(lengths), copy)
            for (name, letters), end in zip(real.items(), ends, strict=True):
                if copy * len(text) + end - len(letters) < wanted:
                    copies[f"{name}_{copy}"] = changed[end - len(letters) : end]
        return copies


class Race(NamedTuple):
    queries: Callable[[Sets], Sequences]
    database: str
    settings: dict[str, Any]
    bar: float = 0.95  # how many times as fast as 16 cores `auto` should be with an H100
    is_for_blast: bool = True  # unless BLAST+ lacks the search, or would take minutes


def _proteins(count: int) -> Callable[[Sets], Sequences]:
    return lambda sets: sets.queries(count)


def _fragments(count: int, length: int) -> Callable[[Sets], Sequences]:
    return lambda sets: sets.fragments(count, length)


_BLASTP = {"program": "blastp"}
_STRICT = {"evalue": 1e-3}
RACES = {
    "proteins": {
        "blastp-one": Race(_proteins(1), "proteins", _BLASTP),
        "blastp-batch": Race(_proteins(30), "proteins", _BLASTP),
        "blastp-500": Race(_proteins(500), "proteins", _BLASTP | _STRICT, 2),
        "titin": Race(Sets.titin, "proteins", _BLASTP | _STRICT, is_for_blast=False),
        "psiblast": Race(_proteins(30), "proteins", {"program": "psiblast", "num_iterations": 2}),
        "exhaustive": Race(_proteins(40), "proteins", _BLASTP | {"exhaustive": True}, 2, is_for_blast=False),
    },
    "proteome": {
        "proteome": Race(_proteins(2999), "proteins", _BLASTP | _STRICT, 4, is_for_blast=False),
        "blastx-600": Race(_fragments(600, 900), "proteins", {"program": "blastx"}, 2, is_for_blast=False),
        "tblastn-3000": Race(_proteins(2999), "chromosome", {"program": "tblastn"}, 2, is_for_blast=False),
    },
    "dna": {
        "blastx": Race(_fragments(100, 900), "proteins", {"program": "blastx"}),
        "tblastn": Race(_proteins(500), "chromosome", {"program": "tblastn"}),
        "tblastx": Race(_fragments(50, 900), "chromosome", {"program": "tblastx"} | _STRICT, is_for_blast=False),
        "megablast": Race(_fragments(100_000, 150), "chromosome", {"program": "blastn"}),
        "blastn": Race(_fragments(4000, 900), "chromosome", {"program": "blastn", "task": "blastn"} | _STRICT),
    },
}
