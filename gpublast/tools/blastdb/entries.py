"""A database's records as blastdbcmd prints them: as FASTA, or as a line of fields for each defline."""

import functools
import itertools
import operator
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.db.masks.stored import StoredMasks
from gpublast.db.store import Store
from gpublast.errors import SettingError
from gpublast.formats.fields.titles import subject_title
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline
from gpublast.seqio.seqids import keys_for
from gpublast.tools.blastdb.fields import parse_layout
from gpublast.tools.blastdb.headers import best_id, long_header, short_header
from gpublast.tools.blastdb.letters import in_lines, minus_strand, place_of, soft_masked
from gpublast.tools.blastdb.requests import Request, View

_BLOCK = 1 << 22  # letters that are read at once
_AT_ONCE = 1 << 10  # records
_LONG = 1 << 14  # a longer sequence is read on its own, a block at a time, and only as far as it is wanted
_WHOLE = View()
_NO_RANGES = np.empty((0, 2), np.int64)


class Style(NamedTuple):
    outfmt: str
    width: int
    has_ctrl_a: bool
    has_long_ids: bool


class _Entry(NamedTuple):
    number: int
    oid: int
    deflines: list[Defline]
    length: int
    letters: str | None  # of a short sequence, if they are shown
    target: Defline | None = None  # the one defline that was asked for, if any


def _leaves(defline: Defline) -> list[int]:
    return sorted(set(defline.leaf_taxids)) or [defline.taxid]


_OF_DEFLINE: dict[str, Callable[[Defline, int], object]] = {
    "a": lambda defline, oid: best_id(defline, oid).bare,
    "i": lambda defline, oid: best_id(defline, oid).fasta,
    "g": lambda defline, _: defline.gi or "N/A",
    "t": lambda defline, _: subject_title(defline.title),
    "T": lambda defline, _: defline.taxid,
    "X": lambda defline, _: ";".join(map(str, _leaves(defline))),
    "e": lambda defline, _: defline.membership,
    "P": lambda defline, _: defline.group,
    "n": lambda defline, _: "".join(f"{link};" for link in defline.leaf_taxids) or "N/A",
}
_OF_TAXON = {"S": "scientific", "L": "common", "B": "blast", "K": "kingdom"}
_OF_LEAVES = {"N": "scientific", "C": "common"}
_OF_SEQUENCE = set("solhm")
_FIELDS = {*_OF_DEFLINE, *_OF_TAXON, *_OF_LEAVES, *_OF_SEQUENCE}
_MASK_FIELD = re.compile(r"(?<!%)((?:%%)*%m)([0-9]{0,9})")


