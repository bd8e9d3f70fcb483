"""A shard's part of a report, and `merge`, which joins the parts.

A part is its share of the report's text, between a line that says whose it is and a line with its checksum. The
blanks that the writer left are still in it, and `merge` has the format's finisher fill them in.
"""

import contextlib
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import xxhash

from gpublast.errors import InputError, SettingError
from gpublast.formats import format_of
from gpublast.formats.finisher import Finisher
from gpublast.jobs.identity import Identity, difference
from gpublast.output import open_output
from gpublast.seqio.streams import read_bytes, whole_lines

_OPENING = re.compile(rb"# gpublast shard (\d{1,9})/(\d{1,9}) (\{.*\})\n")
_CLOSING = "# end of shard {}\n"
_CLOSING_BYTES = len(_CLOSING.format(xxhash.xxh3_64().hexdigest()))
_NAMED = 10  # how many missing shards an error lists


class PartWriter(Finisher):
    """Takes the place of the format's `finisher` in a search with `--shard`."""

    def __init__(
        self, shard: tuple[int, int], identity: Identity, finisher: type[Finisher] | None, file: TextIO
    ) -> None:
        super().__init__(file)
        self._digest = xxhash.xxh3_64()
        facts = json.dumps(identity | {"blanks": finisher is not None})
        self.write("# gpublast shard {}/{} {}\n".format(*shard, facts))

    def write(self, text: str) -> None:
        self._digest.update(text.encode(errors="surrogateescape"))
        self._file.write(text)

    def close(self) -> None:
        self._file.write(_CLOSING.format(self._digest.hexdigest()))


class _Part(NamedTuple):
    number: int
    shards: int
    identity: Identity
    finisher: type[Finisher]
    path: Path


def merge(parts: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str] | None = None) -> None:
    """Join the outputs of all of a search's shards, in any order, into the report that one search would have written.

    With no `out`, it goes to standard output.
    """
    paths = [Path(parts)] if isinstance(parts, str | os.PathLike) else list(map(Path, parts))
    ordered = _in_order([_opened(path) for path in paths])
    path = None if out is None else Path(out)
    with open_output(path, "out", paths) as file, ordered[0].finisher.onto(file, path, paths) as finisher:
        for part in ordered:
            for lines in whole_lines(_text(part.path)):
                finisher.write(lines.decode(errors="surrogateescape"))
        finisher.close()


def _opened(path: Path) -> _Part:
    if path.is_dir() and path.suffix == ".journal":
        raise InputError(f"{path}: the journal of a shard that has not finished")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a part must be a plain file")
    opening = _OPENING.match(next(whole_lines(read_bytes(path)), b""))
    with contextlib.suppress(ValueError, KeyError, TypeError, SettingError):
        if opening:
            identity = json.loads(opening[3])
            finisher = format_of(identity["`outfmt`"]).writer_class().finisher if identity["blanks"] else None
            return _Part(int(opening[1]), int(opening[2]), identity, finisher or Finisher, path)
    raise InputError(f"{path}: not the output of a search with --shard")


def _in_order(parts: list[_Part]) -> list[_Part]:
    """Sort the parts by shard. Raise InputError unless they are all the parts of one search."""
    if not parts:
        raise InputError("there are no parts to merge")
    first = parts[0]
    parts = sorted(parts, key=lambda part: part.number)
    for part in parts:
        name = "the number of shards" if part.shards != first.shards else difference(first.identity, part.identity)
        if name:
            raise InputError(f"{first.path} and {part.path} are of searches that differ in {name.strip('`')}")
    for one, other in itertools.pairwise(parts):
        if one.number == other.number:
            raise InputError(f"{one.path} and {other.path} are both shard {one.number}/{one.shards}")
    given = {part.number for part in parts}
    if missing := list(itertools.islice((str(n) for n in range(1, first.shards + 1) if n not in given), _NAMED)):
        more = " and more" if first.shards - len(given) > _NAMED else ""
        raise InputError(f"of {first.shards} shards, these are missing: {', '.join(missing)}{more}")
    return parts


def _text(path: Path) -> Iterator[bytes]:
    """Yield a part's text without its first and last lines, and then check it against the checksum in the last."""
    digest = xxhash.xxh3_64()
    held = b""  # what may turn out to be the last line
    is_first = True
    for lines in whole_lines(read_bytes(path)):
        unread = held + lines
        text = unread[:-_CLOSING_BYTES]
        held = unread[-_CLOSING_BYTES:]
        digest.update(text)
        if is_first:
            _, line_break, text = text.partition(b"\n")
            is_first = not line_break
        yield text
    if held != _CLOSING.format(digest.hexdigest()).encode():
        raise InputError(f"{path}: the part is cut short or has been changed; run its shard again")
