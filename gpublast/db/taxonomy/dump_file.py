"""One file of a taxdump: lines of fields with a bar between, of which the first is a taxid.

NCBI's are in order, so a few taxids are found by bisection, with no loading. One that is not found so may still be in a
file that someone has added to. Then, or for many taxids, one pass lists where each line is.
"""

import functools
import mmap
import re
from typing import NamedTuple

import numpy as np

from gpublast.db.taxonomy.tree import damaged
from gpublast.kernels.layout import Array
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.records import decode_title

_BLOCK = 1 << 20
_LONGEST_LINE = 1 << 16
_DIGITS = len(str(LARGEST_TAXID))
_MOST_BISECTED = 5000  # which take about as long as the pass
_LOOKS_BETWEEN_RELEASES = 16
_START = re.compile(rb"([0-9]{1,10})\t\|\t")
_BAR = b"\t|\t"


class _Listing(NamedTuple):
    """Of every line, in the order of the taxids."""

    taxids: Array
    links: Array
    offsets: Array


class DumpFile:
    def __init__(self, name: str, data: mmap.mmap | bytes, fields: int, has_links: bool) -> None:
        """A line has at least so many fields. Its *link* is a second taxid, after its own."""
        self._name = name
        self._data = data
        self._fields = fields
        self._has_links = has_links
        self._looks = 0

    def rows(self, taxid: int, is_thorough: bool = False) -> list[list[str]]:
        """The fields of each of its lines. Only a thorough look is sure to find those that lie apart."""
        self._looks += 1
        if self._looks % _LOOKS_BETWEEN_RELEASES == 0:
            self._release()
        offsets = self._bisect(taxid) if self._bisects(0) and not is_thorough else []
        if not offsets:
            listing = self._listing
            wanted = np.array([taxid - 1, taxid]).clip(-1, LARGEST_TAXID).astype(np.int32)
            offsets = listing.offsets[slice(*listing.taxids.searchsorted(wanted, "right"))].tolist()
        return list(map(self._row, offsets))

    def links(self, taxids: Array, is_sparse: bool = False) -> Array:
        """0 for a taxid that has no line. Say if most will have none."""
        if not is_sparse and self._bisects(len(taxids)):
            return np.array([int(rows[0][1]) if rows else 0 for rows in map(self.rows, taxids.tolist())], np.int64)
        listing = self._listing
        links = np.zeros(len(taxids), np.int64)
        if len(listing.taxids):
            places = listing.taxids.searchsorted(taxids.astype(np.int32)).clip(max=len(listing.taxids) - 1)
            links[:] = listing.links[places] * (listing.taxids[places] == taxids)
        return links

    def _bisects(self, more: int) -> bool:
        return self._looks + more <= _MOST_BISECTED and "_listing" not in vars(self)

    def _release(self) -> None:
        """Mapped pages count as resident memory once touched."""
        if isinstance(self._data, mmap.mmap):
            self._data.madvise(mmap.MADV_DONTNEED)

    def _bisect(self, taxid: int) -> list[int]:
        low = 0
        high = len(self._data)
        offsets = []
        while low < high:
            start = self._data.rfind(b"\n", low, (low + high) // 2) + 1 or low
            if (match := _START.match(self._data, start)) and int(match[1]) < taxid:
                low = self._end(start)
            else:
                high = start
        while (match := _START.match(self._data, low)) and int(match[1]) == taxid:
            offsets.append(low)
            low = self._end(low)
        return offsets

    def _end(self, start: int) -> int:
        return self._data.find(b"\n", start) + 1 or len(self._data)

    def _row(self, start: int) -> list[str]:
        line = self._data[start : self._end(start)].rstrip()
        fields = decode_title(line.removesuffix(b"\t|")).replace("\r", " ").split(_BAR.decode())
        if len(fields) < self._fields or not line.endswith(b"\t|") or (self._has_links and not _is_taxid(fields[1])):
            raise self._bad_line(start)
        return [field.replace("\t", " ") for field in fields]

    @functools.cached_property
    def _listing(self) -> _Listing:
        start = 0
        parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.uint32))]
        while start < len(self._data):
            if (stop := self._end(start + _BLOCK)) > start + _BLOCK + _LONGEST_LINE:
                raise self._bad_line(start + _BLOCK)
            parts.append(self._list(start, stop))
            self._release()
            start = stop
        listing = _Listing(*map(np.concatenate, zip(*parts, strict=True)))
        if (listing.taxids[1:] >= listing.taxids[:-1]).all():
            return listing
        order = listing.taxids.argsort(kind="stable")
        return _Listing(*(column[order] if len(column) else column for column in listing))

    def _list(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        text = np.frombuffer(self._data[start:stop] + b"\n" + bytes(2 * (_DIGITS + len(_BAR))), np.uint8)
        firsts = np.append(0, np.flatnonzero(text == ord("\n"))[:-1] + 1)
        firsts = firsts[(text[firsts] != ord("\n")) & (text[firsts] != ord("\r"))]
        taxids, ends = _numbers(text, firsts)
        links = _numbers(text, ends + len(_BAR))[0] if self._has_links else taxids[:0]
        for numbers in (taxids, links):
            if not numbers.all():
                raise self._bad_line(start + firsts[numbers.argmin()])
        return taxids, links, (start + firsts).astype(np.uint32 if len(self._data) < 2**32 else np.int64)

    def _bad_line(self, at: int) -> Exception:
        breaks = sum(self._data[low : min(low + _BLOCK, at)].count(b"\n") for low in range(0, at, _BLOCK))
        return damaged(self._name, f"line {breaks + 1:,} is not as a taxdump's are")


def _is_taxid(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= _DIGITS and 0 < int(text) <= LARGEST_TAXID


def _numbers(text: Array, starts: Array) -> tuple[Array, Array]:
    """The taxid that starts at each place, or 0 unless there is one with a bar after it, and where it ends."""
    numbers = np.zeros(len(starts), np.int64)
    ends = starts.copy()
    for _ in range(_DIGITS):
        digits = text.take(ends) - np.uint8(ord("0"))
        if not (goes_on := digits < 10).any():
            break
        numbers = np.where(goes_on, 10 * numbers + digits, numbers)
        ends += goes_on
    is_right = (text.take(ends) == _BAR[0]) & (text.take(ends + 1) == _BAR[1]) & (numbers <= LARGEST_TAXID)
    return (numbers * is_right).astype(np.int32), ends
