"""Read a file of archives, one at a time.

An archive's masks and statistics come after its alignments, so those wait in a temporary file, as its subjects do.
"""

import bisect
import codecs
import contextlib
import itertools
import math
import pickle
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

import xxhash

from gpublast.asn1.text import TextReader
from gpublast.asn1.values import AsnWord, NotationError
from gpublast.errors import InputError
from gpublast.formats.archive.batches import ARCHIVE
from gpublast.formats.archive.masks import read_mask
from gpublast.formats.archive.options import translates_queries
from gpublast.formats.archive.parts import fields_of, member, seqid_in
from gpublast.formats.archive.request import LOWER_CASE, Request, read_parameters
from gpublast.formats.archive.sequences import Bioseq, ambiguous_ids, read_bioseq, read_usual_query
from gpublast.formats.fields.masks import Masks
from gpublast.formats.seqalign.reading import Alignment, read_alignment
from gpublast.formats.seqalign.usual_text import read_usual
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.seqids import SeqId
from gpublast.seqio.streams import name_of, read_text

MOST_QUERY_BYTES = 1 << 30  # in one archive
_FOR_A_QUERY = 200  # bytes, besides its letters and its title
HELD_BYTES = 1 << 25  # of a spool, in memory
_FOR_AN_ITEM = 1000  # bytes
_FOR_A_SEGMENT = 80
_SEARCH_SPACE = re.compile(r"Effective search space used: (\d{1,18})")
_LENGTH_ADJUSTMENT = re.compile(r"Length adjustment: (\d{1,9})")
_Item = TypeVar("_Item")


