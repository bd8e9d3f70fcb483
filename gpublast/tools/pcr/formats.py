"""The lines of products: as a table, BED or FASTA."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpublast.db.store import Store
from gpublast.kernels.cpu.map.primer_sites import spell_sites
from gpublast.kernels.cpu.util.rows import NUMBER, rows_in_pieces
from gpublast.kernels.layout import COMPLEMENTS, DNA_LETTERS, Array
from gpublast.output import as_cell
from gpublast.seqio.deflines import MERGED
from gpublast.seqio.records import id_of
from gpublast.tools.pcr.pairing import Amplicons, Amplifier
from gpublast.tools.pcr.templates import Templates

_BLOCK = 1 << 20  # bytes
_KEPT_SUBJECTS = 4  # lists of them, since the batches of a repeat all name the same
_PLUS = DNA_LETTERS.encode().ljust(256)
_MINUS = bytes(_PLUS[code] for code in COMPLEMENTS).ljust(256)

_Cells = tuple[Array | int, Array | int]  # the starts and ends of a column of `write_rows`


class Product(NamedTuple):
    """`start` and `end` count from 1 on the plus strand, and both are included."""

    pair: str
    subject: str
    start: int
    end: int  # before the start, if the product runs over a circle's origin
    strand: str  # "-" if the forward primer lies at `end`
    length: int
    forward: str  # the primers' names, which are the same if one primer makes the product alone
    reverse: str
    forward_mismatches: int
    reverse_mismatches: int
    forward_from_3: tuple[int, ...]  # each mismatch's place, where 1 is the primer's last base
    reverse_from_3: tuple[int, ...]
    forward_site: str  # the subject's letters in the primer's direction, in lower case where they mismatch
    reverse_site: str
    description: str
    sequence: str  # the subject's letters, from the forward primer's site to the reverse one's


def product_of(line: str) -> Product:
    """Read a line that has every field."""
    pair, subject, start, end, strand, length, forward, reverse, *rest = line.split("\t")
    counts = map(int, rest[:2])
    places = (() if cell == "." else tuple(map(int, cell.split(";"))) for cell in rest[2:4])
    values = pair, subject, int(start), int(end), strand, int(length), forward, reverse, *counts, *places, *rest[4:]
    return Product._make(values)


class Format:
    """Threads may share it. Users' text is guarded in what a spreadsheet may open."""

    def __init__(self, outfmt: str, store: Store, amplifier: Amplifier) -> None:
        self.header = "#" + "\t".join(Product._fields[:-1]) + "\n" if outfmt == "table" else ""
        self._store = store
        self.amplifier = amplifier
        self._guard: Callable[[str], str] = as_cell if outfmt in ("table", "bed") else str
        self.pairs = _Words([self._guard(pair.name) for pair in amplifier.pairs])
        self.primers = _Words([self._guard(primer.name) for pair in amplifier.pairs for primer in pair[1:]])
        self.subjects = functools.lru_cache(_KEPT_SUBJECTS)(self._subjects)
        self._columns = _LAYOUTS[outfmt]

    def lines(self, templates: Templates, amplicons: Amplicons) -> Iterator[str]:
        """Yield blocks of whole lines."""
        batch = _Batch(self, templates, amplicons)
        for piece in rows_in_pieces(self._columns(batch), b"".join(batch.texts), batch.delimiter, _BLOCK):
            yield str(piece, "utf-8", "surrogateescape")

    def _subjects(self, numbers: tuple[int, ...]) -> "_Words":
        """Each one's id, and then its description."""
        words: list[str] = []
        for number, header in zip(numbers, self._store.titles(np.array(numbers)), strict=True):
            title = header.partition(MERGED)[0]
            name = id_of(title)
            words += name or f"Subject_{number + 1}", " ".join(title.removeprefix(name).split())
        return _Words(list(map(self._guard, words)))


class _Words:
    def __init__(self, words: Sequence[str]) -> None:
        encoded = [word.encode(errors="surrogateescape") for word in words]
        self.text = b"".join(encoded)
        self.starts = np.cumsum([0, *map(len, encoded)])


