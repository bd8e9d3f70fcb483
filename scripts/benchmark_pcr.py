"""Measure `pcr` with 100 pairs of each of several kinds of primer, and 2 mismatches, against the genomes.

Primers are cut from random places. Unless their GC is held to a range, some lie in repeats and give millions of rows.
"""

import argparse
import random
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import datasets
from benchmark_databases import measure

_PRODUCT = 500
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
_TWOFOLD = {"A": "RWM", "C": "YSM", "G": "RSK", "T": "YWK"}
_ALU = (  # the start and the end of a human repeat
    "GGCCGGGCGCGGTGGCTCACGCCTGTAATCCCAGCACTTTGGGAGGCCGAGGCGGGCGGATCACGAGGTCAGGAGATCGAGACCATCCTGGCTAACACGG"
    "GAGGCTGAGGCAGGAGAATGGCGTGAACCCGGGAGGCGGAGCTTGCAGTGAGCCGAGATCGCGCCACTGCACTCCAGCCTGGGCGACAGAGCGAGACTCC"
)


def degenerate(primer: str, pick: random.Random) -> str:
    """Blur every third base, as a primer that is made from a protein does."""
    return "".join(pick.choice(_TWOFOLD[base] + "NI") if at % 3 == 2 else base for at, base in enumerate(primer))


def ends_of(products: list[str], length: int) -> list[tuple[str, str]]:
    return [(letters[:length], letters[-length:].translate(_COMPLEMENTS)[::-1]) for letters in products]


def primer_sets(count: int, seed: int) -> dict[str, list[tuple[str, str]]]:
    pick = random.Random(seed)
    products = [record.letters for record in datasets.sample("genomes", count, seed, cut=_PRODUCT)]
    spares = [record.letters for record in datasets.sample("genomes", 20 * count, seed, cut=_PRODUCT)]
    balanced = [pair for pair in ends_of(spares, 20) if all(8 <= sum(map(each.count, "CG")) <= 12 for each in pair)]
    repeats = [_ALU[pick.randrange(80) : -pick.randrange(1, 80)] for _ in range(count)]
    return {
        "20 bases, 40 to 60% GC": balanced[:count],
        "20 bases": ends_of(products, 20),
        "15 bases": ends_of(products, 15),
        "23 bases, degenerate": [(degenerate(f, pick), degenerate(r, pick)) for f, r in ends_of(products, 23)],
        "20 bases of Alu": ends_of(repeats, 20),
        "one pair": ends_of(products[:1], 20),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--only", default="", help="measure the kinds whose names have this text")
    parser.add_argument("--db", type=Path, help="the genomes, if they are formatted already")
    options = parser.parse_args()
    if missing := datasets.what_is_missing({}, "genomes"):
        parser.error("\n".join(["first get", *missing]))
    with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts at its parent's
        sets = apart.submit(primer_sets, options.pairs, options.seed).result()
    with tempfile.TemporaryDirectory() as folder:
        db = options.db or Path(folder, "genomes")
        primers = Path(folder, "primers.tsv")
        out = Path(folder, "products.tsv")
        if not options.db:
            measure("formatdb", "formatdb", datasets.path_of("genomes"), "--out", db)
        flags = "--db", db, "--primers", primers, "--mismatches", 2, "--threads", options.threads, "--out", out
        for name, pairs in sets.items():
            if options.only not in name:
                continue
            primers.write_text("".join(f"{forward}\t{reverse}\n" for forward, reverse in pairs))
            measure(name, "pcr", *flags)
            with out.open("rb") as lines:
                print(f"{sum(1 for _ in lines) - 1:,} products")


if __name__ == "__main__":
    main()
