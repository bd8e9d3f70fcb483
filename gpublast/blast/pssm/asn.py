"""ASN.1 in value notation, which NCBI calls ASN.1 text: as much of it as needs no schema."""

import re
from collections.abc import Iterator
from typing import Any

_WIDTH = 78
_DEEPEST = 100
_TOKEN = re.compile(
    r"""(?:\s|--.*?(?:--|$))*+
    (?: \{\s*(?P<mantissa>-?\d{1,400})\s*,\s*10\s*,\s*(?P<exponent>-?\d{1,4})\s*\}
      | (?P<number>-?\d{1,18}(?!\d)) | (?P<word>[A-Za-z][\w-]*) | "(?P<text>(?:[^"]|"")*+)"
      | '(?P<hex>(?:\s*[\dA-Fa-f]\s*[\dA-Fa-f])*+)\s*'H | (?P<mark>[{},]|::=) | (?P<other>(?s:.)|\Z))""",
    re.VERBOSE | re.MULTILINE,
)


class AsnWord(str):
    """A name that stands for a value, such as TRUE."""

    __slots__ = ()


class NotationError(ValueError):
    """Its message names the line."""


def parse(text: str) -> tuple[str, Any]:
    """The type's name and its value: a list for braces, a pair for a name with a value, and bytes for octets.

    A list of three whole numbers with 10 in the middle is how a real is written, so it is read as one.
    """
    tokens = _TOKEN.finditer(text)
    name = next(tokens)
    sign = next(tokens, None)
    if not name["word"] or not sign or sign["mark"] != "::=":
        raise _unexpected(sign if sign and name["word"] else name)
    return name["word"], _value(next(tokens), tokens, 0)[0]


def _value(token: re.Match[str], tokens: Iterator[re.Match[str]], depth: int) -> tuple[Any, re.Match[str]]:
    """The value that starts with this token, and the token after it."""
    if token["exponent"]:
        return float(f"{token['mantissa']}e{token['exponent']}"), next(tokens)
    if token["number"]:
        return int(token["number"]), next(tokens)
    if token["text"] is not None:
        return token["text"].replace("\n", "").replace('""', '"'), next(tokens)
    if token["hex"] is not None:
        return bytes.fromhex("".join(token["hex"].split())), next(tokens)
    if depth > _DEEPEST or not (token["word"] or token["mark"] == "{"):
        raise _unexpected(token)
    following = next(tokens)
    if token["word"] and following["mark"] in (",", "}"):
        return AsnWord(token["word"]), following
    if token["word"]:
        value, following = _value(following, tokens, depth + 1)
        return (token["word"], value), following
    items: list[Any] = []
    while following["mark"] != "}":
        if items and following["mark"] != ",":
            raise _unexpected(following)
        item, following = _value(next(tokens) if items else following, tokens, depth + 1)
        items.append(item)
    return items, next(tokens)


def _unexpected(token: re.Match[str]) -> NotationError:
    line = token.string.count("\n", 0, token.end()) + 1
    found = token[token.lastgroup or 0]
    return NotationError(f"line {line}: " + (f"did not expect {found[:20]!r}" if found else "the file ends too soon"))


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
        return f"{start}{{\n" + ",\n".join(_spelled(inner, item, inner) for item in value) + f"\n{indent}}}"
    if isinstance(value, bytes):
        return _wrapped(f"{start}'", re.findall("..", value.hex().upper())) + "'H"
    return _wrapped(f'{start}"', [(c if " " <= c <= "~" else "#").replace('"', '""') for c in value]) + '"'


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
