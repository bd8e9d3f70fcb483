"""Formats 6, 7, 10 and 20: a row for each alignment."""

import itertools
from collections.abc import Iterator

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.errors import SettingError
from gpublast.formats.fields.names import query_names
from gpublast.formats.tabular.columns import COLUMNS, Texts, as_texts, column_for
from gpublast.formats.tabular.taxa import TAXON_COLUMNS, is_quoted
from gpublast.formats.writer import Heading, Writer, convergence, in_pieces, query_title
from gpublast.kernels.cpu.util.rows import NUMBER, write_rows
from gpublast.output import FORMULA_STARTS, as_cell
from gpublast.seqio.deflines import ID_COLUMNS

_OF_LETTERS = {"qseq", "sseq", "btop", "qcovus"}
_OF_USERS = {"qseqid", "qacc", "qaccver", *ID_COLUMNS, *TAXON_COLUMNS}  # whose text we did not make
_STARTS_FORMULA = np.isin(np.arange(256), list(FORMULA_STARTS))
_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"


class TabularWriter(Writer):
    def __init__(self, words: list[str], heading: Heading, delimiter: str = "\t", has_header: bool = False) -> None:
        self.heading, self.delimiter, self.has_header = heading, delimiter, has_header
        if words and words[0].startswith("delim="):
            self.delimiter, words = words[0].removeprefix("delim=") or delimiter, words[1:]
        self.names = _column_names(words)
        self.columns = [column_for(name, self.names, heading, self.delimiter) for name in self.names]
        self.shows_letters = not _OF_LETTERS.isdisjoint(self.names)

    def start(self) -> str:
        return f"{self.delimiter.join(self.names)}\n" * self.has_header

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        yield from self._blocks(found)
        yield convergence(found)

    def _blocks(self, found: ResultBlock) -> Iterator[str]:
        return map(self._rows, found.blocks(has_whole_subjects="qcovus" in self.names))

    def _rows(self, found: ResultBlock) -> str:
        cells, texts, size = np.empty((len(self.columns), 2, len(found.table)), np.int64), [], 0
        for (starts, ends), name, column in zip(cells, self.names, self.columns, strict=True):
            if isinstance(values := column.cells(found), Texts):
                if name in _OF_USERS and not (self.heading.as_blast or is_quoted(name, self.delimiter)):
                    values = _as_cells(values, self.delimiter)
                starts[:], ends[:], size = values.starts + size, values.ends + size, size + len(values.data)
                texts.append(values.data)
            else:
                starts[:], ends[:] = values, NUMBER
        delimiter = self.delimiter.encode(errors="surrogateescape")
        return write_rows(cells, b"".join(texts), delimiter).decode(errors="surrogateescape")


class CommentedWriter(TabularWriter):
    def __init__(self, words: list[str], heading: Heading) -> None:
        super().__init__(words, heading)
        self.finisher = "comments" if heading.plan.iterates else None

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        rows = itertools.chain.from_iterable(block.split("\n")[:-1] for block in self._blocks(found))
        fields = f"# Fields: {', '.join(column.label for column in self.columns)}"
        iteration = [f"# Iteration: {found.iteration.number}"] if found.iteration else []
        database = f"# Database: {self.heading.subject_set or self.heading.database.name}"
        for header, (first, stop) in zip(self._headers(found), itertools.pairwise(found.bounds), strict=True):
            lines = [f"# {self.heading.program}", *iteration, f"# Query: {header}", database]
            count = found.iteration.alignments if found.iteration else stop - first
            yield "\n".join([*lines, *[fields] * (stop > first), f"# {count} hits found\n"])
            yield from in_pieces(f"{row}\n" for row in itertools.islice(rows, stop - first))
        yield convergence(found)

    def _headers(self, found: ResultBlock) -> Iterator[str]:
        if self.heading.parses:
            return (name.header for name in query_names(found, self.heading))
        return map(query_title, found.batch.titles[found.queries.start : found.queries.stop])

    def finish(self, queries: int) -> Iterator[str]:
        yield f"# BLAST processed {queries} queries\n"


def _as_cells(texts: Texts, delimiter: str) -> Texts:
    """Rewrite the few cells that may need quotes or an apostrophe."""
    data = np.frombuffer(texts.data + b"\0", np.uint8)
    is_doubtful = _STARTS_FORMULA[data[texts.starts]]
    if delimiter != "\t":
        marks = np.flatnonzero((data == ord('"')) | (data == delimiter.encode(errors="surrogateescape")[0]))
        is_doubtful |= marks.searchsorted(texts.starts) < marks.searchsorted(texts.ends)
    if not len(rows := np.flatnonzero(is_doubtful & (texts.starts < texts.ends))):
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


def _column_names(words: list[str]) -> list[str]:
    """Each once. A name with a minus before it is taken out again."""
    names: dict[str, None] = {}
    for word in (name for each in words for name in (_STANDARD if each == "std" else each).split()):
        if word.removeprefix("-") not in COLUMNS:
            raise SettingError(f"`outfmt` has no column {word!r}; it has std, {', '.join(COLUMNS)}")
        if word.startswith("-"):
            names.pop(word[1:], None)
        else:
            names[word] = None
    return list(names) or _STANDARD.split()
