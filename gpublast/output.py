"""Where results and progress go."""

import contextlib
import errno
import io
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TextIO

from gpublast.db.files import is_part_of_database
from gpublast.disk import inherit_permissions, names_stream, replacing
from gpublast.errors import SettingError

_LOG_EVERY_SECONDS = 10
FORMULA_STARTS = b'=+-@" '  # the first bytes of the texts that may be taken for formulas
_FORMULA = re.compile(r'[" ]*[-=+@]')
_PLAIN_NAME = re.compile(r"[-+@][-\w.]*")
_COMPRESSIONS = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}


@contextlib.contextmanager
def open_output(path: Path | None, setting: str = "out", inputs: Iterable[Path] = ()) -> Iterator[TextIO]:
    """Standard output, or a file that gets its name only when it is whole. A reader that leaves is no error.

    A name that ends in .gz, .bz2, .xz or .zst is compressed that way.
    """
    with contextlib.suppress(BrokenPipeError):
        if path is None or str(path) == "-":
            refuse_closed_stdout()
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
            yield sys.stdout
            sys.stdout.flush()
            return
        whole = target_of(path, setting, inputs)
        draft = path
        try:
            with (
                replacing(whole) if whole else contextlib.nullcontext(path) as draft,
                draft.open("wb" if whole else "ab") as raw,
                as_text(raw, path.suffix) as file,
            ):
                if whole:
                    inherit_permissions(draft, whole)
                yield file
                target_of(path, setting, ())  # the command may have made a database since
        except OSError as error:
            if error.filename in (None, str(draft)):
                error.filename = str(path)
            raise


def target_of(path: Path, setting: str, inputs: Iterable[Path]) -> Path | None:
    """The file that an output will replace, or None for a stream. It refuses to lose an input or a database."""
    if path.is_file() and any(_is_same_file(path, other) for other in inputs):
        raise SettingError(f"`{setting}` would overwrite the input {path}")
    if is_part_of_database(path) or is_part_of_database(path.resolve()):
        raise SettingError(f"`{setting}` would overwrite {path}, which is part of a database")
    if str(path) in ("/dev/stdout", "/dev/fd/1"):
        refuse_closed_stdout()
    if names_stream(path) or (path.exists() and not path.is_file()):
        return None
    if path.exists() and not os.access(path, os.W_OK):  # a rename would get past the file's protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    return path.resolve()


def refuse_closed_stdout() -> None:
    """Fail before any work is done if the process was started with its standard output closed."""
    if sys.stdout is None or (sys.__stdout__ is None and getattr(sys.stdout, "name", None) == 1):
        raise OSError(errno.EBADF, "it is closed", "standard output")


def as_cell(text: str, delimiter: str = "\t") -> str:
    """Make a user's text safe as a table's cell. An apostrophe keeps a spreadsheet from running it as a formula.

    Tables with tabs are mostly read by programs, so they have no quotes, and a plain name such as -35_box stays.
    """
    if _FORMULA.match(text) and not (delimiter == "\t" and _PLAIN_NAME.fullmatch(text)):
        text = f"'{text}"
    if delimiter == "\t" or not (delimiter in text or '"' in text):
        return text
    import csv

    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="").writerow([text])
    return line.getvalue()


def compression_of(path: Path) -> str | None:
    return _COMPRESSIONS.get(path.suffix.lower())


def as_text(raw: BinaryIO, suffix: str) -> TextIO:
    if compression := _COMPRESSIONS.get(suffix.lower()):
        from xopen import xopen  # slow to import

        raw = xopen(raw, "wb", format=compression, threads=0)
    return io.TextIOWrapper(raw, encoding="utf-8", errors="surrogateescape")


def _is_same_file(path: Path, source: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.stat(sys.stdin.fileno() if str(source) == "-" else source))
    except OSError:
        return False


@contextlib.contextmanager
def reading_progress() -> Iterator[Callable[[int, int], None]]:
    """A live line on a terminal, and a plain line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("reading") as status:
            yield lambda *counts: status.update(_progress_text(*counts))
        return
    due = time.monotonic() + _LOG_EVERY_SECONDS

    def log(sequences: int, letters: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_EVERY_SECONDS
            logging.getLogger("gpublast").info(_progress_text(sequences, letters))

    yield log


def _progress_text(sequences: int, letters: int) -> str:
    return f"read {sequences:,} sequences, {letters:,} letters"
