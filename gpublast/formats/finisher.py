"""The last pass over a report, which fills in what depends on all of its queries together.

A writer remembers nothing from one query to the next, so that a report can be written in any number of shards and
runs. Where it cannot know a value, such as the number of PSI-BLAST rounds so far, it leaves a blank in its text. The
format's finisher then reads the whole text in order, and fills in the blanks.
"""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

_MARK = "\0"


def blank(label: str) -> str:
    """Return a blank for a writer's text. The label tells the finisher what belongs there, and has no line break."""
    return f"{_MARK}{label}{_MARK}"


def verbatim(text: str) -> str:
    """Protect a user's text, so that no part of it is taken for a blank."""
    return text.replace(_MARK, blank(""))


class Finisher:
    """Takes a report's text in pieces of whole lines, and writes it to a file. This base class changes nothing."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    @classmethod
    def side_file(cls, path: Path, number: int) -> Path | None:
        """Name one of the files that it writes beside the report `path`, if it writes any. They count from 1."""
        return None

    @classmethod
    def refuse_replacing(cls, path: Path, others: Iterable[Path]) -> None:
        """Raise SettingError if one of the other files could be among those that it writes beside the report."""

    @classmethod
    @contextlib.contextmanager
    def onto(cls, file: TextIO, path: Path | None, inputs: Iterable[Path]) -> Iterator["Finisher"]:
        """Make one for a report that will be named `path`, or for a stream. An error leaves no side file."""
        yield cls(file)

    def write(self, text: str) -> None:
        self._file.write(text)

    def close(self) -> None:
        """Write whatever had to wait for the end of the report."""


class BlankFiller(Finisher):
    """The base of the finishers that formats own."""

    def write(self, text: str) -> None:
        self._file.write(self._filled(text))

    def fill(self, label: str) -> str:
        """Return the text for the report's next blank."""
        raise NotImplementedError

    def _filled(self, text: str) -> str:
        parts = text.split(_MARK)
        parts[1::2] = [self.fill(label) if label else _MARK for label in parts[1::2]]
        return "".join(parts)
