"""What reports call a query or a subject. That depends on whether its ids were parsed, and on where it was read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.formats.writer import Heading, query_title, short_title, subject_title
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, Defline, leading
from gpublast.seqio.records import id_of
from gpublast.seqio.seqids import SeqId, parse_ids

_THIRD_PARTY = ("tpg", "tpe", "tpd")


class Named(NamedTuple):
    """Where ids were not parsed, the one defline has an id that is made of the sequence's number."""

    deflines: Sequence[Defline]
    alphabet: Alphabet
    is_parsed: bool
    is_stored: bool  # in a database, and not in a FASTA file

    @property
    def leading(self) -> Defline:
        return leading(self.deflines)

    @property
    def title(self) -> str:
        """Tidied, and without any parsed id."""
        defline = self.leading
        return short_title(defline.title, self.alphabet, "TPA: " * (defline.best.kind in _THIRD_PARTY))

    @property
    def listed_title(self) -> str:
        """The list of subjects in the pairwise text keeps a status such as MAG."""
        return short_title(self.leading.title, self.alphabet, status=None)

    @property
    def seqid(self) -> str:
        return ("" if self.is_parsed else self.title.partition(" ")[0]) or self.leading.seqid

    @property
    def header(self) -> str:
        """Of a query, in the pairwise text and in comments."""
        return f"{self.leading.best.bare} {self.leading.title}".strip() if self.is_parsed else self.leading.title


def accession(defline: Defline) -> str:
    best = defline.best
    return best.accession if best.kind == "gnl" else best.label(with_version=False)


def read_name(header: str, number: int, kind: str, alphabet: Alphabet, parses: bool) -> Named:
    """Of a FASTA file's record, which is the `number`th "Query" or "Subject"."""
    if parses and (word := id_of(header)):
        title = query_title(header[len(word) :].lstrip(" \t").partition(MERGED)[0])
        return Named([Defline(parse_ids(word.replace(",", "_")), title)], alphabet, True, False)
    return Named([Defline((SeqId("lcl", f"{kind}_{number}"),), query_title(header))], alphabet, False, False)


def names_by_number(found: ResultBlock, heading: Heading) -> dict[int, Named]:
    numbers = found.subject_numbers().tolist()
    return dict(zip(numbers, subject_names(found, heading, numbers), strict=True))


def subject_names(found: ResultBlock, heading: Heading, wanted: list[int] | None = None) -> list[Named]:
    """Of `found.subjects`, or of some of their numbers."""
    numbers, alphabet = found.subjects[0] if wanted is None else np.array(wanted, int), found.store.alphabet
    if heading.subject is not None:
        headers, parses = zip(found.store.titles(numbers), numbers.tolist(), strict=True), heading.parses
        return [read_name(header, number + 1, "Subject", alphabet, parses) for header, number in headers]
    return [
        Named(deflines if deflines[0].ids else [_numbered(deflines[0], oid)], alphabet, bool(deflines[0].ids), True)
        for deflines, oid in zip(found.store.deflines(numbers), found.store.oids(numbers).tolist(), strict=True)
    ]


def _numbered(defline: Defline, oid: int) -> Defline:
    return Defline((SeqId("gnl", str(oid), "BL_ORD_ID"),), subject_title(defline.title), defline.taxid)


def query_names(found: ResultBlock, heading: Heading) -> list[Named]:
    parses = heading.parses or heading.plan.settings.in_msa is not None
    titles, alphabet = found.batch.titles[found.queries.start : found.queries.stop], heading.plan.program.query_alphabet
    numbers = map(found.batch.number_of, found.queries)
    return [read_name(title, number, "Query", alphabet, parses) for number, title in zip(numbers, titles, strict=True)]
