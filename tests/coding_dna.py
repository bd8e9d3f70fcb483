"""Made-up genes for the bundled proteins, with frameshifts, introns, ambiguity codes and repeats.

The choices come from a hash, so they are the same in every version of Python.
"""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

_ACIDS = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
_CODONS = ["".join(bases) for bases in itertools.product("TCAG", repeat=3)]
_EXAMPLE = Path(__file__).resolve().parents[1] / "conf/example"


def _numbers(name: str) -> Iterator[int]:
    for block in itertools.count():
        yield from hashlib.shake_128(f"{name} {block}".encode()).digest(4096)


def _filler(numbers: Iterator[int], length: int) -> str:
    return "".join("ACGT"[next(numbers) & 3] for _ in range(length))


def _proteins(name: str) -> list[str]:
    return [record.partition("\n")[2].replace("\n", "") for record in (_EXAMPLE / name).read_text().split("\n>")]


def _gene(name: str, protein: str, changed: int) -> str:
    """So many codons in 256 are replaced. About half of the genes are on the minus strand."""
    numbers, parts = _numbers(name), []
    for acid in protein:
        codons = [codon for codon, its in zip(_CODONS, _ACIDS, strict=True) if its == acid]
        codons = codons if codons and next(numbers) >= changed else _CODONS
        codon = codons[next(numbers) % len(codons)]
        accidents = [codon[:2], codon + _filler(numbers, next(numbers)), codon[:2] + "N", "R" + codon[1:]]
        accidents += ["M" + codon[1:], codon + "CAG" * 14 * (next(numbers) < 64), codon.lower() * 3]
        parts.append(accidents[which] if (which := next(numbers)) < len(accidents) else codon)
    gene = _filler(numbers, next(numbers) % 50) + "".join(parts) + _filler(numbers, next(numbers) % 50)
    return gene if next(numbers) % 2 else gene[::-1].translate(str.maketrans("ACGTRMacgt", "TGCAYKtgca"))


@functools.cache
def transcripts() -> list[tuple[str, str]]:
    records = [(f"t{n} made up", _gene(f"t{n}", protein, 20)) for n, protein in enumerate(_proteins("queries.fa"))]
    return [*records[:6], ("read", records[6][1][100:175]), ("codon", "ATGC")]


@functools.cache
def contigs() -> list[tuple[str, str]]:
    """The last is long enough for its frames to be units of their own, and to be searched for in pieces."""
    proteins = _proteins("queries.fa") * 3
    genes = [_gene(f"c{n}", protein, 10 + 5 * n) for n, protein in enumerate(proteins)]
    short = [(f"c{n} made up", gene) for n, gene in enumerate(genes[:16])]
    return [*short, ("base", "A"), ("copy", genes[0]), *scaffold(genes[16:] + genes[:4], 101_000)]


def scaffold(genes: list[str], length: int) -> list[tuple[str, str]]:
    """A gene lies across each place where BLAST+ cuts a translated query."""
    letters = _filler(_numbers("scaffold"), length)
    for number, gene in enumerate(genes):
        start = max(number * 9705 - len(gene) // 2 + 150, 0)
        letters = (letters[:start] + gene + letters[start + len(gene) :])[:length]
    return [("scaffold made up", letters)]


def long_transcript() -> list[tuple[str, str]]:
    return scaffold([_gene(f"l{n}", protein, 5) for n, protein in enumerate(_proteins("queries.fa")[3:])], 39_001)


SETS: dict[str, Callable[[], list[tuple[str, str]]]] = {
    "transcripts.fa": transcripts,
    "contigs.fa": contigs,
    "scaffold.fa": long_transcript,
}
