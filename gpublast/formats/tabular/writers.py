"""Formats 6, 7, 10 and 20: a row for each HSP."""

import functools
import itertools
import logging
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.errors import SettingError
from gpublast.formats.fields.masks import without_masked_matches
from gpublast.formats.fields.names import query_names
from gpublast.formats.fields.titles import query_title
from gpublast.formats.finisher import BlankFiller, Finisher, blank, verbatim
from gpublast.formats.tabular.columns import COLUMNS, column_for
from gpublast.formats.tabular.duplicate_rows import DuplicateRows
from gpublast.formats.tabular.taxa import TAXON_COLUMNS, is_quoted
from gpublast.formats.tabular.texts import Texts, as_texts
from gpublast.formats.writer import Heading, Writer, convergence, in_pieces
from gpublast.kernels.cpu.util.rows import NUMBER, rows_in_pieces
from gpublast.kernels.layout import Array
from gpublast.output import FORMULA_STARTS, as_cell
from gpublast.seqio.deflines import ID_COLUMNS

_OF_LETTERS = {"qseq", "sseq", "btop", "qcovus"}
_RECOUNTED = {"qseq", "sseq", "btop", "positive", "ppos"}  # with one of these, BLAST+ counts identities in the letters
_QUERY_IDS = {"qseqid", "qacc", "qaccver"}
_NOT_KEPT = {*_QUERY_IDS, *_OF_LETTERS, "stitle", "salltitles"}
_OF_USERS = {*_QUERY_IDS, *ID_COLUMNS, *TAXON_COLUMNS}  # whose text we did not make
_STARTS_FORMULA = np.isin(np.arange(256), list(FORMULA_STARTS))
_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"
_TEXT_AT_ONCE = 1 << 20  # bytes of the rows that are written together
_LEAST_ROWS = 6  # of the average query, for its text to be quicker to copy than to make
_MOST_KEPT = 1 << 26  # bytes of rows that duplicate queries may repeat
_KEPT_SHARE = 64  # and at most one part in so many of the memory limit


