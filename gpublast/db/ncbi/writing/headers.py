"""Encode deflines as NCBI's header files hold them. `blast_headers` reads them, and gives the layout.

Here BER is built as text with one character for each byte, because Python formats text faster than bytes.
"""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from gpublast.db.ncbi.blast_headers import KINDS, ORDINAL
from gpublast.seqio.deflines import Defline, own_taxids
from gpublast.seqio.seqids import ARCHIVES, SeqId, is_numeric

_END = "\0\0"
_SEQUENCE = "\x30\x80"
_FIELDS = [f"{chr(0xA0 + number)}\x80" for number in range(len(KINDS))]
_CHOICES = dict(zip(KINDS, _FIELDS, strict=True)) | {"tr": _FIELDS[KINDS.index("sp")]}
_ARCHIVES = frozenset(ARCHIVES)
_INVISIBLE = re.compile("[^ -~]")
_AFTER_IDS = re.compile("(?s)\0{4}\xa2\x80\2(?:\1.|\2..|\3...|\4....)\0\0")
_WORD = (1 << 32) - 1


class Headers(NamedTuple):
    """The headers of some records, as lists with an item for each.

    A record with no ids is known by its number in its volume. Its header is its front, that number and its back.
    """

    fronts: list[str]
    backs: list[str]
    ids: list[tuple[SeqId, ...]]  # of all its deflines
    taxids: list[tuple[int, ...]]  # in ascending order
    groups: list[int]  # of identical proteins; a record that is in none has 0 or less

    def part(self, first: int, stop: int) -> "Headers":
        return Headers._make(column[first:stop] for column in self)

    def encoded(self, first_oid: int) -> list[str]:
        """Return the whole headers, given the first one's number in its volume."""
        if not any(self.backs):
            return self.fronts
        records = enumerate(zip(self.fronts, self.backs, strict=True), first_oid)
        return [f"{front}{_integer(oid)}{back}" if back else front for oid, (front, back) in records]

    def stored_ids(self, first_oid: int) -> list[tuple[SeqId, ...]]:
        """Return the ids that `encoded` holds."""
        if all(self.ids):
            return self.ids
        return [ids or (SeqId("gnl", str(oid), ORDINAL),) for oid, ids in enumerate(self.ids, first_oid)]


def unparsed_headers(titles: list[str], taxid: int) -> Headers:
    """Return the headers of records that have no ids. Their titles are printable ASCII."""
    count = len(titles)
    fronts = [f"{_BEFORE_TITLE}{_string_head(len(title))}{title}{_BEFORE_ORDINAL}" for title in titles]
    return Headers(fronts, [_after_ordinal(taxid)] * count, [()] * count, [(taxid,)] * count, [0] * count)


def stored_headers(records: list[list[Defline]], originals: list[bytes]) -> Headers:
    """Take the deflines of a database's records, and the headers that it holds for them, which may be empty."""
    headers = Headers([], [], [], [], [])
    for deflines, original in zip(records, originals, strict=True):
        first = deflines[0]
        if first.ids:
            headers.fronts.append(_with_taxids(original, deflines) or _sequence(*map(_encode_stored, deflines)))
        else:
            headers.fronts.extend(unparsed_headers([_visible(first.title)], 0).fronts)
        headers.backs.append("" if first.ids else _after_ordinal(first.taxid))
        headers.ids.append(tuple(seqid for each in deflines for seqid in each.ids))
        headers.taxids.append(tuple(sorted(set().union(*map(own_taxids, deflines)))))
        headers.groups.append(first.group)
    return headers


def _with_taxids(original: bytes, deflines: list[Defline]) -> str | None:
    """A header holds more than a `Defline` does, such as a structure's date, so it is kept if it has just these."""
    first, *others = _AFTER_IDS.split(original.decode("latin-1"))
    if len(others) != len(deflines):
        return None
    return first + "".join(_after_ids(each.taxid) + rest for each, rest in zip(deflines, others, strict=True))


def _visible(text: str) -> str:
    """A header holds only printable ASCII. Each other byte becomes #, as in BLAST+."""
    if text.isascii() and text.isprintable():
        return text
    return _INVISIBLE.sub("#", text.encode(errors="surrogateescape").decode("latin-1"))


def encode_headers(records: Iterable[str]) -> list[str]:
    """Take each record's encoded deflines, end to end."""
    return [f"{_SEQUENCE}{deflines}{_END}" for deflines in records]


