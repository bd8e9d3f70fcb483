"""The maskers' output formats."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.asn1 import binary, text, xml
from gpublast.asn1.values import BLANK, AsnWord
from gpublast.kernels.layout import Array
from gpublast.tools.maskers.finding import Dust, Seg
from gpublast.tools.maskers.inputs import Block, Name

_LINE_LETTERS = 60
_WRAPPED_AT_ONCE = _LINE_LETTERS << 14
_SPELLED_AT_ONCE = 1 << 12  # intervals
_UNSHOWN = bytes.maketrans(b"-*", b"XX")


class _Notation(NamedTuple):
    spell: Callable[[str, Any], bytes]  # a whole object of this type
    number: Callable[[int], bytes]
    mark: bytes  # what BLANK becomes


_NOTATIONS = {
    "asn1_bin": _Notation(binary.encode, binary.encode_integer, binary.MARK),
    "asn1_text": _Notation(lambda *typed: text.spell(*typed).encode(), b"%d".__mod__, BLANK.encode()),
    "xml": _Notation(lambda *typed: xml.document(*typed).encode(), b"%d".__mod__, BLANK.encode()),
}
FORMATS = ("interval", "fasta", *(f"{kind}_{notation}" for kind in ("seqloc", "maskinfo") for notation in _NOTATIONS))


class Report(NamedTuple):
    masker: Dust | Seg
    outfmt: str  # one of FORMATS, or acclist
    shows_ids: bool
    is_hard: bool = False  # whether FASTA has N for a masked letter

    def pieces(self, blocks: Iterable[Block]) -> Iterator[bytes]:
        """Mask the blocks, and yield the output."""
        kind, _, notation = self.outfmt.partition("_")
        if kind == "fasta":
            return itertools.chain.from_iterable(map(self._fasta, blocks))
        masks = itertools.chain.from_iterable(map(self._masks, blocks))
        if kind == "maskinfo":
            return self._maskinfo(masks, _NOTATIONS[notation])
        if kind == "seqloc":
            return _seqloc(masks, _NOTATIONS[notation])
        return itertools.starmap(self._interval if kind == "interval" else self._acclist, masks)

    def _masks(self, block: Block) -> Iterator[tuple[Name, list[list[int]]]]:
        """Yield each sequence's name, and the first and last letter of each of its ranges."""
        rows = self.masker.find(block.sequences)
        ranges = (rows[:, 1:] - [0, 1]).tolist()
        edges = rows[:, 0].searchsorted(np.arange(len(block.names) + 1)).tolist()
        for name, (first, stop) in zip(block.names, itertools.pairwise(edges), strict=True):
            yield name, ranges[first:stop]

    def _header(self, name: Name) -> bytes:
        return name.header(self.masker.alphabet, self.shows_ids).encode()

    def _interval(self, name: Name, ranges: list[list[int]]) -> bytes:
        return b"".join([self._header(name), b"\n", *(b"%d - %d\n" % (first, last) for first, last in ranges)])

    def _acclist(self, name: Name, ranges: list[list[int]]) -> bytes:
        header = self._header(name) if ranges else b""
        return b"".join([b"%b\t%d\t%d\n" % (header, first, last) for first, last in ranges])

    def _fasta(self, block: Block) -> Iterator[bytes]:
        codes, starts = block.sequences
        shown = self.masker.alphabet.letters.encode().translate(_UNSHOWN)
        letters = bytearray(codes.data).translate(shown.ljust(256))
        for start, stop in _as_fasta_shows(self.masker.find(block.sequences), starts):
            letters[start:stop] = b"N" * (stop - start) if self.is_hard else letters[start:stop].lower()
        for name, (start, stop) in zip(block.names, itertools.pairwise(starts.tolist()), strict=True):
            yield self._header(name) + b"\n"
            for first in range(start, stop - 1, _WRAPPED_AT_ONCE):
                part = letters[first : min(first + _WRAPPED_AT_ONCE, stop - 1)]
                yield b"\n".join([*(part[at : at + _LINE_LETTERS] for at in range(0, len(part), _LINE_LETTERS)), b""])

    def _maskinfo(self, masks: Iterable[tuple[Name, list[list[int]]]], notation: _Notation) -> Iterator[bytes]:
        masker = self.masker

        def whole(locations: list[Any]) -> bytes:
            heading = [("algo-id", masker.number), ("algo-program", AsnWord(masker.program))]
            listed = [("masks", locations), ("more", AsnWord("FALSE"))]
            return notation.spell("Blast-db-mask-info", [*heading, ("algo-options", masker.options), ("masks", listed)])

        head, separator, tail = whole([BLANK, BLANK]).split(notation.mark)
        before = head
        for name, ranges in masks:
            if ranges:
                yield before
                yield from _filled(whole([_blank_location(name, ranges)])[len(head) : -len(tail)], ranges, notation)
                before = separator
        yield whole([]) if before is head else tail


def _as_fasta_shows(rows: Array, starts: Array) -> Iterator[tuple[int, int]]:
    """Yield the ranges among the block's letters.

    BLAST+ walks along a sequence, and takes up at most one range at each letter. So a range that lies within the one
    before it costs a letter, which is then not shown as masked.
    """
    current = -1
    reached = 0
    for sequence, (start, stop) in zip(rows[:, 0].tolist(), (rows[:, 1:] + starts[rows[:, :1]]).tolist(), strict=True):
        if sequence != current:
            current = sequence
            reached = start
        yield min(max(start, reached), stop), stop
        reached = max(stop, reached + 1)


def _seqloc(masks: Iterable[tuple[Name, list[list[int]]]], notation: _Notation) -> Iterator[bytes]:
    for name, ranges in masks:
        if ranges:
            yield from _filled(notation.spell("Seq-loc", _blank_location(name, ranges)), ranges, notation)


def _blank_location(name: Name, ranges: list[list[int]]) -> tuple[str, Any]:
    """Return a location with blanks for its numbers. Two intervals stand for any greater number of them."""
    interval = [("from", BLANK), ("to", BLANK), ("id", name.seqid())]
    return ("int", interval) if len(ranges) == 1 else ("packed-int", [interval, interval])


def _filled(form: bytes, ranges: list[list[int]], notation: _Notation) -> Iterator[bytes]:
    head, within, between, *rest = form.split(notation.mark)
    number = notation.number
    for at in range(0, len(ranges), _SPELLED_AT_ONCE):
        intervals = [number(first) + within + number(last) for first, last in ranges[at : at + _SPELLED_AT_ONCE]]
        yield (between if at else head) + between.join(intervals)
    yield rest[-1] if rest else between
