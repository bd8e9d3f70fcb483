"""Formats 6 and 7: a row for each alignment."""

import itertools

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.cpu.rows import NUMBER, write_rows
from gpublast.pipeline.results import Round
from gpublast.report.columns import COLUMNS, Texts
from gpublast.report.text import Heading, convergence, query_title

_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"


class TabularWriter:
    def __init__(self, words: list[str]) -> None:
        self.delimiter = "\t"
        if words and words[0].startswith("delim="):
            self.delimiter, words = words[0].removeprefix("delim=") or "\t", words[1:]
        names = [name for word in words or ["std"] for name in (_STANDARD if word == "std" else word).split()]
        if unknown := [name for name in names if name not in COLUMNS]:
            raise SettingError(f"`outfmt` has no column {unknown[0]!r}; it has std, {', '.join(COLUMNS)}")
        self.columns = [COLUMNS[name] for name in dict.fromkeys(names)]

    def start(self) -> str:
        return ""

    def text(self, found: Round) -> str:
        return self._rows(found) + convergence(found)

    def _rows(self, found: Round) -> str:
        if not len(found.table):
            return ""
        cells, texts, size = np.empty((len(self.columns), 2, len(found.table)), np.int64), [], 0
        for (starts, ends), column in zip(cells, self.columns, strict=True):
            if isinstance(values := column.cells(found), Texts):
                starts[:], ends[:], size = values.starts + size, values.ends + size, size + len(values.data)
                texts.append(values.data)
            else:
                starts[:], ends[:] = values, NUMBER
        delimiter = self.delimiter.encode(errors="surrogateescape")
        return write_rows(cells, b"".join(texts), delimiter).decode(errors="surrogateescape")

    def finish(self, queries: int) -> str:
        return ""


class CommentedWriter(TabularWriter):
    def __init__(self, words: list[str], heading: Heading) -> None:
        super().__init__(words)
        self.heading = heading

    def text(self, found: Round) -> str:
        rows, lines = self._rows(found).split("\n"), []
        fields = f"# Fields: {', '.join(column.label for column in self.columns)}"
        iteration = [f"# Iteration: {found.iteration.number}"] if found.iteration else []
        for query, (first, stop) in zip(found.queries, itertools.pairwise(found.bounds), strict=True):
            lines += [f"# {self.heading.program}", *iteration, f"# Query: {query_title(found.batch.titles[query])}"]
            lines += [f"# Database: {self.heading.database.name}", *[fields] * (stop > first)]
            lines += [f"# {stop - first} hits found", *rows[first:stop]]
        return "\n".join([*lines, convergence(found)])

    def finish(self, queries: int) -> str:
        return f"# BLAST processed {queries} queries\n"
