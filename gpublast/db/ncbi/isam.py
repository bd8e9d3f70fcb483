"""A volume's ISAM files: sorted tables of its gis, its groups of identical proteins, and in version 4 its other ids.

Each table is a data file, which is searched by halving, and a small index file, which gives its kind and size. They
have no checksums, so each row that is found is confirmed in its sequence's header. A damaged key would hide its row,
so the rows beside an absent key are confirmed too.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpublast.arrays import ascending, search_mapped, spread, strings_at
from gpublast.db.chunks import Found
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.ncbi.blast_headers import KINDS, as_stored
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

IDS, GIS, GROUPS = "snp"  # the middle letter of their files' endings
_HEAD = struct.Struct(">3I")  # the version, the kind, and the size of the data
_TEXT = 2
_ROWS = {0: np.dtype([("key", ">u4"), ("oid", ">u4")]), 5: np.dtype([("key", ">i8"), ("oid", ">u4")])}
_MOST_BESIDE = 1 << 12  # rows beside absent keys that are confirmed in one table
_AT_ONCE = 1 << 14
_SMALL, _LARGE = 1 << 12, 1 << 20  # bytes of lines that are parsed for each key, and at most
_LONGEST_LINE = 1 << 12
_END_OF_KEY = 2
_FIELD = re.compile(rb"[^| ]+")
_FREE_TEXT = re.compile(rb"(?:lcl|gnl\|[^|]*)\|(.*[| ].*)")  # an id that has a bar or a space of its own
_GI = b"\xab\x80"  # comes before a gi in a header
_VERSION = b"\xa3\x80"  # comes before an accession's version in a header
_STRUCTURE = b"\xae\x80"  # starts the id of a structure
_TAGS = {kind.encode() for kind in (*KINDS, "tr", "pgp")}
_RESPELT = [  # keys that the table has only in FASTA's spelling
    (re.compile(rb"([0-9]+)"), [rb"lcl|\1", rb"bbs|\1", rb"bbm|\1"]),
    (re.compile(rb"([^:|]+):(.+)"), [rb"gnl|\1|\2"]),
    (re.compile(rb"([A-Z]{2})(\w+)_([0-9]+)"), [rb"pat|\1|\2|\3", rb"pgp|\1|\2|\3"]),
    (re.compile(rb"([0-9]\w{3})_(.+)"), [rb"\1|\2"]),
]


def has_index(volume: BlastVolume, table: str) -> bool:
    """Where ids were not parsed, a table of ids may have made-up ones, which are of no use."""
    return all(_present(volume, table)) and (table != IDS or bool(volume.deflines(np.zeros(1, np.int64))[0][0].ids))


def _present(volume: BlastVolume, table: str) -> Iterator[bool]:
    stem = str(volume.index_file.path).removesuffix("in") + table
    return (os.path.isfile(stem + ending) for ending in "id")


def find_numbers(volume: BlastVolume, table: str, numbers: Array) -> Found:
    """Look up gis or groups, in any order. A volume that has none has no such table."""
    if not any(_present(volume, table)):
        return Found.joined([])
    file, rows = _numbered(volume, table)
    order = numbers.argsort(kind="stable")
    wanted = numbers[order]
    file.note_touches(len(wanted), len(file.bytes))
    starts = search_mapped(rows["key"], wanted - 1)
    stops = np.maximum(search_mapped(rows["key"], wanted), starts)
    taken = spread(starts, stops)
    absent = ascending(starts[starts == stops])[:_MOST_BESIDE]
    _confirm_numbers(volume, file, rows, ascending(np.concatenate([taken, absent - 1, absent]).clip(0, len(rows) - 1)))
    return Found(order.repeat(stops - starts), rows["oid"][taken].astype(np.int64), np.zeros(len(taken), bool))


def _open(volume: BlastVolume, table: str) -> tuple[MappedFile, int]:
    """Return the data file and its kind."""
    index = MappedFile(volume.file(table + "i"))
    file = MappedFile(volume.file(table + "d"))
    version, kind, size = _HEAD.unpack(index.map[: _HEAD.size].ljust(_HEAD.size))
    if version != 1 or kind not in ([_TEXT] if table == IDS else _ROWS):
        raise damaged(index.path, "it is no ISAM index")
    if size != len(file.bytes):
        raise damaged(file.path, f"it has {len(file.bytes):,} bytes, and {index.path.name} says {size:,}")
    return file, kind


def _numbered(volume: BlastVolume, table: str) -> tuple[MappedFile, Array]:
    file, kind = _open(volume, table)
    if len(file.bytes) % _ROWS[kind].itemsize:
        raise damaged(file.path, "it has been cut short")
    return file, file.bytes.view(_ROWS[kind])


def _confirm_numbers(volume: BlastVolume, file: MappedFile, rows: Array, taken: Array) -> None:
    """Check that these rows are in order with those beside them, and that each one's header has its number."""
    pairs = ascending(np.concatenate([taken - 1, taken]))
    pairs = pairs[(pairs >= 0) & (pairs < len(rows) - 1)]
    before, after = rows[pairs], rows[pairs + 1]
    if ((before["key"] > after["key"]) | (before == after)).any() or (rows["key"][taken] < 0).any():
        raise damaged(file.path, "its keys are out of order")
    tag = _GI if file.path.suffix[2] == GIS else b""
    for numbers, headers in _with_headers(volume, file, rows["key"][taken], rows["oid"][taken].astype(np.int64)):
        if not all(tag + as_stored(number) in header for number, header in zip(numbers, headers, strict=True)):
            raise _disagreement(volume, file)


