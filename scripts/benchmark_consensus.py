"""Count the queries that each rule of classifying gives the right genus and species, and those it gives a wrong one.

The truth is the organism that a record's title names, in the taxdump of Debian's emboss-data.
"""

import argparse
import logging
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import datasets
import gpublast
from datasets import Record
from gpublast.db.taxonomy.finding import Taxonomy

_RANKS = ("genus", "species")
_QIIME: dict[str, Any] = {"max_targets": 10, "consensus_top": 100, "min_consensus": 0.51}
_WORKLOADS = [  # the queries' set, their length and share of errors, the references, and the rank that these lack
    ("16s-gold", 150, 0.01, "16s", None),
    ("16s-gold", 450, 0.01, "16s", None),
    ("16s-gold", 450, 0.01, "16s-gold", None),
    ("16s-gold", 1200, 0.05, "16s-gold", None),
    ("16s-gold", 450, 0.01, "16s-gold", "species"),
    ("16s-gold", 450, 0.01, "16s-gold", "genus"),
    ("uniprot-20k", 100, 0.0, "uniprot-20k", "species"),
]


class Truth:
    def __init__(self, folder: Path) -> None:
        self._tree = Taxonomy.at(folder).needed_tree("the truth")
        with (folder / "names.dmp").open() as lines:
            rows = (line.split("\t|\t") for line in lines)
            self._taxids = {row[1]: int(row[0]) for row in rows if row[3].startswith("scientific name")}

    def labelled(self, name: str) -> Iterator[tuple[Record, int]]:
        """Yield a set's records with their taxids. The organism follows OS= or the second word of the title."""
        for record in datasets.read(datasets.path_of(name)):
            _, is_uniprot, organism = record.title.partition(" OS=")
            words = organism.split() if is_uniprot else record.title.split()[2:]
            names = (" ".join(words[:count]).rstrip(",;") for count in range(len(words), 0, -1))
            if taxid := next(filter(None, map(self._taxids.get, names)), 0):
                yield record, taxid

    def ancestor(self, taxid: int, rank: str) -> int:
        """Return 0 if the taxon lies in none of that rank."""
        return next((each for each in self._tree.lineage(taxid) if self._tree.rank(each) == rank), 0)


def make_database(truth: Truth, name: str, out: Path) -> None:
    numbered = list(enumerate(truth.labelled(name)))
    fasta = datasets.write(out.with_suffix(".fa"), (Record(f"s{n}", record.letters) for n, (record, _) in numbered))
    taxid_map = out.with_suffix(".map")
    taxid_map.write_text("".join(f"s{n}\t{taxid}\n" for n, (_, taxid) in numbered))
    gpublast.format_database(fasta, out=out, parse_seqids=True, taxid_map=taxid_map)


def read_of(letters: str, length: int, errors: float, pick: random.Random) -> str:
    """Cut a piece at a random place. Of its errors, one in five is an insertion and one in five a deletion."""
    start = pick.randrange(len(letters) - length + 1)

    def misread(base: str) -> str:
        return pick.choice([*"ACGT".replace(base, "")[:3], base * 2, ""])

    return "".join(misread(each) if pick.random() < errors else each for each in letters[start : start + length])


def score(truth: Truth, given: list[int], taxids: list[int]) -> Iterator[str]:
    for rank in _RANKS:
        pairs = ([truth.ancestor(taxid, rank) for taxid in pair] for pair in zip(given, taxids, strict=True))
        verdicts = [found == true for found, true in pairs if found]
        yield f"{rank} {verdicts.count(True):3} right, {verdicts.count(False):3} wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    if missing := datasets.what_is_missing({}, "emboss-data", "16s", "16s-gold", "uniprot-20k"):
        parser.error("\n".join(["first get", *missing]))
    logging.disable(logging.WARNING)
    taxdump = datasets.path_of("emboss-data") / "EMBOSS/data/TAXONOMY"
    truth = Truth(taxdump)
    pick = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        for name in {references for *_, references, _ in _WORKLOADS}:
            make_database(truth, name, Path(folder, name))
        for source, length, errors, references, lacking in _WORKLOADS:
            genes = [
                (record.letters, taxid)
                for record, taxid in truth.labelled(source)
                if len(record.letters) >= length and all(truth.ancestor(taxid, rank) for rank in _RANKS)
            ]
            drawn = pick.sample(genes, options.queries)
            reads = [read_of(letters, length, errors, pick) for letters, _ in drawn]
            taxids = [taxid for _, taxid in drawn]
            settings: dict[str, Any] = {"taxonomy": taxdump, "threads": options.threads, "qcov_hsp_perc": 80}
            if lacking:
                settings["negative_taxids"] = sorted({truth.ancestor(taxid, lacking) for taxid in taxids})
            db = Path(folder, references)
            rules: dict[str, Iterator[gpublast.Consensus | gpublast.Assignment]] = {
                "consensus": gpublast.search(reads, db, **settings).consensus(),
                "QIIME 2's settings": gpublast.search(reads, db, **settings | _QIIME).consensus(),
                "--lca": gpublast.search(reads, db, evalue=0.001, **settings).lca(),
            }
            without = f" without their own {lacking}" if lacking else ""
            print(f"{length} letters of {source} with {errors:.0%} errors, against {references}{without}")
            for rule, found in rules.items():
                print(f"  {rule:18}", *score(truth, [each.taxid for each in found], taxids), sep="   ")


if __name__ == "__main__":
    main()
