"""A block of sequences as read, and the naming rules that every reader shares."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpublast.kernels.layout import Array

_ID = re.compile(r"[^ \t\x01]*")


@dataclass(frozen=True)
class Records:
    source: str  # the file's name, for messages
    titles: list[bytes]  # whole header lines, without the ">"
    letters: bytes  # A to Z in either case and *, with a zero byte after each sequence

    @cached_property
    def starts(self) -> Array:
        """Where each sequence starts in `letters`, and then where the last one's zero byte ends."""
        return np.append(0, np.flatnonzero(np.frombuffer(self.letters, np.uint8) == 0) + 1)


def decode_title(title: bytes) -> str:
    try:
        return title.decode()
    except UnicodeDecodeError:
        return title.decode("latin-1")


def id_of(title: str) -> str:
    """A sequence's id is the first word of its title."""
    match = _ID.match(title)
    return match[0] if match else ""
