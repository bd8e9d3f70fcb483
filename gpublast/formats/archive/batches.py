"""Gather the queries of a report into archives, as many in each as BLAST+ searches in one batch.

An archive has all its queries first, then all their alignments, and then all their masks. A writer knows only one
query at a time, so its text is a run of sections, each under a line that starts with a zero byte. This finisher sorts
the sections of one batch into temporary files, and then writes their archive.
"""

import itertools
import json
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TextIO

from gpublast.asn1.text import Spelled, parse, spell, spell_in_pieces, spell_items
from gpublast.formats.archive.options import SEARCH_SPACE, truth
from gpublast.formats.archive.request import RANGE, Request, parameters
from gpublast.formats.finisher import Finisher
from gpublast.options.settings import BLAST_VERSION

ARCHIVE = "Blast4-archive"
# The sections, and the number of braces around their items: in an archive, or in its request.
_DEPTHS = {"alignments": 3, "masks": 3, "messages": 2, "subjects": 3, "queries": 4, "pssm": 3, "query-options": 3}
_HELD = 1 << 20  # characters of a section that stay in memory, and that are read back at once


class QuerySummary(NamedTuple):
    """An archive has the statistics and the range of its first query, and of no other."""

    searched: list[int]  # its first and last letter, if it is not searched whole
    ungapped: tuple[float, float, float]
    gapped: tuple[float, float, float]
    search_space: int
    first_search_space: int  # of its first context, which is 0 if that is not searched
    length_adjustment: int


def request_line(request: Request, batch_letters: tuple[int, int]) -> str:
    """Return the line that gives the request of the queries that follow.

    So many letters fill the first batch, and each later one.
    """
    return f"\0request {json.dumps([spell('Request', request.value()), batch_letters])}"


def query_line(seqid: Any, length: int, summary: str) -> str:
    """Return the line that comes before a query's sections, after a line break. Its summary is in JSON."""
    return f"\n\0query {length}\t{seqid!a}\t{summary}"


def section(name: str, items: Iterable[Any], within: int = 0) -> Iterator[str]:
    """Yield a section after a line break, unless it has no items. `within` is the number of braces around a request."""
    return spell_items(items, _DEPTHS[name] + within, f"\n\0{name}\n")


class _List:
    """The spelled items of one list. All but the last of its text is in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1, "w+", prefix="gpublast-")  # noqa: SIM115
        self._held: list[str] = []
        self._size = 0
        self._is_empty = True

    def __bool__(self) -> bool:
        return not self._is_empty

    def add(self, lines: str, are_new_items: bool) -> None:
        if are_new_items and not self._is_empty:
            self._held.append(",")
        if lines:
            self._held += "\n", lines[:-1]
        self._is_empty = False
        self._size += len(lines)
        if self._size > _HELD:
            self._file.write("".join(self._held))
            self._held = []
            self._size = 0

    def pieces(self) -> Iterator[str]:
        self._file.seek(0)
        yield from iter(lambda: self._file.read(_HELD), "")
        yield "".join(self._held)

    def spelled(self) -> Spelled:
        return Spelled(self.pieces())

    def clear(self) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._held = []
        self._size = 0
        self._is_empty = True

    def close(self) -> None:
        self._file.close()


class BatchGatherer(Finisher):
    request_depth = 1  # the braces around a request

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._lists = {name: _List() for name in _DEPTHS}
        self._current = self._lists["queries"]
        self._request_line = ""
        self._request = ""  # in ASN.1 text
        self._batch_letters = 0, 0
        self._first: QuerySummary | None = None
        self._ids: set[str] = set()
        self._letters = 0
        self._archives = 0

    def write(self, text: str) -> None:
        continued, *sections = text.split("\0")
        if continued:
            self._current.add(continued, are_new_items=False)
        for each in sections:
            heading, _, lines = each.partition("\n")
            name, _, facts = heading.partition(" ")
            if name == "query":
                self._begin_query(*facts.split("\t"))
            elif name != "request":
                self._current = self._lists[name]
                self._current.add(lines, are_new_items=True)
            elif facts != self._request_line:
                self._write_archive()
                self._request_line = facts
                self._request, self._batch_letters = json.loads(facts)

    def close(self) -> None:
        self._write_archive()
        for each in self._lists.values():
            each.close()

    def _begin_query(self, length: str, seqid: str, summary: str) -> None:
        """Alignments name their query by its id, so an id that repeats starts a new archive."""
        if self._letters >= self._batch_letters[self._archives > 0] or seqid in self._ids:
            self._write_archive()
        self._ids.add(seqid)
        self._first = self._first or QuerySummary(*json.loads(summary))
        self._letters += int(length)

    def _write_archive(self) -> None:
        if self._first is None:
            return
        self._file.writelines(spell_in_pieces(*self._object(self._first)))
        for name in _DEPTHS.keys() - {"subjects"}:
            self._lists[name].clear()
        self._first = None
        self._ids.clear()
        self._letters = 0
        self._archives += 1

    def _object(self, first: QuerySummary) -> tuple[str, Any]:
        lists = self._lists
        request = [("ident", BLAST_VERSION), ("body", ("queue-search", self._search(first, has_space=True)))]
        results = [(name, lists[name].spelled()) for name in ("alignments", "masks")] + _statistics(first)
        messages = [("messages", lists["messages"].spelled())] if lists["messages"] else []
        return ARCHIVE, [("request", request), ("results", results), *messages]

    def _search(self, first: QuerySummary, has_space: bool) -> list[Any]:
        lists = self._lists
        request = Request.read(dict(parse(self._request)[1]))
        if has_space:
            request.algorithm.setdefault(SEARCH_SPACE, ("big-integer", first.first_search_space))
        queries: Any = "bioseq-set", [("seq-set", lists["queries"].spelled())]
        if lists["pssm"]:
            queries = "pssm", lists["pssm"].spelled()
        return request.value(queries, lists["subjects"].spelled(), self._program_options(request, first))

    def _program_options(self, request: Request, first: QuerySummary) -> Spelled | None:
        ends = zip(RANGE, first.searched, strict=False)
        before = parameters({name: ("integer", letter) for name, letter in ends})
        masks = self._lists["query-options"]
        depth = _DEPTHS["query-options"] + self.request_depth
        parts = [
            *([spell_items(before, depth)] if before else []),
            *([masks.pieces()] if masks else []),
            *([spell_items(parameters(request.subjects), depth)] if request.subjects else []),
        ]
        joined = (itertools.chain("," * bool(number), part) for number, part in enumerate(parts))
        return Spelled(itertools.chain.from_iterable(joined)) if parts else None


def _statistics(first: QuerySummary) -> list[Any]:
    blocks = [
        [*zip(("lambda", "k", "h"), map(float, numbers), strict=True), ("gapped", truth(numbers is first.gapped))]
        for numbers in (first.ungapped, first.gapped)
    ]
    lines = [
        f"Effective search space: {first.search_space}",
        f"Effective search space used: {first.search_space}",
        f"Length adjustment: {first.length_adjustment}",
    ]
    return [("ka-blocks", blocks), ("search-stats", lines)]
