"""Read records from wherever the user has them: a file, a URL, standard input, or Python objects."""

import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from gpublast.errors import InputError
from gpublast.remote.urls import Url, as_url
from gpublast.sequences import fasta, streams
from gpublast.sequences.records import Records

_IN_MEMORY = "sequences in memory"
_BLOCK = 1 << 22


@runtime_checkable
class SeqRecord(Protocol):
    """What is used of a Biopython record."""

    id: Any
    description: Any

    @property
    def seq(self) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | SeqRecord | Iterable[str | tuple[str, Any] | SeqRecord]


def as_path(source: Source) -> Path | None:
    """The path that a source names, if any. A string is a path unless it is a URL, FASTA or upper-case letters."""
    if as_url(source):
        return None
    if isinstance(source, os.PathLike):
        return Path(source)
    if not isinstance(source, str) or source.startswith(">") or "\n" in source or not source:
        return None
    return None if re.fullmatch(r"[A-Z*]+", source) and not os.path.exists(source) else Path(source)


def _as_file(source: Source) -> Path | Url | None:
    return as_url(source) or as_path(source)


def name_of(source: Source) -> str:
    return streams.name_of(path) if (path := _as_file(source)) else _IN_MEMORY


def read_records(source: Source, keep_qualities: bool = False) -> Iterator[Records]:
    return fasta.parse(read_text(source), name_of(source), keep_qualities=keep_qualities)


def read_text(source: Source) -> Iterator[bytes]:
    """Blocks of UTF-8 with LF line ends."""
    return streams.read_text(path) if (path := _as_file(source)) else streams.plain_lines(read_bytes(source))


def read_bytes(source: Source) -> Iterator[bytes]:
    """Blocks in whatever encoding and line ends the source has."""
    if path := _as_file(source):
        return streams.read_bytes(path)
    if isinstance(source, io.TextIOBase):
        return iter(lambda: _utf8(source.read(_BLOCK)), b"")
    return iter([_utf8(source)]) if isinstance(source, str) else _as_fasta(source)


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def items_of(source: Any) -> Iterator[Any]:
    if isinstance(source, SeqRecord) or _is_biopython_seq(source):
        source = [source]
    if isinstance(source, bytes | io.IOBase) or not isinstance(source, Iterable):
        raise InputError(f"expected a path, a file open as text, or sequences, not {type(source).__name__}")
    return iter(source.items() if isinstance(source, Mapping) else source)


def _as_fasta(source: Any) -> Iterator[bytes]:
    items = items_of(source)
    while block := "".join(map(_as_record, itertools.islice(items, 1000))):
        yield _utf8(block)


def _is_biopython_seq(item: Any) -> bool:
    return hasattr(item, "reverse_complement") and not hasattr(item, "seq")


def _names_file(item: str | os.PathLike[str]) -> bool:
    """Without its dot, "reads.fa" would pass for a peptide."""
    return not isinstance(item, str) or ("." in item and os.path.isfile(item)) or bool(as_url(item))


def title_and_letters(item: Any) -> tuple[str, str]:
    title, letters = item if isinstance(item, tuple) and len(item) == 2 else (None, item)
    if title is None and isinstance(letters, str | os.PathLike) and _names_file(letters):
        raise InputError(f"{as_url(letters) or letters}: a list holds sequences, not files; pass each file on its own")
    if not isinstance(letters, str) and isinstance(letters, SeqRecord):
        described = letters.description not in ("", "<unknown description>")
        words = (
            letters.description.removeprefix(f"{letters.id} ")
            if described and letters.description != letters.id
            else ""
        )
        name = title or ("" if letters.id == "<unknown id>" else letters.id)
        title, letters = f"{name} {words}".strip(), letters.seq
    if not isinstance(letters, str) and not _is_biopython_seq(letters):
        raise InputError(f"{_IN_MEMORY}: expected a string or a Biopython record, not {type(letters).__name__}")
    return "" if title is None else " ".join(str(title).splitlines()), str(letters)


def _as_record(item: Any) -> str:
    title, letters = title_and_letters(item)
    if ">" in letters:
        raise InputError(f"{_IN_MEMORY}: '>' is not a sequence letter (in {title or letters[:20]!r})")
    return f">{title}\n{letters}\n"
