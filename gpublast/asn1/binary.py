"""Binary ASN.1 in the basic encoding rules. As NCBI writes it, all that holds other values ends with 00 00."""

import functools
from collections.abc import Container, Iterator
from typing import Any

from gpublast.asn1.reals import as_decimal
from gpublast.asn1.schema import (
    BOOLEAN,
    INTEGER,
    NULL,
    OCTETS,
    REAL,
    STORED_STRING,
    STRING,
    TYPES,
    UNUSED,
    ListOf,
    Members,
    Named,
)
from gpublast.asn1.values import (
    BLANK,
    DEEPEST,
    AsnWord,
    Filled,
    Form,
    NotationError,
    Reused,
    Slot,
    Takers,
    interleaved,
    visible,
)

MARK = b"\xff" * 16  # stands for BLANK; no number or visible string has these bytes
_POSTPONED = b"\xfe" * 16
_DECIMAL = b"\0"  # a real's first byte
_TAGS = {BOOLEAN: 1, INTEGER: 2, OCTETS: 4, NULL: 5, REAL: 9, STRING: 0x1A, STORED_STRING: 0x41}
_ENUMERATED = 0x0A
SEQUENCE = 0x30
SET = 0x31
MEMBER = 0xA0
_OPEN = 0x80  # the size of what ends with two zero bytes
_END = b"\0\0"
_LONGEST_INTEGER = 8


class BinaryReader:
    """It reads the objects of a file in turn. `tables` are as for `TextReader`."""

    def __init__(self, data: bytes, takers: Takers | None = None, tables: Container[str] = ()) -> None:
        self._tables = tables
        self._data = data
        self._takers = takers or {}
        self._at = 0

    @property
    def is_done(self) -> bool:
        return self._at >= len(self._data)

    @property
    def place(self) -> str:
        return f"byte {self._at:,}"

    def read(self, kind: str) -> Any:
        try:
            return self._value(kind, "", 0)
        except IndexError:
            raise NotationError(f"byte {len(self._data):,}: the file ends too soon") from None

    def _value(self, kind: str, name: str, depth: int) -> Any:
        declared = TYPES.get(kind)
        if declared is None and kind != UNUSED:
            return self._primitive(kind, _TAGS[kind])
        if depth > DEEPEST:
            raise NotationError(f"{self.place}: values are nested over {DEEPEST} deep")
        if declared is None:
            self._skip(depth)
            return AsnWord(NULL)
        if isinstance(declared, Members):
            if declared.is_choice:
                return self._member(kind, declared, depth)
            end = self._open(kind, SEQUENCE)
            members = []
            while not self._closes(end):
                members.append(self._member(kind, declared, depth))
            return members
        if isinstance(declared, ListOf):
            return self._items(kind, declared, name, depth)
        if isinstance(declared, Named):
            number = self._primitive(INTEGER, _ENUMERATED if declared.is_enumerated else _TAGS[INTEGER])
            return next((AsnWord(word) for word, each in declared.numbers.items() if each == number), number)
        return self._value(declared, name, depth)

    def _member(self, kind: str, declared: Members, depth: int) -> tuple[str, Any]:
        place = self._data[self._at] - MEMBER
        if not 0 <= place < len(declared.names):
            raise self._unexpected(kind)
        end = self._open(kind, MEMBER + place)
        name = declared.names[place]
        value = self._value(declared.types[place], name, depth + 1)
        if not self._closes(end):
            raise self._unexpected(kind)
        return name, value

    def _items(self, kind: str, declared: ListOf, name: str, depth: int) -> Any:
        taker = self._takers.get(name)
        end = self._open(kind, SET if declared.is_set else SEQUENCE)
        if name in self._tables and end is None and (table := self._table(declared.item)) is not None:
            return table
        items = []
        while not self._closes(end):
            start = self._at
            item = self._value(declared.item, "", depth + 1)
            if taker and (resumed := taker(item, start, self._at)) is not None:
                self._at = resumed
            else:
                items.append(item)
        return items

    def _table(self, kind: str) -> Any:
        from gpublast.kernels.cpu.util.number_lists import read_numbers

        if kind not in (INTEGER, REAL) or self._data[self._at] != _TAGS[kind]:
            return None
        numbers, self._at = read_numbers(self._data, self._at, len(self._data), is_binary=True) or (None, self._at)
        return numbers

    def _skip(self, depth: int) -> None:
        if (end := self._open(UNUSED, self._data[self._at])) is not None:
            self._at = end
        while not self._closes(end):
            self._value(UNUSED, "", depth + 1)

    def _primitive(self, kind: str, tag: int) -> Any:
        end = self._open(kind, tag)
        if end is None or (kind == INTEGER and not 0 < end - self._at <= _LONGEST_INTEGER):
            raise self._unexpected(kind)
        content = self._data[self._at : end]
        self._at = end
        if kind == INTEGER:
            return int.from_bytes(content, signed=True)
        if kind == BOOLEAN:
            return AsnWord("TRUE" if any(content) else "FALSE")
        if kind == OCTETS:
            return content
        if kind == REAL:
            try:
                return float(content[1:]) if content else 0.0
            except ValueError:
                raise NotationError(f"{self.place}: a real is not in decimal digits") from None
        return AsnWord(NULL) if kind == NULL else content.decode("latin-1")

    def _open(self, kind: str, tag: int) -> int | None:
        """Pass a tag and a size. Return where the content ends, or None if two zero bytes will say so."""
        data = self._data
        at = self._at + 2
        size = data[at - 1]
        if data[at - 2] != tag:
            raise self._unexpected(kind)
        if size == _OPEN:
            self._at = at
            return None
        if size > _OPEN:
            digits = size - _OPEN
            size = int.from_bytes(data[at : at + digits])
            at += digits
        if at + size > len(data):
            raise IndexError
        self._at = at
        return at + size

    def _closes(self, end: int | None) -> bool:
        if end is not None:
            return self._at == end
        if not self._data.startswith(_END, self._at):
            return False
        self._at += len(_END)
        return True

    def _unexpected(self, kind: str) -> NotationError:
        return NotationError(f"{self.place}: this is no part of a {kind}")


