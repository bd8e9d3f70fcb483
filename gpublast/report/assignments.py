"""The table of `--lca`: a row for each query."""

from collections.abc import Callable, Iterator

from gpublast.pipeline.results import QueryResult, Round
from gpublast.report.text import Writer
from gpublast.taxonomy.lca import Assignment


class LcaWriter(Writer):
    shows_letters = False

    def __init__(self, assign: Callable[[QueryResult], Assignment]) -> None:
        self._assign = assign

    def text(self, found: Round, is_first: bool) -> Iterator[str]:
        if not found.iteration or found.iteration.is_last:
            yield "".join("\t".join(map(str, self._assign(result))) + "\n" for result in found.results)