class Spool(Generic[_Item]):
    """A list that is read from end to end. All but its last items are in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1, prefix="gpublast-")  # noqa: SIM115
        self._stored = 0  # lists of items
        self._held: list[_Item] = []
        self._held_bytes = 0
        self.count = 0

    def add(self, item: _Item, size: int) -> None:
        """`size` is the bytes of whatever in it varies in size."""
        self._held.append(item)
        self._held_bytes += size + _FOR_AN_ITEM
        self.count += 1
        if self._held_bytes > HELD_BYTES:
            pickle.dump(self._held, self._file)
            self._stored += 1
            self._held = []
            self._held_bytes = 0

    def __iter__(self) -> Iterator[_Item]:
        self._file.seek(0)
        for _ in range(self._stored):
            yield from pickle.load(self._file)
        yield from self._held

    def __del__(self) -> None:
        self._file.close()


class Archive:
    """One batch of a search. An archive that BLAST+ wrote only to report a failure has no request."""

    def __init__(self) -> None:
        self.request: Request | None = None
        self.queries: list[Bioseq] = []
        self.query_alphabets: set[Alphabet] = set()  # it is empty if the archive has only the queries' ids
        self.pssm: Any = None  # as a value, if that is the query
        self.given_masks: dict[SeqId, list[list[int]]] = {}  # the first and last letters of the user's runs
        self.subjects: Spool[Bioseq] = Spool()
        self.subject_digest = xxhash.xxh3_128()
        self.alignments: Spool[tuple[int, SeqId, Alignment]] = Spool()  # after its query's place and its subject
        self.hsps: Counter[int] = Counter()  # this and the masks are by the places of the queries
        self.masks: dict[int, Masks] = {}
        self.ungapped = -1.0, -1.0, -1.0
        self.gapped = -1.0, -1.0, -1.0
        self.search_space = 0
        self.length_adjustment = 0
        self.messages: list[tuple[int, str]] = []  # each has its severity, which is 1 for a warning


def read_archives(path: Path) -> Iterator[Archive]:
    with reading(path, ARCHIVE, "an archive in ASN.1 text, as -outfmt 11 writes") as text:
        while not text.is_done:
            if (kind := text.begin()) != ARCHIVE:
                raise NotationError(f"expected a {ARCHIVE}, not {kind[:30]}")
            yield ArchiveReader(text).read()


@contextlib.contextmanager
def reading(path: Path, start: str, what: str) -> Iterator[TextReader]:
    """Open a file that must have this start, and give its name and the line to any fault in it."""
    pieces = codecs.iterdecode(read_text(path), "utf-8", "replace")
    head = next(pieces, "")
    if not head.lstrip().startswith((start, "--")):
        found = f"it starts with {head.split()[0][:30]!a}" if head.strip() else "it is empty"
        raise InputError(f"{name_of(path)}: not {what}: {found}")
    text = None
    try:
        text = TextReader(itertools.chain([head], pieces))
        yield text
    except NotationError as error:
        place = "" if text is None or str(error).startswith("line ") else f"{text.place}: "
        raise InputError(f"{name_of(path)}: {place}{error}") from None


class ArchiveReader:
    def __init__(self, text: TextReader) -> None:
        self._text = text
        self._archive = Archive()
        self._places: dict[SeqId, list[int]] = {}  # of the queries that have each id
        self._query_bytes = 0

    def read(self) -> Archive:
        parts = []
        for name in self._text.members():
            parts.append(name)
            if parts == ["request"]:
                self.read_request()
            elif parts == ["request", "results"]:
                self._results()
            elif parts == ["request", "results", "messages"]:
                self._archive.messages = [_message(value) for value in self._values()]
            else:
                raise NotationError(f"an archive has its request, results and messages in turn, not {name[:30]} here")
        if len(parts) < 2:
            raise NotationError("an archive lacks its results")
        return self._archive

    def read_request(self) -> Archive:
        for name in self._text.members():
            if name == "body" and self._text.choice() == "queue-search" and not self._archive.request:
                self._search()
            else:
                self._text.skip()
        return self._archive

    def _values(self) -> Iterator[Any]:
        return (self._text.value() for _ in self._text.items())

    def _search(self) -> None:
        fields: dict[str, Any] = {}
        for name in self._text.members():
            if name == "queries":
                self._queries()
            elif name == "subject":
                fields[name] = self._subject()
            else:
                fields[name] = self._text.value()
        if not self._archive.queries:
            raise NotationError("the request has no queries")
        self._archive.request = Request.read(fields)
        for name, (_, value) in read_parameters(fields.get("program-options", [])):
            for seqid, masks in read_mask(value, is_translated=False) if name == LOWER_CASE else ():
                self._archive.given_masks.setdefault(seqid, []).extend(masks[0].tolist())

    def _queries(self) -> None:
        kind = self._text.choice()
        if kind == "pssm":
            self._archive.pssm = self._text.value()
            pssm = fields_of(fields_of(self._archive.pssm, "the PSSM").get("pssm"), "the PSSM")
            self._add_whole(*_in_entry(pssm.get("query")))
        elif kind == "seq-loc-list":
            for location in self._values():
                self._add(Bioseq([_id_of_location(location)], "", b""))
        else:
            for name in self._text.members():
                if name != "seq-set":
                    self._text.skip()
                    continue
                for _ in self._text.items():
                    self._add_whole(*read_usual_query(self._text) or _in_entry(self._text.value()))

    def _add_whole(self, bioseq: Bioseq, alphabet: Alphabet) -> None:
        self._archive.query_alphabets.add(alphabet)
        self._add(bioseq)

    def _add(self, query: Bioseq) -> None:
        self._query_bytes += len(query.letters) + len(query.title) + _FOR_A_QUERY
        if self._query_bytes > MOST_QUERY_BYTES:
            raise NotationError(f"the queries of one archive are past the limit of {MOST_QUERY_BYTES:,} bytes")
        for seqid in query.ids:
            self._places.setdefault(seqid, []).append(len(self._archive.queries))
        self._archive.queries.append(query)

    def _subject(self) -> tuple[str, Any]:
        kind = self._text.choice()
        if kind != "sequences":
            return kind, self._text.value()
        for value in self._values():
            subject, _ = read_bioseq(value)
            self._archive.subjects.add(subject, len(subject.letters) + len(subject.title))
            self._archive.subject_digest.update(repr(subject).encode())
        if not self._archive.subjects.count:
            raise NotationError("the request has no subjects")
        return kind, None

    def _results(self) -> None:
        for name, sequences in (("queries", self._archive.queries), ("subjects", self._archive.subjects)):
            if ambiguous := ambiguous_ids(sequences):
                raise NotationError(f"different {name} have the id {min(ambiguous).bare[:60]}")
        readers = {
            "alignments": self._alignments,
            "masks": self._masks,
            "ka-blocks": self._parameters,
            "search-stats": self._statistics,
        }
        for name in self._text.members():
            readers.get(name, self._text.skip)()

    def _place_of(self, seqid: SeqId, earliest: int) -> int:
        places = self._places.get(seqid, [])
        if (at := bisect.bisect_left(places, earliest)) == len(places):
            fault = "are out of order" if places else "have no such query"
            raise NotationError(f"the results for {seqid.bare[:60]} {fault}")
        return places[at]

    def _alignments(self) -> None:
        place = 0
        query = subject = None
        if self._archive.alignments.count:
            raise NotationError("an archive has two lists of alignments")
        for _ in self._text.items():
            usual = read_usual(self._text)
            for hsp in [usual] if usual else read_alignment(self._text.value()):
                if query is None or hsp.query != query:
                    query = hsp.query
                    place = self._place_of(seqid_in(query), place)
                if subject is None or hsp.subject != subject:
                    subject = hsp.subject
                    seqid = seqid_in(subject)
                self._archive.hsps[place] += 1
                self._archive.alignments.add((place, seqid, hsp), len(hsp.in_query.sizes) * _FOR_A_SEGMENT)

    def _masks(self) -> None:
        place = 0
        request = self._archive.request
        is_translated = bool(request and translates_queries(request.program, request.service))
        for value in self._values():
            for seqid, masks in read_mask(value, is_translated):
                place = self._place_of(seqid, place)
                self._archive.masks.setdefault(place, {}).update(masks)

    def _parameters(self) -> None:
        for value in self._values():
            block = fields_of(value, "a ka-block")
            lam, k, h = (member(block, name, float) for name in ("lambda", "k", "h"))
            if not all(map(math.isfinite, (lam, k, h))):
                raise NotationError("a ka-block has a number that is out of range")
            if member(block, "gapped", AsnWord) == "TRUE":
                self._archive.gapped = lam, k, h
            else:
                self._archive.ungapped = lam, k, h

    def _statistics(self) -> None:
        for line in map(str, self._values()):
            if space := _SEARCH_SPACE.fullmatch(line):
                self._archive.search_space = int(space[1])
            if adjustment := _LENGTH_ADJUSTMENT.fullmatch(line):
                self._archive.length_adjustment = int(adjustment[1])


def _in_entry(entry: Any) -> tuple[Bioseq, Alphabet]:
    return read_bioseq(fields_of([entry], "a query").get("seq"))


def _id_of_location(location: Any) -> SeqId:
    fields = fields_of([location], "a query's location")
    return seqid_in(fields.get("whole") or fields_of(fields.get("int"), "a query's location").get("id"))


def _message(value: Any) -> tuple[int, str]:
    fields = fields_of(value, "a message")
    return member(fields, "code", int, 1), member(fields, "message", str, "")
