"""ASN.1 in value notation, which NCBI calls ASN.1 text: as much of it as needs no schema."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import Any

from gpublast.asn1.reals import rounded
from gpublast.asn1.schema import INTEGER, TYPES, ListOf, Members
from gpublast.asn1.values import (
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

MOST_VALUES = 1 << 25  # in what is read whole
LONGEST_TOKEN = 1 << 30  # characters, with the spaces and comments before it
_LOOKAHEAD = 1 << 10  # a token that ends nearer than this to the end of the text at hand may have been cut
_WIDTH = 78
_POSTPONED = "\1"
_HEX_LINE = re.compile(f".{{1,{_WIDTH}}}")
_SEPARATOR = ",\n"
_TOKEN = re.compile(
    r"""\s*+(?:--.*?(?:--|$)\s*+)*+
    (?: (?P<word>[A-Za-z][\w-]*+)
      | (?P<real>\{\s*+(?P<mantissa>-?\d{1,400})\s*+,\s*+10\s*+,\s*+(?P<exponent>-?\d{1,4})\s*+\})
      | (?P<mark>[{},]|::=) | (?P<number>-?\d{1,18}(?!\d))
      | "(?P<text>[^"]*+(?:""[^"]*+)*+)" | '(?P<hex>[\s\dA-Fa-f]*+)'H
      | (?P<other>'[\s\dA-Fa-f]*+|(?s:".*|.)|\Z))""",
    re.VERBOSE | re.MULTILINE | re.ASCII,
)
# What follows the brace of a list of only numbers, or of only words.
_PLAIN_LIST = re.compile(
    r"""(?: (?P<numbers>\s*+-?\d{1,18}+(?:,\s*+-?\d{1,18}+)*+)
          | (?P<words>\s*+[a-z]++(?:,\s*+[a-z]++)*+) )\s*+\}""",
    re.VERBOSE | re.ASCII,
)
_LISTS_OF_INTEGERS = {
    name
    for declared in TYPES.values()
    if isinstance(declared, Members)
    for name, kind in zip(declared.names, declared.types, strict=True)
    if TYPES.get(kind) == ListOf(INTEGER)
} | {"integer-list"}  # of an archive, which is only ever text


class Spelled:
    """It stands for a list whose items have been through `spell_items` already."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self.pieces = pieces


class TextReader:
    """It reads the objects of a file in turn: each one whole, or step by step so that little is held at a time.

    The text may come in pieces of any size. Takers are told places in it, so they need it whole.
    A list of three whole numbers with 10 in the middle is how a real is written. So it is read as one, unless the
    schema has a list of integers by its name. The members that `tables` names are long lists of numbers, which come
    as arrays if they are laid out as usual.
    """

    def __init__(self, text: str | Iterable[str], takers: Takers | None = None, tables: Container[str] = ()) -> None:
        self._text = text if isinstance(text, str) else ""
        self._pieces = None if isinstance(text, str) else iter(text)
        self._takers = takers or {}
        self._tables = tables
        self._encoded = b""  # the text at hand with a byte for each character, once a table needs it
        self._dropped_lines = 0
        self._allowed = MOST_VALUES  # these two are of the value that is being read whole
        self._left = MOST_VALUES
        self._go_to(0)

    @property
    def is_done(self) -> bool:
        return self._token["other"] == ""

    @property
    def place(self) -> str:
        start = self._token.start(self._token.lastgroup or 0)
        line = self._dropped_lines + self._text.count("\n", 0, start) + 1
        return f"line {line}"

    def read_any(self) -> tuple[str, Any]:
        """Return the next object's type and its value."""
        return self.begin(), self.value()

    def read(self, kind: str) -> Any:
        if self._token["word"] not in (None, kind):
            raise NotationError(f"{self.place}: expected a {kind}, not {self._token['word'][:30]}")
        return self.read_any()[1]

    def begin(self) -> str:
        """Pass the start of an object, and return its type."""
        kind = self.choice()
        self._pass("::=")
        return kind

    def choice(self) -> str:
        """Pass the name of a CHOICE's alternative, or of a member, and return it."""
        name: str | None = self._token["word"]
        if name is None:
            raise self._unexpected()
        self._go_to(self._token.end())
        return name

    def items(self) -> Iterator[None]:
        """Stop before each item of a SEQUENCE OF, which the caller must then read or skip."""
        self._pass("{")
        if self._token["mark"] != "}":
            yield
            while self._token["mark"] == ",":
                self._go_to(self._token.end())
                yield
        self._pass("}")

    def members(self) -> Iterator[str]:
        """Yield the name of each member of a SEQUENCE, whose value the caller must then read or skip."""
        return (self.choice() for _ in self.items())

    def value(self, most: int = MOST_VALUES) -> Any:
        """Return the next value, whose lists may have at most so many items in all."""
        self._allowed = self._left = most
        return self._value("", 0)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Pass the next value if the pattern matches it. Only the text at hand is tried, so it may miss."""
        found = pattern.match(self._text, self._token.start(self._token.lastgroup or 0))
        if found:
            self._go_to(found.end())
        return found

    def skip(self) -> None:
        """Pass the next value, and hold none of it."""
        self._skip(0)

    def _skip(self, depth: int) -> None:
        if depth > DEEPEST:
            raise self._too_deep()
        if self._token["mark"] == "{":
            for _ in self.items():
                self._skip(depth + 1)
        elif self._token["word"]:
            self.choice()
            if self._token["mark"] not in (",", "}"):
                self._skip(depth + 1)
        else:
            self._value("", depth)

    def _go_to(self, place: int) -> None:
        token = _TOKEN.match(self._text, place)
        assert token  # anything else matches as `other`
        self._token = token
        while self._pieces and self._token.end() + _LOOKAHEAD > len(self._text):
            self._read_on(self._pieces)

    def _read_on(self, pieces: Iterator[str]) -> None:
        """Drop the text before the token, and at least double the rest."""
        start = self._token.start()
        held = [self._text[start:]]
        if self._token.end() - start > LONGEST_TOKEN:
            raise NotationError(f"{self.place}: a value is past the limit of {LONGEST_TOKEN:,} characters")
        wanted = len(held[0]) + _LOOKAHEAD
        for piece in pieces:
            held.append(piece)
            wanted -= len(piece)
            if wanted < 0:
                break
        else:
            self._pieces = None
        self._dropped_lines += self._text.count("\n", 0, start)
        self._text = "".join(held)
        self._encoded = b""
        token = _TOKEN.match(self._text)
        assert token
        self._token = token

    def _pass(self, mark: str) -> None:
        if self._token["mark"] != mark:
            raise self._unexpected()
        self._go_to(self._token.end())

    def _value(self, name: str, depth: int) -> Any:
        token = self._token
        kind = token.lastgroup
        value: Any
        if depth > DEEPEST:
            raise self._too_deep()
        if kind == "word":
            self._go_to(token.end())
            if self._token["mark"] in (",", "}"):
                return AsnWord(token[kind])
            return token[kind], self._value(token[kind], depth + 1)
        if kind == "number":
            value = int(token[kind])
        elif kind == "text":
            value = token[kind].replace("\n", "").replace("\r", "").replace('""', '"')
        elif kind == "real" and name in _LISTS_OF_INTEGERS:
            value = [int(token["mantissa"]), 10, int(token["exponent"])]
        elif kind == "real":
            value = float(f"{token['mantissa']}e{token['exponent']}")
        elif kind == "hex" and len(digits := "".join(token[kind].split())) % 2 == 0:
            value = bytes.fromhex(digits)
        elif name in self._tables and token["mark"] == "{":
            return self._table(name, depth)
        else:
            return self._list(name, depth)
        self._go_to(token.end())
        return value

    def _table(self, name: str, depth: int) -> Any:
        from gpublast.kernels.cpu.util.number_lists import read_numbers

        self._encoded = self._encoded or self._text.encode("ascii", "replace") + b"\0"
        if not (found := read_numbers(self._encoded, self._token.end(), self._left)):
            return self._list(name, depth)
        numbers, end = found
        self._count(len(numbers))
        self._go_to(end)
        return numbers

    def _list(self, name: str, depth: int) -> list[Any]:
        taker = self._takers.get(name)
        items: list[Any] = []
        if not taker and self._token["mark"] == "{" and (plain := _PLAIN_LIST.match(self._text, self._token.end())):
            listed = plain["numbers"] or plain["words"]
            self._count(listed.count(",") + 1)
            self._go_to(plain.end())
            return list(map(int if plain["numbers"] else AsnWord, listed.replace(",", " ").split()))
        for _ in self.items():
            start = self._token.start()
            left = self._left
            item = self._value("", depth + 1)
            if taker and (resumed := taker(item, start, self._token.start())) is not None:
                self._go_to(resumed)
                self._left = left
            else:
                self._count(1)
                items.append(item)
        return items

    def _count(self, items: int) -> None:
        self._left -= items
        if self._left < 0:
            raise NotationError(f"{self.place}: a value is past the limit of {self._allowed:,} items")

    def _too_deep(self) -> NotationError:
        return NotationError(f"{self.place}: values are nested over {DEEPEST} deep")

    def _unexpected(self) -> NotationError:
        found = self._token[self._token.lastgroup or 0][:20].partition("\n")[0]
        is_cut = self._token["other"] is not None and self._token.end() == len(self._text) and found[:1] in "'\""
        return NotationError(f"{self.place}: " + ("the file ends too soon" if is_cut else f"did not expect {found!r}"))


def pattern(text: str) -> re.Pattern[str]:
    """Compile a pattern for `TextReader.take`. A space may also be a new line's start, and << and >> are braces."""
    return re.compile(text.replace("<< ", r"\{ ").replace(" >>", r" \}").replace(" ", r"\s *+"), re.ASCII)


def parse(text: str) -> tuple[str, Any]:
    """Return the type and the value of a text's first object."""
    return TextReader(text).read_any()


def spell(name: str, value: Any) -> str:
    """The reverse of `parse`, laid out as NCBI's programs do it."""
    return "".join(spell_in_pieces(name, value))


def spell_in_pieces(name: str, value: Any) -> Iterator[str]:
    postponed: list[Iterator[str]] = []
    return interleaved(_spelled(f"{name} ::= ", value, "", postponed) + "\n", _POSTPONED, postponed)


def spell_items(items: Iterable[Any], depth: int, before: str = "\n") -> Iterator[str]:
    """Spell items as they stand within so many braces, with commas between them and `before` in front of the first."""
    return _items_in_pieces(items, "  " * depth, before)


def _spelled(start: str, value: Any, indent: str, postponed: list[Iterator[str]]) -> str:
    """`start` is the line so far."""
    while isinstance(value, tuple):
        start = f"{start}{value[0]} "
        value = value[1]
    if type(value) is Filled:
        filled: str = (value.form.made.get(start) or _prepared(start, value.form, indent))(value.row)
        return filled
    if type(value) is Reused:
        made: str = value.made.get(start) or value.made.setdefault(start, _spelled(start, value.value, indent, []))
        return made
    if isinstance(value, str):
        return start + value if type(value) is AsnWord else _quoted(start, value)
    if isinstance(value, list):
        return _braced(start, value, indent, postponed)
    if isinstance(value, int):
        return f"{start}{value}"
    if isinstance(value, float):
        digits, power = rounded(value)
        return f"{start}{{ {digits}, 10, {power} }}"
    if isinstance(value, bytes):
        return _in_hex(start, value)
    if isinstance(value, Slot):
        postponed.append(_speller(start, value, indent))
        return _POSTPONED
    postponed.append(value.pieces if isinstance(value, Spelled) else _items_in_pieces(value, indent + "  "))
    return f"{start}{{{_POSTPONED}\n{indent}}}"


def _braced(start: str, value: list[Any], indent: str, postponed: list[Any]) -> str:
    inner = indent + "  "
    items = [f"{inner}{item}" if type(item) is int else _spelled(inner, item, inner, postponed) for item in value]
    return f"{start}{{\n{_SEPARATOR.join(items)}\n{indent}}}" if items else f"{start}{{\n{indent}}}"


def _prepared(start: str, form: Form, indent: str) -> Any:
    return form.prepare(start, _POSTPONED, lambda value, slots: _spelled(start, value, indent, slots))


def _speller(start: str, slot: Slot, indent: str) -> Any:
    return slot.number, slot.speller(lambda value: _spelled(start, value, indent, []), str)


def _items_in_pieces(items: Iterable[Any], indent: str, before: str = "\n") -> Iterator[str]:
    postponed: list[Iterator[str]] = []
    for item in items:
        whole = before + _spelled(indent, item, indent, postponed)
        before = _SEPARATOR
        if postponed:
            yield from interleaved(whole, _POSTPONED, postponed)
            postponed.clear()
        else:
            yield whole


def _in_hex(start: str, octets: bytes) -> str:
    digits = octets.hex().upper()
    first = max(0, _WIDTH - len(start)) // 2 * 2
    lines = [f"{start}'{digits[:first]}", *_HEX_LINE.findall(digits, first)]
    return "\n".join(lines) + ("'H" if len(lines[-1]) < _WIDTH else "\n'H")


def _quoted(start: str, text: str) -> str:
    """A line break within a string means nothing."""
    text = visible(text)
    if len(start) + len(text) < _WIDTH and '"' not in text:
        return f'{start}"{text}"'
    lines = [f'{start}"']
    at = 0
    while at < len(text):
        if len(line := lines[-1]) > _WIDTH:
            cut = _break_in(line)
            lines[-1:] = line[:cut], line[cut:]
        piece = text[at : at + max(_WIDTH + 1 - len(lines[-1]), 1)].partition('"')[0] or '"'
        lines[-1] += piece.replace('"', '""')
        at += len(piece)
    return "\n".join(lines) + '"'


def _break_in(line: str) -> int:
    """Break before the last space or apostrophe that no quote follows. Never break just after a quote."""
    quote = line.rfind('"')
    space = max(line.rfind(mark, quote + 1, _WIDTH + 1) for mark in " '")
    return space if space > 0 else len(line[: max(quote, _WIDTH)].rstrip('"')) or len(line)