def encode_deflines(
    ids: list[tuple[SeqId, ...]], titles: list[str], taxids: list[int], are_tagged: list[bool]
) -> list[str]:
    """Ids are tagged if they were spelled with their kinds, which for UniProt tell whether an entry is reviewed."""
    seqids = [
        _seqid(each[0], is_tagged) if len(each) == 1 else "".join([_seqid(one, is_tagged) for one in each])
        for each, is_tagged in zip(ids, are_tagged, strict=True)
    ]
    columns = zip(map(_string_head, map(len, titles)), titles, seqids, map(_after_ids, taxids), strict=True)
    return [f"\x30\x80\xa0\x80{head}{title}\0\0\xa1\x80\x30\x80{each}{rest}\0\0" for head, title, each, rest in columns]


def _encode_stored(defline: Defline) -> str:
    """Encode a defline of a database, with all that it may hold."""
    ids = tuple(each._replace(accession=_visible(each.accession), name=_visible(each.name)) for each in defline.ids)
    (encoded,) = encode_deflines([ids], [_visible(defline.title)], [defline.taxid], [True])
    bits = [(defline.membership + 2**31 & _WORD) - 2**31] * bool(defline.membership)
    lists = bits, sorted(defline.leaf_taxids), [defline.group] * (defline.group != -1)
    more = (_field(3 + at, _sequence(*map(_integer, numbers))) for at, numbers in enumerate(lists) if numbers)
    return encoded.removesuffix(_END) + "".join(more) + _END


def _seqid(seqid: SeqId, is_tagged: bool) -> str:
    kind, accession, name, version = seqid
    if kind in _ARCHIVES:
        value = f"\xa1\x80{_string_head(len(accession))}{accession}\0\0" if accession else ""
        if name:
            value = f"\xa0\x80{_string_head(len(name))}{name}\0\0{value}"
        return f"{_CHOICES[kind]}\x30\x80{value}{_after_accession(kind, is_tagged, version)}"
    if kind == "lcl":
        value = _number_or_string(accession)
    elif kind == "gnl":
        value = _sequence(_field(0, _string(name)), _field(1, _number_or_string(accession)))
    elif kind == "pdb":
        chain = _field(1, _integer(ord(name))) if len(name) == 1 else ""
        value = _sequence(_field(0, _string(accession)), chain, _field(3, _string(name)) if name else "")
    elif kind == "pat":
        patent = _sequence(_field(0, _string(name)), _field(1, _field(0, _string(accession))))
        value = _sequence(_field(0, _integer(version)), _field(1, patent))
    elif kind == "gim":
        value = _sequence(_field(0, _integer(int(accession))))
    else:
        value = _integer(int(accession))
    return f"{_CHOICES[kind]}{value}\0\0"


@functools.lru_cache(maxsize=1 << 10)
def _after_accession(kind: str, is_tagged: bool, version: int) -> str:
    release = {"sp": "reviewed", "tr": "unreviewed"}.get(kind) if is_tagged else None
    fields = _field(2, _string(release)) if release else "", _field(3, _integer(version)) if version else ""
    return "".join(fields) + 2 * _END


@functools.lru_cache(maxsize=1 << 16)
def _after_ids(taxid: int) -> str:
    return 2 * _END + _field(2, _integer(taxid))


def _after_ordinal(taxid: int) -> str:
    return 4 * _END + _after_ids(taxid) + 2 * _END


def _number_or_string(text: str) -> str:
    if is_numeric(text):
        return _field(0, _integer(int(text)))
    return f"\xa1\x80{_string_head(len(text))}{text}\0\0"


def _field(number: int, value: str) -> str:
    return f"{_FIELDS[number]}{value}{_END}"


def _sequence(*values: str) -> str:
    return f"{_SEQUENCE}{''.join(values)}{_END}"


def _string(text: str) -> str:
    return _string_head(len(text)) + text


@functools.lru_cache(maxsize=1 << 12)
def _string_head(length: int) -> str:
    if length < 0x80:
        return f"\x1a{length:c}"
    size = (length.bit_length() + 7) // 8
    return f"\x1a{0x80 + size:c}{length.to_bytes(size).decode('latin-1')}"


def _integer(number: int) -> str:
    size = (number if number >= 0 else ~number).bit_length() // 8 + 1
    return (b"\2%c%b" % (size, number.to_bytes(size, signed=True))).decode("latin-1")


_BEFORE_TITLE = 2 * _SEQUENCE + _FIELDS[0]
_BEFORE_ORDINAL = "".join(
    [_END, _FIELDS[1], _SEQUENCE, _CHOICES["gnl"], _SEQUENCE, _field(0, _string(ORDINAL)), _FIELDS[1], _FIELDS[0]]
)
