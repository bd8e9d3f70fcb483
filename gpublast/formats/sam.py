"""Format 17: SAM. As in BLAST+, the queries are the references and the subjects the reads, unless SR is given."""

import contextlib
import functools
import itertools
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from gpublast.arrays import batches, line_starts
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.errors import SettingError
from gpublast.formats.fields.masks import without_masked_matches
from gpublast.formats.fields.names import Named, SubjectNames, query_names
from gpublast.formats.finisher import BlankFiller, blank
from gpublast.formats.writer import Heading, Writer, in_pieces
from gpublast.kernels.layout import COMPLEMENTS, SENTINEL, Array
from gpublast.options.settings import BLAST_VERSION
from gpublast.seqio.alphabets import DNA

_LONGEST_READ_NAME = 254
_REVERSE = 16
_NOT_IN_READ = re.compile(r"[^!-?A-~]")
_NOT_IN_REFERENCE = re.compile(r"[^!-~]")
_SQ_LINES = blank("references")
_IN_MEMORY = 1 << 21  # bytes of lines, or of their keys, past which they wait in a temporary file
_READ_AT_ONCE = 1 << 18  # bytes
_REMEMBERED_REFERENCES = 1 << 14
# A line's sort keys, and where it waits. E-values are not negative, so their bits sort as they do.
_LINE_KEY = np.dtype([("query", "i4"), ("position", "i4"), ("evalue", "i8"), ("offset", "i8"), ("size", "i8")])


class SamFinisher(BlankFiller):
    """Lists in the header the references that have HSPs, and gives each a name that no other has.

    The alignment lines wait in a temporary file until all the references are known. There can be millions of those, so
    they are kept in a temporary SQLite table, which moves to the disk as it grows.
    """

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._first_line = ""
        self._lines = tempfile.SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="ascii", prefix="gpublast-")  # noqa: SIM115
        self._references = sqlite3.connect("")
        self._references.execute("CREATE TABLE sq (number INTEGER UNIQUE, name TEXT UNIQUE, length INTEGER)")
        self._count = 0
        self._recent: dict[str, str] = {}

    def write(self, text: str) -> None:
        if _SQ_LINES in text:
            self._first_line, _, text = text.partition(_SQ_LINES)
        with _advising():
            self._lines.write(self._filled(text))

    def fill(self, label: str) -> str:
        """Return the name of the reference whose blank `_reference` made."""
        if label not in self._recent:
            if len(self._recent) > _REMEMBERED_REFERENCES:
                self._recent.clear()
            self._recent[label] = self._register(*label.split("\t"))
        return self._recent[label]

    def close(self) -> None:
        self._file.write(self._first_line)
        with _advising(), contextlib.closing(self._references), self._lines:
            references = self._references.execute("SELECT name, length FROM sq ORDER BY rowid")
            self._file.writelines(f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in references)
            self._lines.seek(0)
            shutil.copyfileobj(self._lines, self._file)

    def _register(self, number: str, name: str, length: str) -> str:
        execute = self._references.execute
        while not execute("INSERT OR IGNORE INTO sq VALUES (?, ?, ?)", (number, name, length)).rowcount:
            if known := execute("SELECT name FROM sq WHERE number = ?", (number,)).fetchone():
                return str(known[0])
            name = f"{name}_{self._count + 1}"
        self._count += 1
        return name


