"""ASN.1 in value notation, which NCBI calls ASN.1 text: as much of it as needs no schema."""

import re
from typing import Any

from gpublast.asn1.values import DEEPEST, AsnWord, NotationError, Takers, visible

_WIDTH = 78
_TOKEN = re.compile(
    r"""(?:\s|--.*?(?:--|$))*+
    (?: \{\s*(?P<mantissa>-?\d{1,400})\s*,\s*10\s*,\s*(?P<exponent>-?\d{1,4})\s*\}
      | (?P<number>-?\d{1,18}(?!\d)) | (?P<word>[A-Za-z][\w-]*) | "(?P<text>(?:[^"]|"")*+)"
      | '(?P<hex>(?:\s*[\dA-Fa-f]\s*[\dA-Fa-f])*+)\s*'H | (?P<mark>[{},]|::=) | (?P<other>(?s:.)|\Z))""",
    re.VERBOSE | re.MULTILINE,
)


class TextReader:
    """It reads the objects of a file in turn.

    A list of three whole numbers with 10 in the middle is how a real is written, so it is read as one.
    """

    def __init__(self, text: str, takers: Takers | None = None) -> None:
        self._text = text
        self._takers = takers or {}
        self._go_to(0)

    @property
    def is_done(self) -> bool:
        return self._token["other"] == ""

    @property
    def place(self) -> str:
        return _line_of(self._token)

    def read_any(self) -> tuple[str, Any]:
        """Return the next object's type and its value."""
        name = self._take()
        if not name["word"]:
            raise _unexpected(name)
        if (sign := self._take())["mark"] != "::=":
            raise _unexpected(sign)
        return name["word"], self._value("", 0)

    def read(self, kind: str) -> Any:
        if self._token["word"] not in (None, kind):
            raise NotationError(f"{self.place}: expected a {kind}, not {self._token['word'][:30]}")
        return self.read_any()[1]

    def _go_to(self, place: int) -> None:
        token = _TOKEN.match(self._text, place)
        assert token  # anything else matches as `other`
        self._token = token

    def _take(self) -> re.Match[str]:
        token = self._token
        self._go_to(token.end())
        return token

    def _value(self, name: str, depth: int) -> Any:
        token = self._take()
        kind = token.lastgroup
        if kind == "exponent":
            return float(f"{token['mantissa']}e{token['exponent']}")
        if kind == "number":
            return int(token[kind])
        if kind == "text":
            return token[kind].replace("\n", "").replace('""', '"')
        if kind == "hex":
            return bytes.fromhex("".join(token[kind].split()))
        if depth > DEEPEST or not (kind == "word" or token["mark"] == "{"):
            raise _unexpected(token)
        if kind != "word":
            return self._items(name, depth)
        if self._token["mark"] in (",", "}"):
            return AsnWord(token[kind])
        return token[kind], self._value(token[kind], depth + 1)

    def _items(self, name: str, depth: int) -> list[Any]:
        taker = self._takers.get(name)
        items = []
        is_first = True
        while self._token["mark"] != "}":
            if not is_first and (comma := self._take())["mark"] != ",":
                raise _unexpected(comma)
            is_first = False
            start = self._token.start()
            item = self._value("", depth + 1)
            if taker and (resumed := taker(item, start, self._token.start())) is not None:
                self._go_to(resumed)
            else:
                items.append(item)
        self._take()
        return items


def parse(text: str) -> tuple[str, Any]:
    """Return the type and the value of a text's first object."""
    return TextReader(text).read_any()


def _line_of(token: re.Match[str]) -> str:
    breaks = token.string.count("\n", 0, token.end())
    return f"line {breaks + 1}"


def _unexpected(token: re.Match[str]) -> NotationError:
    found = token[token.lastgroup or 0]
    cause = f"did not expect {found[:20]!r}" if found else "the file ends too soon"
    return NotationError(f"{_line_of(token)}: {cause}")


def spell(name: str, value: Any) -> str:
    """The reverse of `parse`, laid out as NCBI's programs do it."""
    return _spelled(f"{name} ::= ", value, "") + "\n"


def _spelled(start: str, value: Any, indent: str) -> str:
    """`start` is the line so far."""
    if isinstance(value, float):
        digits, exponent = f"{value:.14e}".split("e")
        whole, fraction = digits.rstrip("0").split(".")
        return f"{start}{{ {whole}{fraction}, 10, {int(exponent) - len(fraction)} }}"
    if isinstance(value, int | AsnWord):
        return f"{start}{value}"
    if isinstance(value, tuple):
        return _spelled(f"{start}{value[0]} ", value[1], indent)
    if isinstance(value, list):
        inner = indent + "  "
        items = ",".join(["\n" + _spelled(inner, item, inner) for item in value])
        return f"{start}{{{items}\n{indent}}}"
    if isinstance(value, bytes):
        return _wrapped(f"{start}'", re.findall("..", value.hex().upper())) + "'H"
    return _wrapped(f'{start}"', [letter.replace('"', '""') for letter in visible(value)]) + '"'


def _wrapped(start: str, pieces: list[str]) -> str:
    """A line break within a string means nothing. It goes before a space if the line has one."""
    lines = [start]
    for piece in pieces:
        if len(line := lines[-1]) > _WIDTH:
            space = line.rfind(" ", len(start) if len(lines) == 1 else 1)
            cut = space if space > 0 else len(line[:_WIDTH].rstrip('"')) or len(line)  # never within a doubled quote
            lines[-1:] = line[:cut], line[cut:]
        lines[-1] += piece
    return "\n".join(lines)
