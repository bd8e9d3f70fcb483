"""A record's deflines, each with its ids, title and taxid, and what BLAST+'s reports show of them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpublast.seqio.seqids import SeqId, from_fasta, parse_ids

MERGED = "\x01"  # joins the deflines of identical sequences
_STORED_TAXIDS = re.compile(rb"(?:^|\x01)([-0-9,]+)")


class Defline(NamedTuple):
    """Where ids were not parsed, a record has one defline, with no ids and the whole header as its title."""

    ids: tuple[SeqId, ...]
    title: str
    taxid: int = 0
    leaf_taxids: tuple[int, ...] = ()  # the species that a multi-species record stands for
    membership: int = 0  # a bit for each subset of NCBI's that it is in
    group: int = -1  # of identical proteins

    @property
    def best(self) -> SeqId:
        """Reports show `best.bare` before the title, in the pairwise text and in FASTA."""
        return self.ids[0] if len(self.ids) == 1 else min(self.ids, key=lambda each: each.rank)

    @property
    def gi(self) -> int:
        return next((int(each.accession) for each in self.ids if each.kind == "gi"), 0)

    @property
    def seqid(self) -> str:
        """The gi and the best other id."""
        best = self.best
        gi = self.gi
        shown = best.accession if best.kind == "lcl" else best.fasta
        return f"gi|{gi}|{shown}" if gi and best.kind != "gi" else shown


def parse_header(header: str, molecule: str) -> list[Defline]:
    """As `makeblastdb -parse_seqids` reads a header. `molecule` is "protein" or "dna"."""
    parts = [part.partition(" ") for part in header.replace("\t", "   ").split(MERGED)]
    deflines = [Defline(parse_ids(word, molecule), title) for word, _, title in parts if word]
    return deflines or [Defline((), header)]


def leading(deflines: Sequence[Defline]) -> Defline:
    """The one that names a subject in reports: the first with a gi, or else the first."""
    return next((each for each in deflines if each.gi), deflines[0]) if len(deflines) > 1 else deflines[0]


def header_of(deflines: Sequence[Defline]) -> str:
    """One line, in which each defline's first word is its `seqid`."""
    if not deflines[0].ids:
        return deflines[0].title
    words = (each.seqid.rstrip().replace(" ", "_") for each in deflines)
    return MERGED.join(
        f"{word} {each.title}" if each.title else word for word, each in zip(words, deflines, strict=True)
    )


def first_taxid(deflines: Sequence[Defline]) -> int:
    """The one that stands for a record, or 0 if it has none."""
    return next((each.taxid for each in deflines if each.taxid), 0)


def own_taxids(defline: Defline) -> set[int]:
    """Just 0 if it has none."""
    return {defline.taxid, *defline.leaf_taxids} - {0} or {0}


def taxids_of(deflines: Sequence[Defline]) -> list[int]:
    """A record's known taxids, in ascending order."""
    return sorted({taxid for each in deflines for taxid in (each.taxid, *each.leaf_taxids)} - {0})


def as_stored(deflines: Sequence[Defline]) -> str:
    """What a volume keeps beside `header_of`. docs/file-format.md gives the layout."""
    if not deflines[0].ids and not taxids_of(deflines):
        return ""
    taxids = (",".join(map(str, (each.taxid, *each.leaf_taxids))) for each in deflines)
    ids = ("".join(f"\t{seqid.fasta}" for seqid in each.ids) for each in deflines)
    return MERGED.join(map(str.__add__, taxids, ids))


def stored_taxids(stored: bytes) -> list[int]:
    lists = _STORED_TAXIDS.findall(stored)
    return [] if lists == [b"0"] else sorted({int(taxid) for each in lists for taxid in each.split(b",")} - {0})


def from_stored(stored: str, header: str) -> list[Defline]:
    deflines = []
    for part, words in zip(stored.split(MERGED), header.split(MERGED), strict=False):
        taxids, *ids = part.split("\t")
        taxid, *leaves = map(int, (taxids or "0").split(","))
        title = words.partition(" ")[2] if ids else header
        deflines.append(Defline(tuple(map(from_fasta, ids)), title, taxid, tuple(leaves)))
    return deflines


_Column = Callable[[Sequence[Defline]], str]


def _leading(text: Callable[[Defline], str]) -> _Column:
    return lambda deflines: text(leading(deflines))


def _all(text: Callable[[Defline], str], separator: str = ";") -> _Column:
    return lambda deflines: separator.join(map(text, deflines))


# The cell of each tabular column, for a subject whose deflines have ids. Each is also run on stand-ins, so it must
# keep to the limits of `Spelling` in db/outlines.py.
ID_COLUMNS: dict[str, _Column] = {
    "sseqid": _leading(lambda defline: defline.seqid),
    "sallseqid": _all(lambda defline: defline.seqid),
    "sacc": _leading(lambda defline: defline.best.label(with_version=False)),
    "saccver": _leading(lambda defline: defline.best.label()),
    "sallacc": _all(lambda defline: defline.best.label(with_version=False)),
    "sgi": _leading(lambda defline: str(defline.gi)),
    "sallgi": _all(lambda defline: str(defline.gi)),
    "stitle": lambda deflines: deflines[0].title or "N/A",
    "salltitles": _all(lambda defline: defline.title or "N/A", "<>"),
}
