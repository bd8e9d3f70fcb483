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
        self._folder = folder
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

    @functools.cached_property
    def proteins(self) -> gpublast.Database:
        return gpublast.format_database(self._given or self._protein_copies(), out=self._folder / "proteins")

    @functools.cached_property
    def chromosome(self) -> gpublast.Database:
        """One sequence: the real one, and then copies of it that are too changed to have its genes."""
        (real,) = _real("chromosome").values()
        size = self._count(_CHROMOSOME_BASES)
        copies = [real, *(_redrawn(real, 0.7, copy) for copy in range(size // len(real)))]
        return gpublast.format_database({"chromosome": "".join(copies)[:size]}, out=self._folder / "chromosome")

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
    inputs: Callable[[Sets], tuple[Sequences, gpublast.Database]]
    settings: dict[str, Any]
    bar: float = 0.95  # how many times as fast as 16 cores an H100 should be


RACES = {
    "proteins": {
        "blastp-batch": Race(lambda sets: (sets.queries(30), sets.proteins), {}),
        "blastp-one": Race(lambda sets: (sets.queries(1), sets.proteins), {}),
        "titin": Race(lambda sets: (sets.titin(), sets.proteins), {"evalue": 1e-3}),
        "psiblast": Race(lambda sets: (sets.queries(40), sets.proteins), {"program": "psiblast", "num_iterations": 2}),
        "exhaustive": Race(lambda sets: (sets.queries(20), sets.proteins), {"exhaustive": True}),
    },
    "proteome": {"proteome": Race(lambda sets: (sets.queries(2999), sets.proteins), {"evalue": 1e-3}, 4)},
    "dna": {
        "blastx": Race(lambda sets: (sets.fragments(400, 900), sets.proteins), {"program": "blastx"}, 2),
        "tblastn": Race(lambda sets: (sets.queries(2999), sets.chromosome), {"program": "tblastn"}, 2),
        "tblastx": Race(
            lambda sets: (sets.fragments(50, 900), sets.chromosome), {"program": "tblastx", "evalue": 1e-3}
        ),
        "megablast": Race(lambda sets: (sets.fragments(10_000, 150), sets.chromosome), {}),
        "blastn": Race(lambda sets: (sets.fragments(400, 900), sets.chromosome), {"task": "blastn", "evalue": 1e-3}),
    },
}
