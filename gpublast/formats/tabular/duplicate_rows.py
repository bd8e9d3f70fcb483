"""Write the rows of duplicate queries by putting another id before the text of their original's rows."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.kernels.layout import Array

_FOR_A_QUERY = 150  # bytes, besides its text


class DuplicateRows:
    """It is for a table whose first column is the query's id, and whose others depend only on the HSPs."""

    def __init__(
        self, rows_of: Callable[[ResultBlock], Iterator[str]], cell_of: Callable[[str], str], room: int
    ) -> None:
        """It keeps about `room` bytes of text."""
        self._rows_of = rows_of
        self._cell_of = cell_of
        self._room = room
        self._known: dict[int, str] = {}  # by original: its rows with no id, each after a line break

    def rows(self, block: ResultBlock, originals: list[int]) -> Iterator[str]:
        """Yield the rows of each query that has any. A negative original's number holds only within the block."""
        listed = np.flatnonzero(np.diff(block.bounds))
        queries = (listed + block.queries.start).tolist()
        keys = [originals[query] for query in queries]
        texts = dict(self._new_texts(block, listed, keys))
        for original, name in zip(keys, map(block.batch.ids.__getitem__, queries), strict=True):
            text = texts.get(original) or self._known[original]
            yield text.replace("\n", f"\n{self._cell_of(name)}")[1:] + "\n"

    def _new_texts(self, block: ResultBlock, listed: Array, keys: list[int]) -> Iterator[tuple[int, str]]:
        examples = {key: query for key, query in zip(keys, listed.tolist(), strict=True) if key not in self._known}
        counts = np.diff(block.bounds)
        is_example = np.zeros(len(counts), bool)
        is_example[list(examples.values())] = True
        rows = np.flatnonzero(is_example.repeat(counts))
        nameless = dataclasses.replace(block.batch, ids=[""] * len(block.batch.ids))
        pieces = self._rows_of(dataclasses.replace(block.bare.part(block.queries, rows), batch=nameless))
        lines = itertools.chain.from_iterable(piece.split("\n")[:-1] for piece in pieces)
        for key in sorted(examples, key=examples.__getitem__):
            text = "\n".join(["", *itertools.islice(lines, counts[examples[key]])])
            if key >= 0 and self._room > 0:
                self._known[key] = text
                self._room -= len(text) + _FOR_A_QUERY
            yield key, text
