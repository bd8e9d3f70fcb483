"""A shard's part of a report, and `merge`, which joins the parts.

A part is its share of the report's text, between a line that says whose it is and a line with its checksum.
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

from gpublast.errors import InputError
from gpublast.jobs.finishers import FINISHERS, Finisher, finishing
from gpublast.jobs.identity import Identity, difference
from gpublast.output import open_output
from gpublast.seqio.streams import read_bytes, whole_lines

_OPENING = re.compile(rb"# gpublast shard (\d{1,9})/(\d{1,9}) (\{.*\})\n")
_CLOSING = "# end of shard {}\n"
_CLOSING_BYTES = len(_CLOSING.format(xxhash.xxh3_64().hexdigest()))
_NAMED = 10


class PartWriter(Finisher):
    def __init__(self, shard: tuple[int, int], identity: Identity, finisher: str | None, file: TextIO) -> None:
        self._file, self._digest = file, xxhash.xxh3_64()
        self.write("# gpublast shard {}/{} {}\n".format(*shard, json.dumps(identity | {"finisher": finisher})))

    def write(self, text: str) -> None:
        self._digest.update(text.encode(errors="surrogateescape"))
        self._file.write(text)

    def close(self) -> None:
        self._file.write(_CLOSING.format(self._digest.hexdigest()))


class _Part(NamedTuple):
    number: int
    shards: int
    identity: Identity
    path: Path


def merge(parts: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str] | None = None) -> None:
    """Join the outputs of all of a search's shards, in any order, into the report that one search would have written.

    With no `out`, it goes to standard output.
    """
    found = _in_order([_opened(Path(path)) for path in ([parts] if isinstance(parts, str | os.PathLike) else parts)])
    with open_output(None if out is None else Path(out), "out", [part.path for part in found]) as file:
        last = finishing(found[0].identity["finisher"], file)
        for lines in itertools.chain.from_iterable(whole_lines(_text(part.path)) for part in found):
            last.write(lines.decode(errors="surrogateescape"))
        last.close()


def _opened(path: Path) -> _Part:
    if path.is_dir() and path.suffix == ".journal":
        raise InputError(f"{path}: the journal of a shard that has not finished")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a part must be a plain file")
    opening = _OPENING.match(next(whole_lines(read_bytes(path)), b""))
    with contextlib.suppress(ValueError, KeyError, TypeError):
        if opening and (identity := json.loads(opening[3]))["finisher"] in (None, *FINISHERS):
            return _Part(int(opening[1]), int(opening[2]), identity, path)
    raise InputError(f"{path}: not the output of a search with --shard")


def _in_order(parts: list[_Part]) -> list[_Part]:
    if not parts:
        raise InputError("there are no parts to merge")
    first, parts = parts[0], sorted(parts, key=lambda part: part.number)
    for part in parts:
        name = "the number of shards" if part.shards != first.shards else difference(first.identity, part.identity)
        if name:
            raise InputError(f"{first.path} and {part.path} are of searches that differ in {name.strip('`')}")
    for one, other in itertools.pairwise(parts):
        if one.number == other.number:
            raise InputError(f"{one.path} and {other.path} are both shard {one.number}/{one.shards}")
    given = {part.number for part in parts}
    if missing := list(itertools.islice((str(n) for n in range(1, first.shards + 1) if n not in given), _NAMED)):
        more = " and more" * (first.shards - len(given) > _NAMED)
        raise InputError(f"of {first.shards} shards, these are missing: {', '.join(missing)}{more}")
    return parts


def _text(path: Path) -> Iterator[bytes]:
    digest, held, is_first = xxhash.xxh3_64(), b"", True
    for lines in whole_lines(read_bytes(path)):
        text, held = (held + lines)[:-_CLOSING_BYTES], (held + lines)[-_CLOSING_BYTES:]
        digest.update(text)
        if is_first:
            is_first, text = b"\n" not in text, text.partition(b"\n")[2]
        yield text
    if held != _CLOSING.format(digest.hexdigest()).encode():
        raise InputError(f"{path}: the part is cut short or has been changed; run its shard again")