def _with_headers(
    volume: BlastVolume, file: MappedFile, keys: Array, oids: Array
) -> Iterator[tuple[list[Any], list[bytes]]]:
    """Yield some of the keys at a time, with the header of each one's sequence."""
    if oids.max(initial=0) >= volume.sequences:
        raise _disagreement(volume, file)
    order = oids.argsort()
    for first in range(0, len(order), _AT_ONCE):
        part = order[first : first + _AT_ONCE]
        yield keys[part].tolist(), volume.raw_headers(oids[part])


def _disagreement(volume: BlastVolume, file: MappedFile) -> DatabaseError:
    return damaged(file.path, f"it does not agree with {volume.file('hr').name}")


def find_ids(volume: BlastVolume, keys: Array) -> Found:
    """Look up these keys of Seq-ids. The table has all its keys in small letters, a structure's chain too."""
    if not len(keys):
        return Found.joined([])
    file, _ = _open(volume, IDS)
    found = _find_lines(volume, file, np.strings.lower(keys))
    is_odd = (keys < b"A") | (np.strings.find(keys, b":") > 0) | (np.strings.rfind(keys, b"_") > 2)
    odd = np.flatnonzero(is_odd & (np.bincount(found.keys, minlength=len(keys)) == 0))
    respelt = {
        (place, match.expand(spelling).lower())
        for place, key in zip(odd.tolist(), keys[odd].tolist(), strict=True)
        for pattern, spellings in _RESPELT
        if (match := pattern.fullmatch(key))
        for spelling in spellings
    }
    if not respelt:
        return found
    places, spelt = map(np.array, zip(*respelt, strict=True))
    more = _find_lines(volume, file, spelt)
    more = more._replace(keys=places[more.keys]).taken(more.numbers.argsort())
    records = volume.deflines(more.numbers) if len(more.keys) else []
    held = ({key.encode() for each in deflines for seqid in each.ids for key in seqid.keys} for deflines in records)
    return Found.joined(
        [found, more.taken(np.array(list(map(set.__contains__, held, keys[more.keys].tolist())), bool))]
    )


def _find_lines(volume: BlastVolume, file: MappedFile, keys: Array) -> Found:
    order = keys.argsort(kind="stable")
    parts = []
    claims = []
    room = _MOST_BESIDE
    for held, oids, places in _blocks(file, keys[order], 0, len(file.bytes), 0):
        wanted = keys[order[places]]
        starts = held.searchsorted(wanted)
        stops = held.searchsorted(wanted, "right")
        taken = spread(starts, stops)
        absent = ascending(starts[starts == stops])[:room]
        room -= len(absent)
        rows = np.concatenate([taken, absent - 1, absent]).clip(0, len(held) - 1)
        claims.append((held[rows], oids[rows]))
        parts.append(Found(order[places].repeat(stops - starts), oids[taken], np.zeros(len(taken), bool)))
    _confirm_ids(volume, file, *map(np.concatenate, zip(*claims, strict=True)))
    return Found.joined(parts)


