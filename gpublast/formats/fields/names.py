"""What reports call a query or a subject. That depends on whether its ids were parsed, and on where it was read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.db.store import Store
from gpublast.formats.fields.titles import (
    implied_title,
    organism_title,
    query_title,
    short_title,
    status_of,
    subject_title,
)
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, Defline, leading
from gpublast.seqio.records import id_of
from gpublast.seqio.seqids import SeqId, ordinal_id, parse_ids

_REMEMBERED_NAMES = 1 << 14  # each takes about 1,000 bytes


@dataclass(slots=True, eq=False, repr=False)
class Named:
    """A sequence's deflines. If its ids were not parsed, it has one defline, whose id is made from its number."""

    deflines: Sequence[Defline]
    alphabet: Alphabet
    is_parsed: bool
    is_stored: bool  # in a database, and not in a FASTA file
    is_tagged: bool = True  # false if a FASTA file spelled its id without the kind
    organism: str = ""  # the scientific name, which is looked up only to stand in for a missing title
    _title: str | None = field(default=None, init=False)

    @property
    def leading(self) -> Defline:
        return leading(self.deflines)

    @property
    def title(self) -> str:
        """The tidied title, without any parsed id."""
        if self._title is None:
            self._title = self._tidied(status_of(self.leading.best))
        return self._title

    @property
    def listed_title(self) -> str:
        """The title in the pairwise text's list of subjects, which keeps a status such as MAG."""
        return self._tidied(status=None)

    def _tidied(self, status: str | None) -> str:
        defline = self.leading
        title = defline.title or implied_title(defline.best) or organism_title(self.organism, self.alphabet)
        return short_title(title, self.alphabet, status)

    @property
    def seqid(self) -> str:
        return ("" if self.is_parsed else self.title.partition(" ")[0]) or self.leading.seqid

    @property
    def header(self) -> str:
        """What the pairwise text and the comments of format 7 call a query."""
        return f"{self.leading.best.bare} {self.leading.title}".strip() if self.is_parsed else self.leading.title


class SubjectNames:
    """Looks subjects up by number. Deflines are slow to read and subjects recur, so it keeps the recent names."""

    def __init__(self, heading: Heading) -> None:
        self._heading = heading
        self._known: dict[int, Named] = {}

    def of(self, numbers: Array) -> list[Named]:
        """Return a name for each of these numbers, which may repeat and be in any order."""
        if len(self._known) > _REMEMBERED_NAMES:
            self._known.clear()
        wanted = numbers.tolist()
        if new := sorted(set(wanted).difference(self._known)):
            self._known.update(zip(new, subject_names(self._heading, np.array(new)), strict=True))
        return list(map(self._known.__getitem__, wanted))


def accession(defline: Defline) -> str:
    return short_label(defline.best, with_version=False)


def short_label(seqid: SeqId, with_version: bool) -> str:
    """Spell an id with neither its tag nor the name of a general id's database."""
    return seqid.accession if seqid.kind == "gnl" else seqid.label(with_version)


def read_name(header: str, number: int, kind: str, alphabet: Alphabet, parses: bool) -> Named:
    """Name a FASTA file's record. `kind` is "Query" or "Subject", and `number` counts from 1."""
    if parses and (word := id_of(header)):
        title = query_title(header[len(word) :].lstrip(" \t").partition(MERGED)[0])
        return Named([Defline(parse_ids(word.replace(",", "_")), title)], alphabet, True, False, "|" in word)
    return Named([Defline((SeqId("lcl", f"{kind}_{number}"),), query_title(header))], alphabet, False, False)


def subject_names(heading: Heading, numbers: Array) -> Iterator[Named]:
    """Yield the names of these subjects, whose numbers must ascend."""
    store = heading.store
    alphabet = store.alphabet
    for some in _few_at_a_time(numbers):
        if heading.subject is not None:
            for header, number in zip(store.titles(some), some.tolist(), strict=True):
                yield read_name(header, number + 1, "Subject", alphabet, heading.parses)
        else:
            for deflines, oid in zip(store.deflines(some), store.oids(some).tolist(), strict=True):
                is_parsed = bool(deflines[0].ids)
                shown = deflines if is_parsed else [_numbered(deflines[0], oid)]
                yield Named(shown, alphabet, is_parsed, True, organism=_organism(store, leading(shown)))


def _organism(store: Store, defline: Defline) -> str:
    name_of = store.taxonomy.any_names if defline.taxid and not defline.title else None
    names = name_of(defline.taxid) if name_of else None
    return names.scientific if names else ""


def subject_deflines(store: Store, numbers: Array) -> Iterator[list[Defline]]:
    """Yield the deflines of these subjects, whose numbers must ascend."""
    for some in _few_at_a_time(numbers):
        yield from store.deflines(some)


def _few_at_a_time(numbers: Array) -> Iterator[Array]:
    return (numbers[first : first + ROWS_AS_OBJECTS] for first in range(0, len(numbers), ROWS_AS_OBJECTS))


def _numbered(defline: Defline, oid: int) -> Defline:
    return Defline((ordinal_id(oid),), subject_title(defline.title), defline.taxid)


def query_names(block: ResultBlock, heading: Heading) -> list[Named]:
    return [query_name(block, query, heading.parses) for query in block.queries]


def query_name(block: ResultBlock, query: int, parses: bool) -> Named:
    alphabet = block.plan.program.query_alphabet
    batch = block.batch
    if defline := batch.defline:
        return Named([defline], alphabet, parses or defline.best.kind != "lcl", False)
    return read_name(batch.titles[query], batch.number_of(query), "Query", alphabet, parses)