def encode(kind: str, value: Any) -> bytes:
    return b"".join(encode_in_pieces(kind, value))


def encode_in_pieces(kind: str, value: Any) -> Iterator[bytes]:
    postponed: list[Iterator[bytes]] = []
    return interleaved(_encoded(kind, value, postponed), _POSTPONED, postponed)


def _encoded(kind: str, value: Any, postponed: list[Iterator[bytes]]) -> bytes:
    if value is BLANK:
        return MARK
    if type(value) is Filled:
        filled: bytes = (value.form.made.get(MARK) or _prepared(kind, value.form))(value.row)
        return filled
    if type(value) is Reused:
        made: bytes = value.made.get(MARK) or value.made.setdefault(MARK, _encoded(kind, value.value, []))
        return made
    if isinstance(value, Slot):
        postponed.append(_speller(kind, value))
        return _POSTPONED
    if kind == INTEGER:
        return encode_integer(value)
    declared = TYPES.get(kind)
    if isinstance(declared, Members):
        if declared.is_choice:
            return _encoded_member(declared, value, postponed)
        return _holding(SEQUENCE, b"".join([_encoded_member(declared, member, postponed) for member in value]))
    if isinstance(declared, ListOf):
        tag = SET if declared.is_set else SEQUENCE
        if isinstance(value, list) and declared.item == INTEGER:
            return _holding(tag, b"".join(map(encode_integer, value)))
        if isinstance(value, list):
            return _holding(tag, b"".join([_encoded(declared.item, item, postponed) for item in value]))
        postponed.append(piece for item in value for piece in encode_in_pieces(declared.item, item))
        return _holding(tag, _POSTPONED)
    if isinstance(declared, Named):
        number = encode_integer(declared.numbers.get(value, value))
        return bytes([_ENUMERATED]) + number[1:] if declared.is_enumerated else number
    if declared:
        return _encoded(declared, value, postponed)
    if kind == OCTETS:
        return _sized(_TAGS[kind], value)
    if kind in (STRING, STORED_STRING):
        return _sized(_TAGS[kind], visible(value).encode())
    if kind == REAL:
        return _sized(_TAGS[kind], _DECIMAL + as_decimal(value).encode())
    return _sized(_TAGS[kind], b"" if kind == NULL else bytes([value == "TRUE"]))


def _prepared(kind: str, form: Form) -> Any:
    return form.prepare(MARK, _POSTPONED, functools.partial(_encoded, kind))


def _speller(kind: str, slot: Slot) -> Any:
    return slot.number, slot.speller(lambda value: _encoded(kind, value, []), encode_integer)


@functools.lru_cache(1 << 12)
def encode_integer(number: int) -> bytes:
    size = (number + (number < 0)).bit_length() // 8 + 1
    return b"\x02%c%b" % (size, number.to_bytes(size, signed=True))


def _encoded_member(declared: Members, member: tuple[str, Any], postponed: list[Iterator[bytes]]) -> bytes:
    place = declared.names.index(member[0])
    return _holding(MEMBER + place, _encoded(declared.types[place], member[1], postponed))


def _holding(tag: int, content: bytes) -> bytes:
    return b"%c\x80%b\0\0" % (tag, content)


def _sized(tag: int, content: bytes) -> bytes:
    if len(content) < _OPEN:
        return bytes([tag, len(content)]) + content
    size = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([tag, _OPEN + len(size)]) + size + content
