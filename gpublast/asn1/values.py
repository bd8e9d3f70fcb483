"""An ASN.1 value in Python: a list for braces, a pair for a name with a value, and bytes for octets.

So a SEQUENCE is a list of pairs, a SEQUENCE OF is a list of its items, and a CHOICE is one pair. A writer also
takes an iterator in place of a SEQUENCE OF, and then holds only one item at a time.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, AnyStr

DEEPEST = 100  # the levels of nesting that a reader follows
_VISIBLE = bytes(byte if ord(" ") <= byte <= ord("~") else ord("#") for byte in range(256))

# A reader can hand over the items of long lists as it goes, and not hold them. A taker is given an item, where that
# starts and where it ends. It returns the place to go on from, or None to leave the item in its list.
Taker = Callable[[Any, int, int], int | None]
Takers = Mapping[str, Taker]  # by the name that the list has in its parent


class AsnWord(str):
    """A name that stands for a value, such as TRUE."""

    __slots__ = ()


BLANK = AsnWord("\0")  # a writer leaves a mark in its place, so that the text around it can be used many times


class Reused:
    """A value that is written many times. Each writer keeps here what it made of it, by all else that decided that."""

    __slots__ = ("made", "value")

    def __init__(self, value: Any) -> None:
        self.value = value
        self.made: dict[object, Any] = {}


class NotationError(ValueError):
    """Its message names the line or the byte."""


def visible(text: str) -> str:
    """Replace each byte that a VisibleString cannot hold, as NCBI's programs do."""
    if text.isascii() and text.isprintable():
        return text
    return text.encode(errors="replace").translate(_VISIBLE).decode()


def interleaved(whole: AnyStr, mark: AnyStr, postponed: list[Iterator[AnyStr]]) -> Iterator[AnyStr]:
    """Yield what a writer made of a value, with the pieces of each of its iterators in the place of a mark."""
    parts = whole.split(mark) if postponed else [whole]
    yield parts[0]
    for pieces, following in zip(postponed, parts[1:], strict=True):
        yield from pieces
        yield following
