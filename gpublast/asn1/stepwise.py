"""Walk through a stream of ASN.1, in text or binary, by the schema. Only what is asked for is held."""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from gpublast.asn1.binary import MEMBER, SEQUENCE, SET, BinaryReader
from gpublast.asn1.schema import INTEGER, OCTETS, TYPES, UNUSED, ListOf, Members, Named
from gpublast.asn1.text import LONGEST_TOKEN, TextReader
from gpublast.asn1.values import AsnWord, NotationError

MOST_ITEMS = 1 << 20  # in the lists of a value that is read whole
_BRACED = r"(?!)"
for _ in range(24):  # deeper braces, and comments, are passed a step at a time
    _BRACED = rf"""\{{(?:[^{{}}"-]++|"[^"]*+"|-(?!-)|{_BRACED})*+\}}"""
_SKIPPED = re.compile(_BRACED)
_Read = TypeVar("_Read")


class TextSteps(TextReader):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        super().__init__(block.decode("latin-1") for block in blocks)

    def parts(self, kind: str) -> Iterator[tuple[str, str]]:
        """Yield the name and type of each member or item, which the caller must then read or walk through."""
        declared = TYPES[kind]
        if isinstance(declared, ListOf):
            yield from (("", declared.item) for _ in self.items())
            return
        assert isinstance(declared, Members)
        for name in [self.choice()] if declared.is_choice else self.members():
            if name not in declared.names:
                raise NotationError(f"{self.place}: {name[:30]} is no part of a {kind}")
            yield name, declared.types[declared.names.index(name)]

    def whole(self, kind: str) -> Any:
        """Return the next value, which is known to be of this type. One that is Unused is only passed."""
        self._room = MOST_ITEMS
        return self._typed(kind)

    def _typed(self, kind: str) -> Any:
        declared = TYPES.get(kind)
        if isinstance(declared, str):
            return self._typed(declared)
        if isinstance(declared, Members | ListOf):
            parts = []
            for name, part in self.parts(kind):
                self._room -= 1
                if self._room < 0:
                    raise NotationError(f"{self.place}: a value is past the limit of {MOST_ITEMS:,} items")
                parts.append((name, self._typed(part)) if name else self._typed(part))
            return parts[0] if isinstance(declared, Members) and declared.is_choice else parts
        if kind == UNUSED:
            return self.skip()
        value = self.value(most=0)
        if isinstance(declared, Named) and type(value) in (int, AsnWord):
            return next((word for word, number in declared.numbers.items() if number == value), value)
        if declared or type(value) is not {INTEGER: int, OCTETS: bytes}.get(kind, str):
            raise NotationError(f"{self.place}: expected a value of the type {kind}")
        return value

    def _skip(self, depth: int) -> None:
        if not self.take(_SKIPPED):
            super()._skip(depth)


class BinarySteps(BinaryReader):
    """It has the methods of `TextSteps`."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        super().__init__(b"")
        self._blocks = blocks
        self._dropped = 0
        self._room = MOST_ITEMS

    @property
    def is_done(self) -> bool:
        return self._at >= len(self._data) and not self._read_on()

    @property
    def place(self) -> str:
        return f"byte {self._dropped + self._at:,}"

    @property
    def is_at_sequence(self) -> bool:
        return self._step(self._tag) == SEQUENCE

    def parts(self, kind: str) -> Iterator[tuple[str, str]]:
        declared = TYPES[kind]
        assert isinstance(declared, Members | ListOf)
        if isinstance(declared, Members) and declared.is_choice:
            yield from self._one_member(kind, declared)
            return
        end = self._enter(kind, SET if isinstance(declared, ListOf) and declared.is_set else SEQUENCE)
        while not self._leaves(end):
            yield from [("", declared.item)] if isinstance(declared, ListOf) else self._one_member(kind, declared)

    def whole(self, kind: str) -> Any:
        return self._step(self._value, kind, "", 0)

    def _one_member(self, kind: str, declared: Members) -> Iterator[tuple[str, str]]:
        place = self._step(self._tag) - MEMBER
        if not 0 <= place < len(declared.names):
            raise self._unexpected(kind)
        end = self._enter(kind, MEMBER + place)
        yield declared.names[place], declared.types[place]
        if not self._leaves(end):
            raise self._unexpected(kind)

    def _tag(self) -> int:
        return self._data[self._at]

    def _enter(self, kind: str, tag: int) -> int | None:
        end = self._step(self._open, kind, tag)
        return None if end is None else self._dropped + end

    def _leaves(self, end: int | None) -> bool:
        while self._at + 2 > len(self._data) and self._read_on():
            pass
        return self._closes(None if end is None else end - self._dropped)

    def _member(self, kind: str, declared: Members, depth: int) -> tuple[str, Any]:
        self._room -= 1
        if self._room < 0:
            raise NotationError(f"{self.place}: a value is past the limit of {MOST_ITEMS:,} items")
        return super()._member(kind, declared, depth)

    def _unexpected(self, kind: str) -> NotationError:
        return self._cut_short() if self._at + 2 > len(self._data) else super()._unexpected(kind)

    def _cut_short(self) -> NotationError:
        return NotationError(f"byte {self._dropped + len(self._data):,}: the file ends too soon")

    def _step(self, read: Callable[..., _Read], *arguments: Any) -> _Read:
        """Try again with more bytes, for as long as those at hand end too soon."""
        while True:
            start = self._at
            self._room = MOST_ITEMS
            try:
                return read(*arguments)
            except IndexError:
                fault = self._cut_short()
            except NotationError as error:
                if self._at + 2 <= len(self._data):  # otherwise the two zeros that end a value may have been cut
                    raise
                fault = error
            self._at = start
            if not self._read_on():
                raise fault

    def _read_on(self) -> bool:
        """Drop the bytes that have been read, and at least double the rest. Return whether there were more."""
        held = [self._data[self._at :]]
        wanted = len(held[0])
        if wanted > LONGEST_TOKEN:
            raise NotationError(f"{self.place}: a value is past the limit of {LONGEST_TOKEN:,} bytes")
        for block in self._blocks:
            held.append(block)
            wanted -= len(block)
            if wanted < 0:
                break
        self._dropped += self._at
        self._data = b"".join(held)
        self._at = 0
        return len(self._data) > len(held[0])
