"""What made a set of masks. BLAST+ calls that a filtering algorithm, and gives each in a database a number."""

import itertools
from collections.abc import Container, Iterable
from typing import NamedTuple

from gpublast.asn1.schema import FILTER_PROGRAMS

OTHER = FILTER_PROGRAMS["other"]
_NAMES = {number: name for name, number in FILTER_PROGRAMS.items()}
_COLON = "\x01"  # stands for one within a stored field


class Algorithm(NamedTuple):
    id: int
    program: int
    options: str
    own_name: str | None = None  # only the program `other` has one
    description: str = ""
    files: str = ""  # the name that its files have, if its masks are kept by gi

    @property
    def name(self) -> str:
        return _NAMES[self.program] if self.own_name is None else self.own_name

    @property
    def stored(self) -> str:
        """How a volume describes it."""
        fields = [str(self.program), self.options]
        if self.own_name is not None:
            fields += [self.own_name, self.description]
        return ":".join(field.replace(":", _COLON) for field in fields)

    @property
    def key(self) -> str:
        """Volumes with the same key have the same algorithm, whatever its number in each. A search can name it so."""
        return self.files or (self.stored if self.own_name is None else self.own_name)


def from_stored(number: str, text: str) -> Algorithm:
    """Raise ValueError if the text is no description of an algorithm."""
    program, options, *own = (field.replace(_COLON, ":") for field in text.split(":"))
    if len(own) not in (0, 2) or not (own or int(program) in _NAMES):
        raise ValueError
    return Algorithm(int(number), int(program), options, *own)


def free_id(program: int, options: str, used: Container[int]) -> int | None:
    """Return the number that makeblastdb gives a further set of masks, or None if its program has none left.

    A program's numbers go from its own up to the next program's. A masker keeps its own for when it has no options.
    """
    stop = dict(itertools.pairwise(list(_NAMES)[1:])).get(program, program)
    numbers = range(program, stop)
    if program < FILTER_PROGRAMS["repeat"]:
        numbers = numbers[1:] if options else numbers[:1]
    return next((number for number in numbers if number not in used), None)


def as_table(algorithms: Iterable[Algorithm]) -> str:
    """Return what `blastdbcmd -info` says of them."""
    rows = [(str(each.id), each.name, each.options or "default options used") for each in algorithms]
    if not rows:
        return ""
    rows.insert(0, ("Algorithm ID", "Algorithm name", "Algorithm options"))
    lines = "".join(f"{number:13}{name:40}{options:40}\n" for number, name, options in rows)
    return f"\nAvailable filtering algorithms applied to database sequences:\n\n{lines}"