class SamWriter(Writer):
    finisher = SamFinisher

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        if unknown := [word for word in words if word not in ("SQ", "SR")]:
            raise SettingError(f"`outfmt` 17 has no option {unknown[0]!r}; it has SQ and SR")
        self._has_sequences = "SQ" in words
        self._queries_are_reads = "SR" in words
        self._names = SubjectNames(heading)

    def start(self) -> str:
        order = "GO:query" if self._queries_are_reads else "SO:coordinate\tGO:reference"
        return f"@HD\tVN:1.2\t{order}\n{_SQ_LINES}@PG\tID:0\tVN:{BLAST_VERSION}\tPN:{self.plan.program.name}\n"

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        parts = self._parts(block)
        if self._queries_are_reads:
            return in_pieces(line for _, lines in parts for line in lines)
        return _by_position(parts)

    def _parts(self, block: ResultBlock) -> Iterator[tuple[ResultBlock, Iterator[str]]]:
        """Yield a few HSPs at a time, in the block's order, with a line for each."""
        names = dict(zip(block.queries, query_names(block, self.heading), strict=True))
        lengths = np.asarray(block.batch.whole_lengths or block.batch.lengths).tolist()

        @functools.lru_cache(1)
        def query_field(query: int) -> str:
            if self._queries_are_reads:
                return _read_name(names[query])
            return _reference(block.batch.first + query, names[query], lengths[query])

        for part in block.blocks(ROWS_AS_OBJECTS):
            queries = part.owners.tolist()
            lines = map(
                functools.partial(self._line, part.rows),
                part.columns.tolist(),
                without_masked_matches(part).table.tolist(),
                map(query_field, queries),
                map(lengths.__getitem__, queries),
                self._subject_fields(part),
            )
            yield part, lines

    def _subject_fields(self, block: ResultBlock) -> Iterator[str]:
        """Yield the field that names each HSP's subject."""
        firsts = block.table[block.list_starts[:-1]]
        numbers = firsts["subject_number"]
        names = self._names.of(numbers)
        if self._queries_are_reads:
            fields = list(map(_reference, numbers.tolist(), names, firsts["subject_length"].tolist()))
        else:
            fields = list(map(_read_name, names))
        return itertools.chain.from_iterable(map(itertools.repeat, fields, np.diff(block.list_starts).tolist()))

    def _line(
        self, letters: Array, column: int, hsp: Any, query_field: str, query_length: int, subject_field: str
    ) -> str:
        _, subject_length, evalue, bits, score, q_start, q_end, s_start, s_end, length, same, _, gaps, *_ = hsp
        rows = letters[:, column : column + length]
        is_minus = s_start > s_end
        s_start, s_end = sorted((s_start, s_end))
        if self._queries_are_reads:
            read = query_field
            reference = subject_field
            position = s_start
            clips = [q_start - 1, query_length - q_end]
            rows = COMPLEMENTS[rows[::-1, ::-1]] if is_minus else rows[::-1]
        else:
            read = subject_field
            reference = query_field
            position = q_start
            clips = [s_start - 1, subject_length - s_end]
        if is_minus:
            clips.reverse()
        before = f"{clips[0]}H" if clips[0] else ""
        after = f"{clips[1]}H" if clips[1] else ""
        cigar = before + (_operations(rows) if gaps else f"{length}M") + after
        sequence = DNA.decode(rows[1]).replace("-", "") if self._has_sequences else "*"
        percent = 100 if same == length - gaps else min(99.99, 100 * same / (length - gaps))
        return (
            f"{read}\t{_REVERSE if is_minus else 0}\t{reference}\t{position}\t255\t{cigar}\t*\t0\t0\t{sequence}\t*\t"
            f"AS:i:{score}\tEV:f:{evalue:g}\tNM:i:{gaps}\tPI:f:{percent:.2f}\tBS:f:{bits:g}\n"
        )


def _by_position(parts: Iterator[tuple[ResultBlock, Iterator[str]]]) -> Iterator[str]:
    """Sort each query's lines by their position in it, and then by E-value. Only the keys move."""
    all_keys = HspStore(_LINE_KEY, _IN_MEMORY)
    text = HspStore(np.uint8, _IN_MEMORY)
    for part, lines in parts:
        starts = []
        for piece in in_pieces(lines):
            characters = np.frombuffer(piece.encode(), np.uint8)
            starts.append(len(text) + line_starts(characters)[:-1])
            text.add(characters)
        keys = np.empty(len(part.table), _LINE_KEY)
        keys["query"] = part.owners
        keys["position"] = part.table["query_start"]
        keys["evalue"] = part.table["evalue"].view(np.int64)
        keys["offset"] = np.concatenate(starts)
        keys["size"] = np.diff(keys["offset"], append=len(text))
        all_keys.add(keys)
    for keys in all_keys.sorted_by(lambda keys: (keys["query"], keys["position"], keys["evalue"])):
        for some in batches(np.append(0, keys["size"].cumsum()), _READ_AT_ONCE):
            offsets = keys["offset"][some]
            yield text.read(offsets, offsets + keys["size"][some]).tobytes().decode()


def _read_name(read: Named) -> str:
    return _NOT_IN_READ.sub("_", read.leading.best.label()[:_LONGEST_READ_NAME])


def _reference(number: int, reference: Named, length: int) -> str:
    """Leave a blank for a reference's name, with all that the finisher needs for the header."""
    name = _NOT_IN_REFERENCE.sub("_", reference.leading.best.label())
    if not name or name[0] in "*=":
        name = f"_{name[1:]}"
    return blank(f"{number}\t{name}\t{length}")


def _operations(rows: Array) -> str:
    """Make a CIGAR from the aligned letters of a reference and of a read."""
    kinds = (rows[0] == SENTINEL) + 2 * (rows[1] == SENTINEL)
    edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    runs = zip(np.diff(edges).tolist(), kinds[edges[:-1]].tolist(), strict=True)
    return "".join(f"{count}{'MID'[kind]}" for count, kind in runs)


@contextlib.contextmanager
def _advising() -> Iterator[None]:
    """Turn SQLite's error for a full disk into the kind that the command line reports."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OSError(None, f"{error}; set TMPDIR to a folder with room", "a temporary file of SAM's header") from None
