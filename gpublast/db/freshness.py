"""Refuse a database whose FASTA file of the same name has changed since it was made."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.hdf5.manifest import MANIFEST, SUFFIX
from gpublast.db.lookup import name_of_located, open_located
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, InputError
from gpublast.seqio.alphabets import TEXT
from gpublast.seqio.deflines import Defline, header_of, parse_header
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import parse_words
from gpublast.seqio.sources import Source, read_records, read_text
from gpublast.seqio.untidy.blast_tidying import BlastFile
from gpublast.seqio.untidy.heads import first_mark

_AT_ONCE = 1 << 22  # letters
_WORD = re.compile('[!"$-~]+')  # BLAST+ stores a title's control characters and non-ASCII bytes as spaces or as #

_Record = tuple[list[str], bytes]  # its title's words, and its letters' codes


def refuse_outdated(name: str | os.PathLike[str], located: list[Path], kind: str | None) -> None:
    """Take a name and what `locate` found for it. Copying a file makes it newer too, so its records are compared."""
    if Path(name).suffix == SUFFIX:
        return
    for path in located:
        beside = name_of_located(path)
        file = Path(name) if os.path.isfile(name) else beside
        made = path / MANIFEST if path.is_dir() else path
        if not (os.path.isfile(file) and os.path.isfile(made)):
            continue
        if file.resolve() == beside.resolve() and file.stat().st_ctime_ns <= made.stat().st_ctime_ns:
            continue
        if _differs(Store(open_located([path], kind).members), file):
            raise DatabaseError(
                f"{file} has changed since the database {path} was made: format it again, or rename one of them"
            )


def _differs(store: Store, file: Path) -> bool:
    """Whether the file has other records, read as by formatdb and as by makeblastdb. One of another kind has none."""
    if store.alphabet is TEXT:
        return any(title == _WORD.findall(file.name) and codes != file.read_bytes() for title, codes in _stored(store))
    try:
        if not first_mark(next(read_text(file), b"")):
            return False
    except InputError:
        return False
    for source in (file, BlastFile(file, store.alphabet, is_for_makeblastdb=True)):
        with contextlib.suppress(InputError):
            if _starts_with(store, _read(source, store)):
                return False
    return True


def _starts_with(store: Store, records: Iterator[_Record]) -> bool:
    """Whether these are all the database's records, or all that it had before an append, which starts a volume."""
    stored = _stored(store)
    count = 0
    for record in records:
        if record != next(stored, None):
            return False
        count += 1
    sizes = (sum(sequences for sequences, _ in volume.chunks) for volume in store.manifest.volumes)
    is_own = isinstance(store.members[0].chunks[0], OwnChunk)
    return next(stored, None) is None or (is_own and count in itertools.accumulate(sizes))


def _stored(store: Store) -> Iterator[_Record]:
    for numbers in store.in_batches(_AT_ONCE):
        codes, starts = store.read(store.spans(numbers))
        for title, (start, stop) in zip(store.titles(numbers), itertools.pairwise(starts.tolist()), strict=True):
            yield _WORD.findall(title), codes[start : stop - 1].tobytes()


def _read(source: Source, store: Store) -> Iterator[_Record]:
    for block in read_records(source):
        for title, letters in zip(block.titles, block.letters.split(b"\0"), strict=False):
            header = _parsed(title, source, store.alphabet.name) if store.has_seqids else decode_title(title)
            yield _WORD.findall(header), store.alphabet.encode(letters).tobytes()


def _parsed(title: bytes, source: Source, molecule: str) -> str:
    if not isinstance(source, BlastFile):
        return header_of(parse_header(decode_title(title), molecule))
    from gpublast.db.ncbi.writing.fasta_headers import split_deflines

    words, texts, _ = split_deflines([title])
    return header_of(list(map(Defline, parse_words(words, molecule), texts)))
