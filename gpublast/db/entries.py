"""A database's records and its summary, as blastdbcmd prints them."""

import functools
import itertools
import os
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.db.database import Database, store_of, volumes_of
from gpublast.db.hdf5.manifest import blast_date
from gpublast.db.store import Store
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import MERGED, Defline
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import SeqId, keys_for
from gpublast.seqio.streams import name_of, read_lines

_COMPLEMENTS = str.maketrans("ACGTMRVHKYBD", "TGCAKYBDMRVH")
_ORDINAL = re.compile(r"(?:gnl\|BL_ORD_ID\||BL_ORD_ID:)([0-9]{1,10})")
_BLOCK = 1 << 22
_AT_ONCE = 1 << 12
_LONG = 1 << 14  # a longer sequence is read on its own, and only as far as it is wanted


class Request(NamedTuple):
    name: str
    letters: slice | None = None
    is_minus: bool = False


class _Entry(NamedTuple):
    oid: int
    deflines: list[Defline]
    length: int
    read: Callable[[slice], str]


def _best(defline: Defline, oid: int) -> SeqId:
    return defline.best if defline.ids else SeqId("gnl", str(oid), "BL_ORD_ID")


def _title(defline: Defline) -> str:
    return defline.title.replace("\t", "   ").replace(MERGED, " ")


def _leaves(defline: Defline) -> list[int]:
    return sorted(set(defline.leaf_taxids)) or [defline.taxid]


def _hash(letters: str) -> int:
    """BLAST+ has no letter for a stop here, and takes the byte 255."""
    return zlib.crc32(letters.encode().replace(b"*", b"\xff")) ^ 0xFFFFFFFF


_OF_DEFLINE: dict[str, Callable[[Defline, int], object]] = {
    "a": lambda defline, oid: _best(defline, oid).bare,
    "i": lambda defline, oid: _best(defline, oid).fasta,
    "g": lambda defline, _: defline.gi or "N/A",
    "t": lambda defline, _: _title(defline),
    "T": lambda defline, _: defline.taxid,
    "X": lambda defline, _: ";".join(map(str, _leaves(defline))),
    "e": lambda defline, _: defline.membership,
    "P": lambda defline, _: defline.group,
}
_OF_TAXON = {"S": "scientific", "L": "common", "B": "blast", "K": "kingdom"}
_OF_LEAVES = {"N": "scientific", "C": "common"}
_OF_SEQUENCE: dict[str, Callable[[_Entry, str], object]] = {
    "s": lambda _, letters: letters,
    "o": lambda entry, _: entry.oid,
    "l": lambda entry, _: entry.length,
    "h": lambda entry, _: f"{_hash(entry.read(slice(None))):#X}",
}


def summary(database: Database) -> str:
    store = store_of(database)
    unit = "bases" if database.type == DNA.name else "residues"
    date = next(each.blast_date for each in store.members if each.manifest.created == database.created)
    date = date or blast_date(database.created)
    volumes = "".join(f"\t{os.path.abspath(path)}\n" for path in volumes_of(database))
    return (
        f"Database: {database.title}\n\t{database.sequences:,} sequences; "
        f"{database.letters:,} total {unit}\n\n"
        f"Date: {date}\tLongest sequence: {database.longest:,} {unit}\n\n"
        f"BLASTDB Version: {store.members[0].blast_version or 5}\n\nVolumes:\n{volumes}"
    )


def parse_range(text: str) -> slice:
    ends = re.fullmatch(r"([0-9]{1,18})-([0-9]{0,18})", text)
    if not ends or int(ends[1]) < 1 or (ends[2] and int(ends[2]) < int(ends[1])):
        raise SettingError(f"`range` must look like 10-90 or 10-, count from 1 and not run backwards: {text!r}")
    return slice(int(ends[1]) - 1, int(ends[2]) if ends[2] else None)


def read_requests(path: Path) -> list[Request]:
    requests = []
    for number, line in enumerate(read_lines(path), 1):
        if words := decode_title(line).split():
            try:
                ranges = [parse_range(word) for word in words[1:] if word.lower() not in ("plus", "minus")]
            except SettingError:
                raise InputError(
                    f"{name_of(path)}, line {number}: expected a range such as 10-90, or a strand"
                ) from None
            requests.append(Request(words[0], ranges[-1] if ranges else None, "minus" in map(str.lower, words[1:])))
    return requests


def find(store: Store, names: list[str]) -> dict[str, list[int]]:
    """By Seq-id, or by the id that BLAST+ makes up from a sequence's number."""
    found = store.find_seqids(names)
    for name in names:
        if (ordinal := _ORDINAL.fullmatch(name)) and not found[name]:
            found[name] = [int(ordinal[1])] if int(ordinal[1]) < store.manifest.sequences else []
    return found