class _Batch:
    """The cells of some products. Each column adds the text that it needs."""

    def __init__(self, layout: Format, templates: Templates, amplicons: Amplicons) -> None:
        self.texts: list[bytes] = []
        self.delimiter = b""
        self._layout = layout
        self._templates = templates
        self._amplicons = amplicons
        self._owners = templates.at(amplicons.starts)
        self._is_minus = amplicons.lefts > amplicons.rights
        self._forwards = np.minimum(amplicons.lefts, amplicons.rights)
        self._reverses = np.maximum(amplicons.lefts, amplicons.rights)
        self._starts = amplicons.starts + (templates.offsets - templates.starts)[self._owners]
        self._lengths = amplicons.ends - amplicons.starts
        self._whole = templates.lengths[self._owners]

    def table(self, has_sequence: bool = False) -> Array:
        primers = self._layout.primers
        counts, sites, distances = self._sites()
        columns = [self._pairs(), self._subjects[0], *self._range(), self._strands(), _numbers(self._lengths)]
        columns += self._words(primers, self._forwards), self._words(primers, self._reverses)
        columns += *map(_numbers, counts), *distances, *sites, self._subjects[1]
        return self._tabbed([*columns, self._letters(0, 0)] if has_sequence else columns)

    def bed(self) -> Array:
        """A product that runs over a circle's origin has a line for each side."""
        ends = self._starts + self._lengths
        ranges = _numbers(self._starts), _numbers(np.minimum(ends, self._whole))
        score = _numbers(self._sites()[0].sum(axis=0))
        cells = self._tabbed([self._subjects[0], *ranges, self._pairs(), score, self._strands()])
        wraps = np.flatnonzero(ends > self._whole)
        rests = cells[:, :, wraps]
        rests[1, 0] = 0
        rests[2, 0] = np.minimum(ends - self._whole, self._whole)[wraps]
        return np.ascontiguousarray(np.insert(cells, wraps + 1, rests, axis=2))

    def fasta(self, has_primers: bool = True) -> Array:
        """Without primers, a product whose sites touch or overlap has no record."""
        sizes = self._layout.amplifier.sizes * (not has_primers)
        left = sizes[self._amplicons.lefts]
        right = sizes[self._amplicons.rights]
        start, end = self._range(left, right)
        lengths = self._lengths - left - right
        subject, (first, stop) = self._subjects
        columns: list[_Cells | str] = [
            ">",
            subject,
            ":",
            start,
            "-",
            end,
            "(",
            self._strands(),
            ") pair=",
            self._pairs(),
        ]
        spaces = self._add(b" ")
        columns += " length=", _numbers(lengths), (spaces, spaces + (stop > first)), (first, stop)
        cells = self._joined([*columns, "\n", self._letters(left, right)])
        return np.ascontiguousarray(cells[:, :, lengths > 0])

    def _add(self, text: bytes) -> int:
        """Return where the text will start."""
        self.texts.append(text)
        return sum(map(len, self.texts)) - len(text)

    def _joined(self, columns: Sequence[_Cells | str]) -> Array:
        cells = np.empty((len(columns), 2, len(self._starts)), np.int64)
        for at, column in enumerate(columns):
            if isinstance(column, str):
                cells[at, 0] = start = self._add(column.encode())
                cells[at, 1] = start + len(column)
            else:
                cells[at, 0], cells[at, 1] = column
        return cells

    def _tabbed(self, columns: Sequence[_Cells]) -> Array:
        self.delimiter = b"\t"
        return self._joined(columns)

    def _words(self, words: _Words, numbers: Array) -> _Cells:
        first = self._add(words.text)
        return first + words.starts[numbers], first + words.starts[numbers + 1]

    def _pairs(self) -> _Cells:
        return self._words(self._layout.pairs, self._forwards >> 1)

    def _strands(self) -> _Cells:
        starts = self._add(b"+-") + self._is_minus
        return starts, starts + 1

    def _range(self, left: Array | int = 0, right: Array | int = 0) -> tuple[_Cells, _Cells]:
        """The first and last position, once so many letters are left out at each end."""
        last = self._starts + self._lengths - right - 1
        return _numbers((self._starts + left) % self._whole + 1), _numbers(last % self._whole + 1)

    @functools.cached_property
    def _subjects(self) -> tuple[_Cells, _Cells]:
        """Their ids and descriptions."""
        numbers, places = np.unique(self._templates.subjects[self._owners], return_inverse=True)
        guarded = self._layout.subjects(tuple(numbers.tolist()))
        return self._words(guarded, 2 * places), self._words(guarded, 2 * places + 1)

    def _sites(self) -> tuple[Array, list[_Cells], list[_Cells]]:
        """For the forward and then the reverse primer: the count of mismatches, the site, and their places."""
        ways = np.where(self._is_minus, -1, 1)
        ways = np.append(ways, -ways)
        ends = np.where(ways > 0, np.tile(self._amplicons.starts, 2), np.tile(self._amplicons.ends - 1, 2))
        numbers = np.append(self._forwards, self._reverses)
        spelled = spell_sites(self._templates.letters, self._layout.amplifier.primers, numbers, ends, ways)
        starts, middles, stops = (spelled.bounds + self._add(spelled.text)).reshape(3, 2, -1)
        return (
            spelled.mismatches.reshape(2, -1),
            [*zip(starts, middles, strict=True)],
            [*zip(middles, stops, strict=True)],
        )

    def _letters(self, left: Array | int, right: Array | int) -> _Cells:
        """The products on their own strands, less so many letters at each end of the plus strand."""
        low = int(self._amplicons.starts.min())
        codes = self._templates.letters[low : self._amplicons.ends.max()].tobytes()
        starts = self._amplicons.starts + left - low
        ends = self._amplicons.ends - right - low
        plus = self._add(codes.translate(_PLUS))
        minus = self._add(codes.translate(_MINUS)[::-1]) + len(codes)
        return np.where(self._is_minus, minus - ends, plus + starts), np.where(
            self._is_minus, minus - starts, plus + ends
        )


def _numbers(values: Array) -> _Cells:
    return values, NUMBER


_LAYOUTS: dict[str, Callable[[_Batch], Array]] = {
    "table": _Batch.table,
    "bed": _Batch.bed,
    "fasta": _Batch.fasta,
    "inserts": functools.partial(_Batch.fasta, has_primers=False),
    "objects": functools.partial(_Batch.table, has_sequence=True),
}