class TabularWriter(Writer):
    """Format 6."""

    delimiter = "\t"

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        if words and words[0].startswith("delim"):  # as in BLAST+, this can also be `delimiter=`
            _, equals, delimiter = words[0].partition("=")
            if not equals:
                raise SettingError(f"`outfmt` takes a separator as in delim=@, not as {words[0]!r}")
            self.delimiter = delimiter or self.delimiter
            words = words[1:]
        self.names = _column_names(words, heading.as_blast)
        self.columns = [column_for(name, self.names, heading, self.delimiter) for name in self.names]
        self.shows_letters = not _OF_LETTERS.isdisjoint(self.names)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        yield from self._rows(block)
        yield convergence(block)

    def _rows(self, block: ResultBlock) -> Iterator[str]:
        if block.batch.originals and len(block.table) >= _LEAST_ROWS * len(block.queries) and self._duplicate_rows:
            return in_pieces(self._duplicate_rows.rows(block, block.batch.originals))
        return self._formatted_rows(block)

    @functools.cached_property
    def _duplicate_rows(self) -> DuplicateRows | None:
        """Titles and letters are too long to keep."""
        first, *others = self.names
        if self.heading.has_query_ids or first not in _QUERY_IDS or not _NOT_KEPT.isdisjoint(others):
            return None
        cell_of = str if self.heading.as_blast else functools.partial(as_cell, delimiter=self.delimiter)
        limit = self.heading.budget.limit
        return DuplicateRows(self._formatted_rows, cell_of, min(limit // _KEPT_SHARE, _MOST_KEPT))

    def _formatted_rows(self, block: ResultBlock) -> Iterator[str]:
        """Yield a block's rows, many in each piece. A long title can stand in every row, so pieces are cut by size."""
        delimiter = self.delimiter.encode(errors="surrogateescape")
        for part in block.blocks():
            cells, texts = self._cells(without_masked_matches(part) if _RECOUNTED.isdisjoint(self.names) else part)
            for piece in rows_in_pieces(cells, texts, delimiter, _TEXT_AT_ONCE):
                yield str(piece, "utf-8", "surrogateescape")

    def _cells(self, block: ResultBlock) -> tuple[Array, bytes]:
        """Return the cells and the texts that `rows_in_pieces` takes."""
        cells = np.full((len(self.columns), 2, len(block.table)), NUMBER, np.int64)
        texts = []
        offset = 0
        for (starts, ends), name, column in zip(cells, self.names, self.columns, strict=True):
            if isinstance(values := column.cells(block), Texts):
                if name in _OF_USERS and not (self.heading.as_blast or is_quoted(name, self.delimiter)):
                    values = _as_cells(values, self.delimiter)
                np.add(values.starts, offset, out=starts)
                np.add(values.ends, offset, out=ends)
                offset += len(values.data)
                texts.append(values.data)
            else:
                starts[:] = values
        return cells, b"".join(texts)


class CsvWriter(TabularWriter):
    """Format 10."""

    delimiter = ","


class HeadedCsvWriter(CsvWriter):
    """Format 20."""

    def start(self) -> str:
        return f"{self.delimiter.join(self.names)}\n"


class RoundCounter(BlankFiller):
    """Counts PSI-BLAST's rounds, since the last line of format 7 counts each of them as a query."""

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._rounds = 0

    def fill(self, label: str) -> str:
        if label == "total":
            return str(self._rounds)
        self._rounds += 1
        return ""


class CommentedWriter(TabularWriter):
    """Format 7."""

    finisher: type[Finisher] | None = RoundCounter

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        if not self.plan.iterates:
            self.finisher = None

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        pieces = in_pieces(self._commented_rows(block))
        if block.iteration:
            yield blank("round") + verbatim(next(pieces))
            pieces = map(verbatim, pieces)
        yield from pieces
        yield convergence(block)

    def _commented_rows(self, block: ResultBlock) -> Iterator[str]:
        rows = (f"{row}\n" for piece in self._rows(block) for row in piece.split("\n")[:-1])
        fields = f"# Fields: {', '.join(column.label for column in self.columns)}\n"
        opening = f"# {self.heading.program}\n"
        if block.iteration:
            opening += f"# Iteration: {block.iteration.number}\n"
        database = f"# Database: {self.heading.subject_set or self.heading.database.name}\n"
        spans = itertools.pairwise(block.bounds)
        for query, header, (first, stop) in zip(block.queries, self._headers(block), spans, strict=True):
            count = block.iteration.alignments if block.iteration else stop - first
            count = block.batch.archived.hsps[query] if block.batch.archived else count
            yield f"{opening}# Query: {header}\n{database}{fields if stop > first else ''}# {count} hits found\n"
            yield from itertools.islice(rows, stop - first)

    def _headers(self, block: ResultBlock) -> Iterator[str]:
        if self.heading.has_query_ids:
            return (name.header for name in query_names(block, self.heading))
        return map(query_title, block.batch.titles[block.queries.start : block.queries.stop])

    def finish(self, queries: int) -> Iterator[str]:
        yield f"# BLAST processed {blank('total') if self.plan.iterates else queries} queries\n"


def _as_cells(texts: Texts, delimiter: str) -> Texts:
    """Rewrite the few cells that may need quotes or an apostrophe."""
    data = np.frombuffer(texts.data + b"\0", np.uint8)
    is_doubtful = _STARTS_FORMULA[data[texts.starts]]
    if delimiter != "\t":
        marks = np.flatnonzero((data == ord('"')) | (data == delimiter.encode(errors="surrogateescape")[0]))
        is_doubtful |= marks.searchsorted(texts.starts) < marks.searchsorted(texts.ends)
    if not is_doubtful.any() or not len(rows := np.flatnonzero(is_doubtful & (texts.starts < texts.ends))):
        return texts
    _, examples, which = np.unique(texts.starts[rows], return_index=True, return_inverse=True)
    spans = zip(texts.starts[rows[examples]].tolist(), texts.ends[rows[examples]].tolist(), strict=True)
    originals = (texts.data[start:end].decode(errors="surrogateescape") for start, end in spans)
    cells = as_texts((as_cell(text, delimiter) for text in originals), which)
    starts = texts.starts.copy()
    ends = texts.ends.copy()
    starts[rows] = cells.starts + len(texts.data)
    ends[rows] = cells.ends + len(texts.data)
    return Texts(texts.data + cells.data, starts, ends)


def _column_names(words: list[str], skips_unknown: bool) -> list[str]:
    """Return the columns that these words name, each once. A name with a minus before it is taken out again.

    BLAST+ skips an unknown name, and programs have come to rely on that: SequenceServer asks for `hframe`.
    """
    names: dict[str, None] = {}
    for word in (name for each in words for name in (_STANDARD if each == "std" else each).split()):
        if word.removeprefix("-") not in COLUMNS:
            if not skips_unknown:
                raise SettingError(f"`outfmt` has no column {word!r}; it has std, {', '.join(COLUMNS)}")
            logging.getLogger("gpublast").warning("there is no column %r, so it is left out", word)
        elif word.startswith("-"):
            names.pop(word[1:], None)
        else:
            names[word] = None
    return list(names) or _STANDARD.split()
