"""Read records from wherever the user has them: a file, standard input, or Python objects."""

import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from gpublast.errors import InputError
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
    """The path that a source names, if any. A string is a path unless it is FASTA text or an upper-case sequence."""
    if isinstance(source, os.PathLike):
        return Path(source)
    if not isinstance(source, str) or source.startswith(">") or "\n" in source or not source:
        return None
    return None if re.fullmatch(r"[A-Z*]+", source) and not os.path.exists(source) else Path(source)


def name_of(source: Source) -> str:
    return streams.name_of(path) if (path := as_path(source)) else _IN_MEMORY


def read_records(source: Source) -> Iterator[Records]:
    if path := as_path(source):
        text = streams.read_text(path)
    elif isinstance(source, io.TextIOBase):
        text = streams.plain_lines(iter(lambda: _utf8(source.read(_BLOCK)), b""))
    else:
        text = streams.plain_lines([_utf8(source)] if isinstance(source, str) else _as_fasta(source))
    return fasta.parse(text, name_of(source))


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _as_fasta(source: Any) -> Iterator[bytes]:
    if isinstance(source, SeqRecord) or _is_biopython_seq(source):
        source = [source]
    if isinstance(source, bytes | io.IOBase) or not isinstance(source, Iterable):
        raise InputError(f"expected a path, a file open as text, or sequences, not {type(source).__name__}")
    items = iter(source.items() if isinstance(source, Mapping) else source)
    while block := "".join(map(_as_record, itertools.islice(items, 1000))):
        yield _utf8(block)


def _is_biopython_seq(item: Any) -> bool:
    return hasattr(item, "reverse_complement") and not hasattr(item, "seq")


def _names_file(item: str | os.PathLike[str]) -> bool:
    """Without its dot, "reads.fa" would pass for a peptide."""
    return not isinstance(item, str) or ("." in item and os.path.isfile(item))


def _as_record(item: Any) -> str:
    title, letters = item if isinstance(item, tuple) and len(item) == 2 else (None, item)
    if title is None and isinstance(letters, str | os.PathLike) and _names_file(letters):
        raise InputError(f"{letters}: a list holds sequences, not files; pass each file on its own")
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
    title, letters = "" if title is None else " ".join(str(title).splitlines()), str(letters)
    if ">" in letters:
        raise InputError(f"{_IN_MEMORY}: '>' is not a sequence letter (in {title or letters[:20]!r})")
    return f">{title}\n{letters}\n"
