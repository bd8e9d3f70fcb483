"""A search strategy is an archive's request alone: the queries, the subjects and the options, with no results."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpublast.asn1.values import NotationError
from gpublast.blast.results import ResultBlock
from gpublast.formats.archive.batches import BatchGatherer, QuerySummary
from gpublast.formats.archive.reading import Archive, ArchiveReader, reading
from gpublast.formats.archive.writer import ArchiveWriter

_REQUEST = "Blast4-request"
_SAVED_ON_THE_WEB = "Blast4-get-search-strategy-reply"


class RequestGatherer(BatchGatherer):
    request_depth = 0

    def _object(self, first: QuerySummary) -> tuple[str, Any]:
        return _REQUEST, [("body", ("queue-search", self._search(first, has_space=False)))]


class StrategyWriter(ArchiveWriter):
    finisher = RequestGatherer
    shows_letters = False
    has_results = False

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        if not block.iteration:
            yield from super().text(block, is_first)
        elif block.iteration.number == 1:
            asked_for = block.iteration._replace(number=self.plan.options.psi.num_iterations)
            yield from super().text(dataclasses.replace(block, iteration=asked_for), is_first)


def read_strategies(path: Path) -> Iterator[Archive]:
    """Yield the request of each batch."""
    with reading(path, "Blast4-", "a search strategy in ASN.1 text, as -export_search_strategy writes") as text:
        while not text.is_done:
            if (kind := text.begin()) not in (_REQUEST, _SAVED_ON_THE_WEB):
                raise NotationError(f"expected a {_REQUEST}, not {kind[:30]}")
            strategy = ArchiveReader(text).read_request()
            if strategy.request is None:
                raise NotationError("the request is not for a search")
            yield strategy
