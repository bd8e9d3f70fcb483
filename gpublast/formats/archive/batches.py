"""Gather the queries of a report into archives, as many in each as BLAST+ searches in one batch.

An archive has all its queries first, then all their alignments, and then all their masks. A writer knows only one
query at a time, so its text is a run of sections, each under a line that starts with a zero byte. This finisher sorts
the sections of one batch into temporary files, and then writes their archive.
"""

import itertools
import json
import re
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
_HEADING = re.compile(r"(?m)^\0(\S+) ?(.*)\n")
_HELD = 1 << 20  # characters of a section that stay in memory, and that are read back at once


class QuerySummary(NamedTuple):
    """An archive has the statistics and the range of its first query, and of no other."""

    seqid: str
    length: int
    batch_letters: tuple[int, int]  # that fill the first batch, and each later one
    searched: list[int]  # its first and last letter, if it is not searched whole
    ungapped: tuple[float, float, float]
    gapped: tuple[float, float, float]
    search_space: int
    first_search_space: int  # of its first context, which is 0 if that is not searched
    length_adjustment: int


def request_line(request: Request) -> str:
    """Return the line that gives the request of the queries that follow."""
    return f"\0request {json.dumps(spell('Request', request.value()))}\n"


def query_line(summary: QuerySummary) -> str:
    """Return the line that comes before a query's sections."""
    return f"\0query {json.dumps(summary)}\n"


def section(name: str, items: Iterable[Any], within: int = 0) -> Iterator[str]:
    """Yield the text of a section, unless it has no items. `within` is the number of braces around a request."""
    pieces = spell_items(items, _DEPTHS[name] + within)
    if first := next(pieces, None):
        yield f"\0{name}{first}"
        yield from pieces
        yield "\n"


class _List:
    """The spelled items of one list."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_HELD, "w+", prefix="gpublast-")  # noqa: SIM115
        self._is_empty = True

    def __bool__(self) -> bool:
        return not self._is_empty

    def begin_items(self) -> None:
        self._file.write("" if self._is_empty else ",")
        self._is_empty = False

    def add_lines(self, lines: str) -> None:
        self._file.write(f"\n{lines[:-1]}" if lines else "")

    def pieces(self) -> Iterator[str]:
        self._file.seek(0)
        yield from iter(lambda: self._file.read(_HELD), "")

    def spelled(self) -> Spelled:
        return Spelled(self.pieces())

    def clear(self) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._is_empty = True

    def close(self) -> None:
        self._file.close()


class BatchGatherer(Finisher):
    request_depth = 1  # the braces around a request

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._lists = {name: _List() for name in _DEPTHS}
        self._current = self._lists["queries"]
        self._request = '""'  # as it stands in its line
        self._first: QuerySummary | None = None
        self._ids: set[str] = set()
        self._letters = 0
        self._archives = 0

    def write(self, text: str) -> None:
        continued, *parts = _HEADING.split(text)
        self._current.add_lines(continued)
        for name, facts, lines in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            if name == "query":
                self._begin_query(QuerySummary(*json.loads(facts)))
            elif name == "request" and facts != self._request:
                self._write_archive()
                self._request = facts
            elif name != "request":
                self._current = self._lists[name]
                self._current.begin_items()
                self._current.add_lines(lines)

    def close(self) -> None:
        self._write_archive()
        for each in self._lists.values():
            each.close()

    def _begin_query(self, summary: QuerySummary) -> None:
        """Alignments name their query by its id, so an id that repeats starts a new archive."""
        if self._letters >= summary.batch_letters[min(self._archives, 1)] or summary.seqid in self._ids:
            self._write_archive()
        self._ids.add(summary.seqid)
        self._first = self._first or summary
        self._letters += summary.length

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
        request = Request.read(dict(parse(json.loads(self._request))[1]))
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