class EntryWriter:
    def __init__(self, store: Store, style: Style) -> None:
        self._store = store.in_place
        self._style = style
        self._is_dna = store.alphabet is DNA
        self._is_fasta = "%f" in style.outfmt
        self._object = "".join(field for field in "bd" if f"%{field}" in style.outfmt)
        if len(self._object) + self._is_fasta > 1:
            raise SettingError("`outfmt` may have only one of %f, %b and %d")
        outfmt = "%s%t" if self._is_fasta else "%t" if self._object else style.outfmt
        self._listed_mask = self._mask_of_field(outfmt)
        outfmt = _MASK_FIELD.sub(r"\1", outfmt, count=1)
        self._layout = parse_layout("outfmt", outfmt, _FIELDS)
        self._shows_letters = not {"s", "h"}.isdisjoint(self._layout.fields)
        self._shows_deflines = not _OF_SEQUENCE.issuperset(self._layout.fields)

    @functools.cached_property
    def masks(self) -> StoredMasks:
        return StoredMasks(self._store)

    def algorithm(self, setting: str, text: str) -> int:
        """Return the id of the masking algorithm that has this id or name."""
        if found := self.masks.find(text):
            return found.id
        known = ", ".join(f"{each.id} ({each.name})" for each in self.masks.algorithms.values()) or "none"
        raise SettingError(f"`{setting}` names the masking algorithm {text}, but the database has {known}")

    def _mask_of_field(self, outfmt: str) -> int | None:
        if not (field := _MASK_FIELD.search(outfmt)):
            return None
        if not field[2]:
            raise SettingError("%m in `outfmt` needs the id of a masking algorithm after it, such as %m11")
        return self.algorithm("outfmt", field[2])

    def in_order(self, chooser: Store, view: View) -> Iterator[str]:
        """Yield the text of the sequences that this store of the same database has selected, or else of all."""
        for part in chooser.chosen(_AT_ONCE):
            yield from self._text(part, self._entries(part), [view] * len(part))

    def requested(self, found: Iterable[tuple[Request, int]], is_target_only: bool) -> Iterator[str]:
        """Yield the text of each request, which comes with the number of a sequence that it found."""
        found = iter(found)
        while pairs := list(itertools.islice(found, _AT_ONCE)):
            numbers, places = np.unique([number for _, number in pairs], return_inverse=True)
            entries = list(map(self._entries(numbers).__getitem__, places.tolist()))
            if is_target_only:
                entries = [_targeted(entry, request.name) for entry, (request, _) in zip(entries, pairs, strict=True)]
            yield from self._text(numbers, entries, [request.view for request, _ in pairs])

    def _entries(self, numbers: Array) -> list[_Entry]:
        store = self._store
        spans = store.spans(numbers)
        lengths = spans[:, 1] - spans[:, 0] - 1
        held = np.flatnonzero((lengths <= _LONG) & self._shows_letters)
        letters: list[str | None] = [None] * len(numbers)
        if len(held):
            codes, starts = store.read(spans[held])
            text = store.alphabet.decode(codes)
            for place, (start, stop) in zip(held.tolist(), itertools.pairwise(starts.tolist()), strict=True):
                letters[place] = text[start : stop - 1]
        deflines = store.deflines(numbers) if self._shows_deflines else [[Defline((), "")]] * len(numbers)
        return list(map(_Entry, numbers.tolist(), store.oids(numbers).tolist(), deflines, lengths.tolist(), letters))

    def _ranges(self, algorithm: int | None, numbers: Array) -> dict[int, Array]:
        """Return the masked ranges of each sequence that has any."""
        if algorithm is None:
            return {}
        owners, ranges = self.masks.ranges(algorithm, numbers)
        places, firsts = np.unique(owners, return_index=True)
        return dict(zip(numbers[places].tolist(), np.split(ranges, firsts)[1:], strict=True))

    def _text(self, numbers: Array, entries: list[_Entry], views: list[View]) -> Iterable[str]:
        """`numbers` are those of the entries, each once and in ascending order."""
        if self._object:
            from gpublast.tools.blastdb.objects import record_object  # few calls need it

            return (record_object(self._store, each.number, each.oid, self._object, each.target) for each in entries)
        masked = {mask: self._ranges(mask, numbers) for mask in {view.mask for view in views}}
        ranges = [masked[view.mask].get(entry.number) for entry, view in zip(entries, views, strict=True)]
        text: Iterator[str]
        if self._is_fasta:
            text = itertools.chain.from_iterable(map(self._fasta, entries, views, ranges))
        else:
            listed = self._ranges(self._listed_mask, numbers)
            columns = [self._column(field, entries, views, ranges, listed) for field in self._layout.fields]
            text = map(self._layout.template.format, *columns)
        is_small = not self._shows_letters or all(entry.letters and len(entry.deflines) == 1 for entry in entries)
        return ["".join(text)] if is_small else text  # one write is much faster than many

    def _fasta(self, entry: _Entry, view: View, ranges: Array | None) -> Iterator[str]:
        style = self._style
        span = _span(entry, view)
        is_minus = view.is_minus and self._is_dna
        place = place_of(span, is_minus) if span else ""
        if style.has_long_ids:
            yield f">{long_header(entry.deflines, entry.oid, place, style.has_ctrl_a, not self._is_dna)}\n"
        else:
            yield f">{short_header(entry.deflines, place, style.has_ctrl_a)}\n"
        if entry.letters and view == _WHOLE:
            yield in_lines(entry.letters, style.width)
        else:
            yield from (in_lines(letters, style.width) for letters in self._blocks(entry, span, is_minus, ranges))

    def _blocks(self, entry: _Entry, span: range | None, is_minus: bool, ranges: Array | None) -> Iterator[str]:
        """Yield the letters of a span, or of the whole sequence, in blocks of whole lines."""
        span = span or range(entry.length)
        size = _BLOCK + -_BLOCK % self._style.width
        for done in range(0, len(span), size):
            part = span[max(len(span) - done - size, 0) : len(span) - done] if is_minus else span[done : done + size]
            if entry.letters is None:
                letters = self._store.alphabet.decode(self._store.part(entry.number, slice(part.start, part.stop)))
            else:
                letters = entry.letters[part.start : part.stop]
            if ranges is not None:
                letters = soft_masked(letters, ranges - part.start)
            yield minus_strand(letters) if is_minus else letters

    def _column(
        self, field: str, entries: list[_Entry], views: list[View], ranges: list[Array | None], listed: dict[int, Array]
    ) -> Iterable[object]:
        """Return a field's value for each defline. A long sequence's letters are read only when their line is due."""
        if field not in _OF_SEQUENCE:
            value = _OF_DEFLINE.get(field) or self._names(field)
            return [value(defline, entry.oid) for entry in entries for defline in entry.deflines]
        values: Iterable[object]
        if field == "s":
            values = map(self._letters, entries, views, ranges)
        elif field == "h":
            values = map(self._hash, entries)
        elif field == "m":
            values = (_spelled(listed.get(entry.number, _NO_RANGES)) for entry in entries)
        else:
            values = map(operator.attrgetter("oid" if field == "o" else "length"), entries)
        if not self._shows_deflines:
            return values
        return (each for each, entry in zip(values, entries, strict=True) for _ in entry.deflines)

    def _letters(self, entry: _Entry, view: View, ranges: Array | None) -> str:
        if entry.letters and view == _WHOLE:
            return entry.letters
        return "".join(self._blocks(entry, _span(entry, view), view.is_minus and self._is_dna, ranges))

    def _hash(self, entry: _Entry) -> str:
        """BLAST+ has no letter for a stop here, and takes the byte 255."""
        checksum = 0
        for letters in self._blocks(entry, None, False, None):
            checksum = zlib.crc32(letters.encode().replace(b"*", b"\xff"), checksum)
        return f"{checksum ^ 0xFFFFFFFF:#X}"

    def _names(self, field: str) -> Callable[[Defline, int], str]:
        names = self._store.taxonomy.quiet_names
        kind = _OF_LEAVES.get(field) or _OF_TAXON[field]

        def value(defline: Defline, _: int) -> str:
            taxids = _leaves(defline) if field in _OF_LEAVES else [defline.taxid]
            return ";".join([getattr(names(taxid), kind, "") or "N/A" for taxid in taxids])

        return value


def _span(entry: _Entry, view: View) -> range | None:
    """Return the wanted part, or None for all. As in BLAST+, a range that starts past the end gives all."""
    return (view.letters and range(entry.length)[view.letters]) or None


def _spelled(ranges: Array) -> str:
    return "".join(f"{start}-{stop};" for start, stop in ranges.tolist()) or "none"


def _targeted(entry: _Entry, name: str) -> _Entry:
    matching = (each for key in keys_for(name) for each in entry.deflines if any(key in one.keys for one in each.ids))
    target = next(matching, entry.deflines[0])
    return entry._replace(deflines=[target], target=target)
