"""An ASN.1 value in Python: a list for braces, a pair for a name with a value, and bytes for octets.

So a SEQUENCE is a list of pairs, a SEQUENCE OF is a list of its items, and a CHOICE is one pair. A writer also
takes an iterator in place of a SEQUENCE OF, and then holds only one item at a time.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, AnyStr

DEEPEST = 100  # the levels of nesting that a reader follows
_REMEMBERED = 1 << 11  # of each slot's values
_STAND_IN = 1_234_567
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


class Slot:
    """The place in a form for the value that has this number in a row. That value holds no iterator."""

    def __init__(self, number: int) -> None:
        self.number = number

    def speller(self, spell: Callable[[Any], Any], integer: Callable[[int], Any]) -> Callable[[Any], Any]:
        """Take how a writer spells any value here, and how it spells an integer. Return the fastest way."""
        return spell


class Recurring(Slot):
    """Its values are hashable, and few of them differ."""

    def speller(self, spell: Callable[[Any], Any], integer: Callable[[int], Any]) -> Callable[[Any], Any]:
        return functools.lru_cache(_REMEMBERED)(spell)


class Integers(Slot):
    """Its values are lists of one or more integers."""

    def speller(self, spell: Callable[[Any], Any], integer: Callable[[int], Any]) -> Callable[[Any], Any]:
        head, between, tail = spell([_STAND_IN, _STAND_IN]).split(integer(_STAND_IN))
        return lambda numbers: head + between.join(map(integer, numbers)) + tail


class Form:
    """What many values share, with two or more slots for the rest. Each writer goes through it only once."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.made: dict[object, Any] = {}

    def prepare(self, key: object, mark: AnyStr, spell: Callable[[Any, list[Any]], AnyStr]) -> Any:
        """Return what spells a row. `spell` leaves a mark for each slot, and lists the slot's number and speller."""
        slots: list[tuple[int, Callable[[Any], AnyStr]]] = []
        percent, blank = ("%", "%s") if isinstance(mark, str) else (b"%", b"%b")
        template = spell(self.value, slots).replace(percent, 2 * percent).replace(mark, blank)
        numbers, spellers = zip(*slots, strict=True)
        pick = operator.itemgetter(*numbers)
        self.made[key] = lambda row: template % tuple(map(operator.call, spellers, pick(row)))
        return self.made[key]


class Filled:
    """A form, with a row of values for its slots."""

    __slots__ = ("form", "row")

    def __init__(self, form: Form, row: Sequence[Any]) -> None:
        self.form = form
        self.row = row


class NotationError(ValueError):
    """Its message names the line or the byte."""


def visible(text: str) -> str:
    """Replace each byte that a VisibleString cannot hold, as NCBI's programs do."""
    if text.isascii() and text.isprintable():
        return text
    return text.encode(errors="replace").translate(_VISIBLE).decode()


def interleaved(whole: AnyStr, mark: AnyStr, postponed: list[Iterator[AnyStr]]) -> Iterator[AnyStr]:
    """Return what a writer made of a value, with the pieces of each of its iterators in the place of a mark."""
    if not postponed:
        return iter([whole])
    first, *parts = whole.split(mark)
    pieces: list[Iterable[Any]] = [[first]]
    for its_pieces, following in zip(postponed, parts, strict=True):
        pieces += its_pieces, [following]
    return itertools.chain(*pieces)