class EntryWriter:
    def __init__(self, store: Store, outfmt: str, width: int, has_ctrl_a: bool, taxonomy: Taxonomy) -> None:
        self._taxonomy = taxonomy
        self._store = store
        self._width = width
        self._separator = MERGED if has_ctrl_a else " >"
        self._fields = [field for field in re.findall(r"(?s)%(.?)", outfmt) if field != "%"]
        self._is_fasta = "f" in self._fields
        unknown = [
            field for field in self._fields if field not in {*_OF_DEFLINE, *_OF_TAXON, *_OF_LEAVES, *_OF_SEQUENCE}
        ]
        if not self._is_fasta and (unknown or not self._fields):
            raise SettingError(f"`outfmt` does not support %{unknown[0]}" if unknown else "`outfmt` has no field")
        escaped = outfmt.replace("{", "{{").replace("}", "}}")
        self._template = re.sub(r"(?s)%(.)", lambda field: "%" if field[1] == "%" else "{}", escaped) + "\n"
        self._shows_letters = self._is_fasta or "s" in self._fields
        self._shows_deflines = self._is_fasta or bool(self._fields - _OF_SEQUENCE.keys())

    def all(self, letters: slice | None, is_minus: bool) -> Iterator[str]:
        for numbers in self._store.in_batches(_BLOCK, _AT_ONCE):
            for entry in self._entries(numbers):
                yield self._text(entry, letters, is_minus)

    def some(
        self, requests: list[Request], found: dict[str, list[int]], most: int | None, is_target_only: bool
    ) -> Iterator[str]:
        """The first `most` records that each request found."""
        pairs = [(request, number) for request in requests for number in found[request.name][:most]]
        numbers = np.array([number for _, number in pairs], np.int64)
        for part in (slice(first, first + _AT_ONCE // 4) for first in range(0, len(pairs), _AT_ONCE // 4)):
            wanted = np.unique(numbers[part])
            entries = dict(zip(wanted.tolist(), self._entries(wanted), strict=True))
            for request, number in pairs[part]:
                entry = _targeted(entries[number], request.name) if is_target_only else entries[number]
                yield self._text(entry, request.letters, request.is_minus)

    def _entries(self, numbers: Array) -> Iterator[_Entry]:
        store = self._store
        spans = self._store.spans(numbers)
        lengths = spans[:, 1] - spans[:, 0] - 1
        is_held = (lengths <= _LONG) & self._shows_letters
        held = {}
        if is_held.any():
            codes, starts = store.read(spans[is_held])
            letters = store.alphabet.decode(codes)
            places = itertools.pairwise(starts.tolist())
            held = dict(zip(numbers[is_held].tolist(), (letters[low : high - 1] for low, high in places), strict=True))
        readers = (held[n].__getitem__ if n in held else functools.partial(self._read, n) for n in numbers.tolist())
        deflines = store.deflines(numbers) if self._shows_deflines else [[Defline((), "")]] * len(numbers)
        return map(_Entry, store.oids(numbers).tolist(), deflines, lengths.tolist(), readers)

    def _read(self, number: int, letters: slice) -> str:
        return self._store.alphabet.decode(self._store.part(number, letters))

    def _text(self, entry: _Entry, wanted: slice | None, is_minus: bool) -> str:
        """As in BLAST+, a range that starts past the end gives the whole sequence."""
        span = range(entry.length)[wanted] if wanted else range(0)
        letters = entry.read(wanted if wanted and span else slice(None)) if self._shows_letters else ""
        if is_minus := is_minus and self._store.alphabet is DNA:
            letters = letters.translate(_COMPLEMENTS)[::-1]
        if not self._is_fasta:
            return "".join(self._line(entry, defline, letters) for defline in entry.deflines)
        place = "" if not span else f":c{span.stop}-{span.start + 1}" if is_minus else f":{span.start + 1}-{span.stop}"
        lines = [letters[at : at + self._width] for at in range(0, len(letters), self._width)]
        return "\n".join([self._header(entry.deflines, place), *lines, ""])

    def _line(self, entry: _Entry, defline: Defline, letters: str) -> str:
        return self._template.format(*(self._value(field, entry, defline, letters) for field in self._fields))

    def _value(self, field: str, entry: _Entry, defline: Defline, letters: str) -> object:
        if field in _OF_DEFLINE:
            return _OF_DEFLINE[field](defline, entry.oid)
        if field in _OF_SEQUENCE:
            return _OF_SEQUENCE[field](entry, letters)
        taxids = _leaves(defline) if field in _OF_LEAVES else [defline.taxid]
        name = _OF_LEAVES.get(field) or _OF_TAXON[field]
        return ";".join(getattr(self._taxonomy.names(taxid), name, "") or "N/A" for taxid in taxids)

    def _header(self, deflines: list[Defline], place: str) -> str:
        first, *others = deflines
        if not first.ids:
            return f">{place}{' ' * bool(place)}{_title(first)}"
        # BLAST+ spells the later deflines in full after a local id, and the second one after an empty title.
        is_local = first.ids[0].kind == "lcl"
        count = len(others) if is_local else int(not first.title)
        title = first.title
        for each in others[:count]:
            title += f"{' ' * bool(title)}>{'|'.join(seqid.fasta for seqid in each.ids)} {each.title}"
        rest = (f"{each.best.bare} {each.title}" for each in others[count:])
        return self._separator.join([f">{(first.ids[0] if is_local else first.best).bare}{place} {title}", *rest])


def _targeted(entry: _Entry, name: str) -> _Entry:
    matching = (each for key in keys_for(name) for each in entry.deflines if any(key in one.keys for one in each.ids))
    return entry._replace(deflines=[next(matching, entry.deflines[0])])
