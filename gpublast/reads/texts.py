"""Read a file's text up to the very place where its archive ends, so that the error can name that place."""

import contextlib
import gzip
from collections.abc import Callable, Iterator
from pathlib import Path

from gpublast.errors import InputError
from gpublast.sequences import streams


def read_text(path: Path, place: Callable[[], str]) -> Iterator[bytes]:
    """`place` gives the file's name with the record or line that the caller has reached."""
    name, given = streams.name_of(path), 0
    try:
        for text in streams.read_text(path):
            given += len(text)
            yield text
    except InputError as error:
        if not (cause := str(error).removeprefix(f"{name}: ")).startswith("the "):
            raise
        if not (cause.endswith("truncated") and str(path) != "-" and path.is_file()):
            raise InputError(f"{place()} or later: {cause}") from None
        for text in streams.plain_lines(streams._decode(_to_the_last_byte(path, "gz" in cause), name)):
            yield text[max(given, 0) :]
            given -= len(text)
        raise InputError(f"{place()}: {cause}") from None


def _to_the_last_byte(path: Path, is_gzip: bool) -> Iterator[bytes]:
    """The fast readers keep back what they had of the block in which they fail."""
    from xopen import xopen

    with contextlib.suppress(EOFError), gzip.open(path) if is_gzip else xopen(path, "rb", threads=0) as file:
        yield from iter(getattr(file, "raw", file).read1, b"")  # type: ignore[union-attr]