def _blocks(file: MappedFile, keys: Array, low: int, high: int, first: int) -> Iterator[tuple[Array, Array, slice]]:
    """Yield the keys and oids of runs of lines, each with the share of these keys that it would hold.

    Neighbouring runs share the line that parts them, so a damaged one that misleads the search is seen.
    """
    if high - low <= min(_SMALL * (len(keys) + 3), _LARGE):
        yield *_lines(file, low, high), slice(first, first + len(keys))
        return
    middle = (low + high) // 2
    file.note_touches(1, 0)
    start = file.map.find(b"\n", middle, middle + _LONGEST_LINE) + 1
    stop = file.map.find(b"\n", start, start + _LONGEST_LINE) + 1
    if not start or not start < stop < high:
        raise damaged(file.path, "a line is unreadable")
    pivot = file.map[start:stop].partition(bytes([_END_OF_KEY]))[0]
    if before := int(keys.searchsorted(pivot, "right")):
        yield from _blocks(file, keys[:before], low, stop, first)
    if (after := int(keys.searchsorted(pivot))) < len(keys):
        yield from _blocks(file, keys[after:], start, high, first + after)


def _lines(file: MappedFile, low: int, high: int) -> tuple[Array, Array]:
    """A line is a key, the byte 2, and an oid in digits."""
    file.note_run(low, high)
    text = file.bytes[low:high]
    marks = np.flatnonzero(text < ord(" "))
    middles, ends = marks[0::2], marks[1::2]
    unreadable = damaged(file.path, "a line is unreadable")
    if text[-1] != ord("\n") or len(middles) != len(ends) or (text[middles] != _END_OF_KEY).any():
        raise unreadable
    starts = np.append(0, ends[:-1] + 1)
    digits = strings_at(text, middles + 1, np.minimum(ends - middles - 1, 11))
    if (ends - starts).max() > _LONGEST_LINE or (text[ends] != ord("\n")).any() or not np.strings.isdigit(digits).all():
        raise unreadable
    keys = strings_at(text, starts, middles - starts)
    oids = np.zeros(len(keys), np.int64)
    for column in digits.view(np.uint8).reshape(len(keys), -1).T:
        oids = np.where(column, 10 * oids + column - ord("0"), oids)
    ties = np.flatnonzero(keys[1:] <= keys[:-1])
    if ((keys[ties] != keys[ties + 1]) | (oids[ties] == oids[ties + 1])).any():
        raise damaged(file.path, "its keys are out of order")
    return keys, oids


def _confirm_ids(volume: BlastVolume, file: MappedFile, keys: Array, oids: Array) -> None:
    for some, headers in _with_headers(volume, file, keys, oids):
        if not all(map(_fits, some, headers)):
            raise _disagreement(volume, file)


def _fits(key: bytes, header: bytes) -> bool:
    """Whether a header has a key, or else all its fields but the tags: NCBI has spelt whole ids in many ways."""
    text = header.lower()
    if key != key.lower():
        return False
    if _has_field(header, text, key) or ((free := _FREE_TEXT.fullmatch(key)) and _as_string(free[1]) in text):
        return True
    fields = _FIELD.findall(key)
    return fields != [key] and all(
        field in _TAGS or _has_field(header, text, field) or _is_chain(header, field) for field in fields
    )


def _has_field(header: bytes, text: bytes, field: bytes) -> bool:
    """It may be a string, a number, or a string and a version. `text` is the header in small letters."""
    stem, _, number = field.rpartition(b".")
    if number.isdigit() and len(number) < 19:
        stored = as_stored(int(number))
        if _VERSION + stored in header and _as_string(stem) in text if stem else stored in header:
            return True
    return _as_string(field) in text


def _is_chain(header: bytes, field: bytes) -> bool:
    """Older headers have a structure's chain as a number. A small letter was spelt twice, and a bar as VB."""
    letter = b"|" if field == b"vb" else bytes(set(field))
    return _STRUCTURE in header and len(letter) == 1 and as_stored(letter[0]) in header.lower()


def _as_string(field: bytes) -> bytes:
    return (b"%c%b\0" % (len(field) % 256, field)).lower()


def verify(volume: BlastVolume) -> None:
    for table in (GIS, GROUPS):
        if has_index(volume, table):
            file, rows = _numbered(volume, table)
            for first in range(0, len(rows), _LARGE):
                file.note_run(first * rows.itemsize, (first + _LARGE) * rows.itemsize)
                _confirm_numbers(volume, file, rows, np.arange(first, min(first + _LARGE, len(rows))))
    if has_index(volume, IDS):
        file, _ = _open(volume, IDS)
        low = 0
        while low < len(file.bytes):
            high = file.map.find(b"\n", low + _LARGE) + 1 or len(file.bytes)
            _confirm_ids(volume, file, *_lines(file, low, high))
            low = high
