"""Read records from wherever the user has them: a file, a URL, standard input, or Python objects."""

import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from gpublast.disk import names_stream
from gpublast.errors import InputError
from gpublast.remote.urls import Url, as_url
from gpublast.seqio import fasta, streams
from gpublast.seqio.alphabets import DNA, Sample
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import Records
from gpublast.seqio.untidy.blast_tidying import BlastFile

_IN_MEMORY = "sequences in memory"
_BLOCK = 1 << 22
_WORD = re.compile("(?![ACGT]{5,}$)[A-Z]{1,19}")
_SHORT = 200  # characters of a string that may be a name or a path


@runtime_checkable
class SeqRecord(Protocol):
    """What is used of a Biopython record."""

    id: Any
    description: Any

    @property
    def seq(self) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | SeqRecord | Iterable[str | tuple[str, Any] | SeqRecord]


class SpelledPath:
    """A path that keeps the user's spelling, which reports print. A string could be taken for a sequence."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __fspath__(self) -> str:
        return self._text


def as_path(source: Source) -> Path | None:
    """The path that a source names, if any. A string is a path unless it is a URL, FASTA or upper-case letters."""
    if as_url(source):
        return None
    if isinstance(source, os.PathLike):
        return Path(source)
    if not isinstance(source, str) or source.startswith(">") or "\n" in source or not source:
        return None
    return None if re.fullmatch(r"[A-Z*]+", source) and not os.path.exists(source) else Path(source)


def as_database_source(source: Source) -> Source:
    """Take a short word such as CARD for a name, since one peptide of a few letters is hardly a database."""
    return Path(source) if isinstance(source, str) and _WORD.fullmatch(source) else source


def _as_file(source: Source) -> Path | Url | None:
    return as_url(source) or as_path(source)


def name_of(source: Source) -> str:
    return streams.name_of(path) if (path := _as_file(source)) else _IN_MEMORY


def can_reread(source: Source) -> bool:
    """Whether reading it again gives the same records, as it does not for a pipe, an open file or a generator."""
    if path := as_path(source):
        return not names_stream(path) and path.is_file()
    return not isinstance(source, Iterator)


def read_records(source: Source, keep_qualities: bool = False, room: Room | None = None) -> Iterator[Records]:
    """Empty records are left out, except that BLAST+ counts them among a search's queries and subjects."""
    as_blast = source if isinstance(source, BlastFile) else None
    keep_empty = as_blast is not None and not as_blast.is_for_makeblastdb
    blocks = read_text(source)
    return fasta.parse(
        blocks, name_of(source), keep_empty=keep_empty, keep_qualities=keep_qualities, as_blast=as_blast, room=room
    )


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
    if hasattr(source, "columns"):
        raise InputError("a data frame is not sequences: pass one of its columns, or dict(zip(names, sequences))")
    if _is_labelled_series(source):
        source = source.items()
    if isinstance(source, SeqRecord) or _is_biopython_seq(source):
        source = [source]
    if isinstance(source, bytes | io.IOBase) or not isinstance(source, Iterable):
        raise InputError(f"expected a path, a file open as text, or sequences, not {type(source).__name__}")
    return iter(source.items() if isinstance(source, Mapping) else source)


def _as_fasta(source: Any) -> Iterator[bytes]:
    items = items_of([source] if _is_one_record(source) else source)
    while block := "".join(map(_as_record, itertools.islice(items, 1000))):
        yield _utf8(block)


def _is_labelled_series(source: Any) -> bool:
    """Whether it is a pandas Series whose index has names, and not just the rows' numbers."""
    return getattr(getattr(source, "index", None), "inferred_type", "integer") not in ("integer", "empty")


def _is_one_record(source: Any) -> bool:
    """Whether it is a pair of a name and its letters, and not two sequences."""
    if not (isinstance(source, tuple) and len(source) == 2 and isinstance(source[0], str)) or _names_file(source[0]):
        return False
    from gpublast.seqio.untidy.prose import LONGEST_WORD, is_sequence  # files do not need its patterns

    first, second = source
    if not is_sequence(first):
        return True
    is_in_one_case = first.isupper() or (first.islower() and isinstance(second, str) and second.islower())
    return not (is_in_one_case or len(first) >= LONGEST_WORD or Sample(first.encode()).alphabet is DNA)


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
        title = f"{name} {words}".strip()
        letters = letters.seq
    if not isinstance(letters, str) and not _is_biopython_seq(letters):
        found = type(letters).__name__ + (f" (in {title})" if title is not None else "")
        raise InputError(f"{_IN_MEMORY}: expected a string or a Biopython record, not {found}")
    return "" if title is None else " ".join(str(title).splitlines()), str(letters)


def _as_record(item: Any) -> str:
    title, letters = title_and_letters(item)
    if ">" in letters:
        raise InputError(f"{_IN_MEMORY}: '>' is not a sequence letter (in {title or letters[:20]!r})")
    if len(letters) < _SHORT and not (letters.isalpha() and letters.isupper()):
        from gpublast.seqio.untidy.prose import what_else

        if cause := what_else(letters):
            raise InputError(f"{_IN_MEMORY}: {letters!r} is {cause}")
    return f">{title}\n{letters}\n"
