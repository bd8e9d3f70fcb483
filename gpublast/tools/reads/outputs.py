"""Write several files so that they all appear, or none does."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gpublast.disk import inherit_permissions
from gpublast.output import compression_of, refuse_closed_stdout, target_of

_EMPTY_ZSTD = bytes.fromhex("28b52ffd2000010000")  # given no text, its writer makes no frame, which readers refuse


def packed(text: bytes, path: Path) -> bytes:
    """Compressed as the name asks. Such pieces end to end are an archive, so each thread can make its own."""
    if not (compression := compression_of(path)):
        return text
    from xopen import xopen  # slow to import

    with xopen(archive := io.BytesIO(), "wb", format=compression, threads=0) as file:
        file.write(text)
    return archive.getvalue() or _EMPTY_ZSTD


class Outputs:
    """A file is a hidden draft until the end, and is open only while it is written, so there may be thousands."""

    def __init__(self, inputs: list[Path], stack: contextlib.ExitStack) -> None:
        self._inputs = inputs
        self._stack = stack
        self._drafts: dict[Path, Path] = {}
        self._streams: dict[Path, BinaryIO] = {}

    def add(self, path: Path, setting: str) -> None:
        if str(path) == "-":
            refuse_closed_stdout()
            self._streams[path] = sys.stdout.buffer
        elif (target := target_of(path, setting, self._inputs)) is None:
            self._streams[path] = path.open("ab")
            self._stack.callback(_close, self._streams[path])
        else:
            self._drafts[path] = target.with_name(f".{target.name[:200]}.{os.getpid()}.{len(self._drafts)}.partial")
            self.write(path, b"", "wb")
            inherit_permissions(self._drafts[path], target)

    def write(self, path: Path, piece: bytes, mode: str = "ab") -> None:
        try:
            if stream := self._streams.get(path):
                stream.write(piece)
                stream.flush()
            else:
                with self._drafts[path].open(mode) as file:
                    file.write(piece)
        except OSError as error:
            error.filename = "standard output" if str(path) == "-" else str(path)
            if isinstance(error, BrokenPipeError) and self._drafts:  # the files are lost, so this is not a quiet end
                raise OSError(0, "its reader left, so no file was written", error.filename) from None
            raise

    def _finish(self) -> None:
        for path, draft in self._drafts.items():
            if not draft.stat().st_size:
                self.write(path, packed(b"", path))
        with contextlib.ExitStack() as undo:
            for path, draft in self._drafts.items():
                undo.callback(draft.replace(path.resolve()).unlink)
            undo.pop_all()

    def _discard(self) -> None:
        for draft in self._drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _close(stream: BinaryIO) -> None:
    """Each write was flushed, so a fault here has been raised already."""
    with contextlib.suppress(OSError):
        stream.close()


@contextlib.contextmanager
def all_or_none(inputs: list[Path]) -> Iterator[Outputs]:
    with contextlib.ExitStack() as stack:
        outputs = Outputs(inputs, stack)
        stack.callback(outputs._discard)
        yield outputs
        outputs._finish()
