"""Read the inputs of a text database: each one record, of its bytes as they are."""

import collections
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.remote.urls import Url, as_url
from gpublast.seqio import streams
from gpublast.seqio.long_records import MAX_SEQUENCE
from gpublast.seqio.records import Records, decode_title
from gpublast.seqio.sources import Source, name_of

_BLOCK = 1 << 22
_log = logging.getLogger("gpublast")


class _Text(Records):
    """One record, whose letters may hold zero bytes."""

    @cached_property
    def starts(self) -> Array:
        return np.array([0, len(self.letters)])


def read_texts(inputs: Sequence[Source]) -> Iterator[Records]:
    """A record is named after its file, or after its whole path if another file has the same name."""
    is_empty = True
    for source, name, letters in _named(inputs):
        if len(letters) > MAX_SEQUENCE + 1:
            raise InputError(f"{source}: past the limit of {MAX_SEQUENCE:,} bytes for a record; split it")
        if len(letters) == 1:
            _log.warning("%s: skipped, because it is empty", source)
            continue
        is_empty = False
        title = re.sub(r"[\s\x00-\x1f]", "_", decode_title(os.fsencode(name)))
        yield _Text(source, [title.encode()], letters)
    if is_empty:
        raise InputError(f"{' '.join(map(name_of, inputs)) or 'the input'}: no text")


def as_bytes(text: object, what: str) -> bytes:
    if not isinstance(text, str | bytes | bytearray):
        raise InputError(f"{what} must be a string or bytes, not {type(text).__name__}")
    return text.encode(errors="surrogateescape") if isinstance(text, str) else bytes(text)


def _named(inputs: Sequence[Source]) -> Iterator[tuple[str, str, bytes]]:
    """What messages call each text, its record's name, and its bytes with a sentinel."""
    paths = [as_url(source) or Path(source) if isinstance(source, str | os.PathLike) else None for source in inputs]
    uses = collections.Counter(path.name for path in paths if path)
    for source, path in zip(inputs, paths, strict=True):
        if path:
            name = "stdin" if str(path) == "-" else path.name if uses[path.name] == 1 else str(path)
            yield streams.name_of(path), name, _read(path)
        elif isinstance(source, Mapping):
            yield from ((str(key), str(key), as_bytes(text, f"the text {key}") + b"\0") for key, text in source.items())
        else:
            raise InputError(f"a text must be a path, or a mapping of names to texts, not {type(source).__name__}")


def _read(path: Path | Url) -> bytes:
    """It stops reading once the file is known to be too long."""
    try:
        with streams.open_bytes(path) as file:
            blocks = zip(range(MAX_SEQUENCE // _BLOCK + 1), iter(lambda: file.read(_BLOCK), b""), strict=False)
            return b"".join([*(block for _, block in blocks), b"\0"])
    except OSError as error:
        raise InputError(f"{streams.name_of(path)}: {error.strerror or error}") from None
