"""The number of reads that the consensus gives to each taxon, as Kraken's report and as Krona's text.

The writer's text has a line of JSON for each taxon of each block, and the finisher adds those up. A line holds the
taxon's whole lineage, so that `merge` needs no taxonomy.
"""

import collections
import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TextIO

from gpublast.blast.results import ResultBlock
from gpublast.formats.consensus import Classifier
from gpublast.formats.fields.lineages import Lineage, final_tables
from gpublast.formats.finisher import Finisher
from gpublast.formats.writer import Heading, Writer
from gpublast.output import as_cell

_SIZE = re.compile(r";size=([0-9]{1,15})(?![^;\s])")  # as VSEARCH and USEARCH label a dereplicated read
_RANK_CODES = {
    **dict.fromkeys(("superkingdom", "domain", "acellular root"), "D"),
    **{rank: rank[0].upper() for rank in ("kingdom", "phylum", "class", "order", "family", "genus", "species")},
}


class _Taxon(NamedTuple):
    name: str
    taxid: int
    rank: str | None


_ROOT = _Taxon("root", 1, None)  # Pavian refuses a report whose first two rows have other names
_UNCLASSIFIED = _Taxon("unclassified", 0, None)
_Path = tuple[_Taxon, ...]


class _Counts(Finisher):
    """Adds up the writer's lines."""

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._own: collections.Counter[_Path] = collections.Counter()

    def write(self, text: str) -> None:
        for count, *path in map(json.loads, text.splitlines()):
            self._own[tuple(map(_Taxon._make, path))] += count

    def close(self) -> None:
        self._file.writelines(self._lines())

    def _lines(self) -> Iterable[str]:
        raise NotImplementedError

    def _clades(self) -> list[tuple[_Path, int]]:
        """List the unclassified and then the tree, depth first with the largest child first, each with its total."""
        totals: collections.Counter[_Path] = collections.Counter({(_ROOT,): 0})
        for path, count in self._own.items():
            totals.update({path[: depth + 1]: count for depth in range(len(path))})
        unclassified = ((_UNCLASSIFIED,), totals.pop((_UNCLASSIFIED,), 0))
        paths = sorted(totals, key=lambda path: [(-totals[path[: n + 1]], taxon) for n, taxon in enumerate(path)])
        return [unclassified, *((path, totals[path]) for path in paths)]


class _KrakenReport(_Counts):
    def _lines(self) -> Iterator[str]:
        reads = self._own.total() or 1
        for path, total in self._clades():
            taxon = path[-1]
            name = "  " * (len(path) - 1) + as_cell(taxon.name)
            yield f"{100 * total / reads:6.2f}\t{total}\t{self._own[path]}\t{_code(path)}\t{taxon.taxid}\t{name}\n"


def _code(path: _Path) -> str:
    """Return the letter of the nearest main rank, and how many steps the taxon lies below that, if any."""
    codes = ["R" if path[0] == _ROOT else "U", *(_RANK_CODES.get(taxon.rank or "") for taxon in path[1:])]
    steps, code = next((steps, code) for steps, code in enumerate(reversed(codes)) if code)
    return f"{code}{steps or ''}"


class _KronaText(_Counts):
    def _lines(self) -> Iterator[str]:
        for path, _ in self._clades():
            if count := self._own[path]:
                yield "\t".join([str(count), *(as_cell(taxon.name) for taxon in path if taxon != _ROOT)]) + "\n"


class _CountWriter(Writer):
    shows_letters = False

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._classifier = Classifier(heading)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        counts: collections.Counter[Lineage] = collections.Counter()
        for query, table in final_tables(block):
            lineage = self._classifier.outcome(block.batch.ids[query], table).lineage
            size = _SIZE.search(block.batch.titles[query])
            counts[lineage] += int(size[1]) if size else 1
        yield "".join(json.dumps([count, *self._path(lineage)]) + "\n" for lineage, count in counts.items())

    def _path(self, lineage: Lineage) -> _Path:
        if not lineage:
            return (_UNCLASSIFIED,)
        name_of = self.heading.store.taxonomy.name_of
        below = lineage[1:] if lineage[0] == _ROOT.taxid else lineage
        return (_ROOT, *(_Taxon(name_of(taxid), taxid, self._classifier.tree.rank(taxid)) for taxid in below))


class KrakenWriter(_CountWriter):
    finisher = _KrakenReport

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        if not (tree := self._classifier.tree).has_ranks:
            message = "%s has no ranks, which Pavian needs to show genera or species; give NCBI's taxdump as --taxonomy"
            heading.store.taxonomy.warn_once(message, tree.path)


class KronaWriter(_CountWriter):
    finisher = _KronaText
