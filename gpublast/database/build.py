"""Write a database. The old one, if there is one, stays whole until the new one is."""

import contextlib
import fcntl
import itertools
import logging
import numbers
import os
import re
import secrets
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpublast.database.annotating import Annotator
from gpublast.database.chunker import Chunk, cut_chunks
from gpublast.database.inputs import as_input, input_name, read_input
from gpublast.database.manifest import MANIFEST, Manifest, VolumeEntry, folder_of, write_manifest
from gpublast.database.own import open_own
from gpublast.database.packing import PACKINGS
from gpublast.database.reader import Database
from gpublast.database.store import Store
from gpublast.database.volume import VolumeWriter
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.index.layout import check_options
from gpublast.sequences.alphabets import ALPHABETS, DNA, PROTEIN, TEXT, Alphabet, Sample, take_sample
from gpublast.sequences.records import Records, decode_title, id_of
from gpublast.sequences.sources import Source, name_of
from gpublast.sequences.texts import read_texts

if TYPE_CHECKING:
    from gpublast.index.build import IndexBuilder

MAX_CHUNK = 1 << 28
MIN_CHUNK = 1 << 10
MAX_SEQUENCES = 2**31 - 1
_VOLUME_BYTES = 1 << 34
_VOLUME_SEQUENCES = 1 << 24  # repeated ids are looked for within a volume, which takes 8 bytes for each
_log = logging.getLogger("gpublast")


def format_database(
    *inputs: Source | Database,
    out: str | os.PathLike[str],
    type: str = "auto",
    chunk_size: int | str = MAX_CHUNK,
    title: str | None = None,
    parse_seqids: bool = False,
    taxid: int | None = None,
    taxid_map: str | os.PathLike[str] | None = None,
    index: str | Sequence[str] | None = None,
    q: int | None = None,
    codec: str | None = None,
    compact: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Database:
    """Pack sequences into the database named `out`, and open it.

    An input may also be a database, ours or BLAST+'s, which keeps its ids and taxids.
    `parse_seqids` reads ids as makeblastdb does. `taxid` is for all sequences; `taxid_map` has lines of id and taxid.
    `type` is "auto", "protein" or "dna". `chunk_size` is in letters, as a number or such as "64M".
    `index="qgram"` adds an index of the words of `q` letters: up to 15 for DNA (11 unless given) and 6 for protein (4).
    `codec` is how its lists are stored: "elias-fano" (the default), "delta", "gamma" or "raw".
    `index="fm"` adds an FM-index, which `compact` makes smaller and slower. `index=("qgram", "fm")` adds both.
    `threads` is the most that sort the FM-index's suffixes: all cores unless given. The rest of a build takes one.
    `progress` is called now and then with the sequences and letters read so far.
    """
    size = _parse_size(chunk_size)
    if type != "auto" and type not in ALPHABETS:
        raise SettingError(f"`type` must be auto, protein, dna or text, not {type!r}")
    wanted = _index_names(index, compact, threads)
    qgram = "qgram" if "qgram" in wanted else None
    check_options(qgram, q, codec, ALPHABETS.get(type))
    if os.path.basename(out) in ("", ".", ".."):
        raise SettingError(f"`out` must end in the database's name, not in a folder: {str(out)!r}")
    annotator = Annotator(parse_seqids, taxid, taxid_map)
    if type == TEXT.name and annotator.is_needed:
        raise SettingError("a text database has no ids to parse, and no taxids")
    sources = tuple(as_input(source, type) for source in inputs)
    names = " ".join(map(input_name, sources))
    alphabet, blocks = _in_one_alphabet(sources, ALPHABETS.get(type), names)
    blocks = annotator.annotate(blocks, alphabet) if annotator.is_needed else blocks
    title = title or " ".join(each.title if isinstance(each, Database) else name_of(each) for each in sources)
    check_options(qgram, q, codec, alphabet)
    indexer = _indexer(alphabet, q, codec) if qgram else None
    folder, counter = folder_of(Path(out), alphabet.name), _Counter(alphabet, progress)
    with _building_in(folder) as prefix:
        chunks = cut_chunks(map(counter.count, blocks), alphabet, size)
        volumes = list(_write_volumes(chunks, alphabet, indexer, prefix))
        indexes = {"qgram": indexer.summary()} if indexer else {}
        created = datetime.now().astimezone().isoformat(timespec="seconds")
        manifest = Manifest(alphabet.name, title, created, *counter.totals(), volumes, indexes)
        if "fm" in wanted:
            from gpublast.index.fm.build import add_index  # here, because it imports numba

            manifest = add_index(Store([open_own(folder, manifest)]), prefix, compact, threads)
        write_manifest(folder, manifest)
    database = Database(folder)
    database.name = os.fspath(out)
    if (repeated := database._store.first_repeated_id()) is not None:
        _log.warning("%s: some ids are repeated, such as %r; all their records are kept", names, repeated)
    return database


def _index_names(index: str | Sequence[str] | None, compact: bool, threads: int | None) -> list[str]:
    names = [] if index is None else [index] if isinstance(index, str) or not isinstance(index, Sequence) else [*index]
    for name in names:
        if name not in ("qgram", "fm"):
            raise SettingError(f"`index` must be qgram or fm, not {name!r}")
    if compact and "fm" not in names:
        raise SettingError("`compact` is a setting of the FM-index: add `index` fm")
    if threads is not None and not (isinstance(threads, numbers.Integral) and threads >= 1):
        raise SettingError(f"`threads` must be 1 or more, not {threads!r}")
    return names


def _indexer(alphabet: Alphabet, q: int | None, codec: str | None) -> "IndexBuilder":
    from gpublast.index.build import IndexBuilder  # here, because it imports numba

    return IndexBuilder(alphabet, q, codec)


def _parse_size(size: int | str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([KMG])I?)?B?", str(size).upper())
    letters = int(float(match[1]) * 1024 ** " KMG".index(match[2] or " ")) if match else 0
    if not MIN_CHUNK <= letters <= MAX_CHUNK:
        raise SettingError(f"`chunk_size` must be from 1K to 256M, not {size!r}")
    return letters


def _in_one_alphabet(
    inputs: tuple[Source | Database, ...], wanted: Alphabet | None, names: str
) -> tuple[Alphabet, Iterator[Records]]:
    """The alphabet, which the first input decides unless it is given, and the records of all inputs."""
    if wanted is TEXT:
        return TEXT, read_texts([source for source in inputs if not isinstance(source, Database)])
    types = {ALPHABETS[source.type] for source in inputs if isinstance(source, Database)} | {wanted} - {None}
    if len(types) > 1:
        raise InputError(f"{names}: protein and DNA cannot go into one database")
    wanted = next(iter(types), None)
    sampled = ((*take_sample(read_input(source)), input_name(source)) for source in inputs)
    filled = (entry for entry in sampled if entry[0].letters)
    if (first := next(filled, None)) is None:
        raise InputError(f"{names or 'the input'}: no sequences")
    alphabet = wanted or first[0].alphabet

    def checked() -> Iterator[Records]:
        for sample, blocks, name in itertools.chain([first], filled):
            _check_alphabet(sample, alphabet, name)
            yield from blocks

    return alphabet, checked()


def _check_alphabet(sample: Sample, alphabet: Alphabet, name: str) -> None:
    if not sample.fits(alphabet):
        raise InputError(
            f"{name}: this looks like protein, not DNA; make a protein database of it, for blastp or blastx"
        )
    if alphabet is PROTEIN and sample.alphabet is DNA:
        _log.warning("%s: this looks like DNA, for blastn or tblastn, but goes into a protein database", name)


class _Counter:
    def __init__(self, alphabet: Alphabet, progress: Callable[[int, int], None] | None) -> None:
        self.alphabet, self.progress = alphabet, progress
        self.sequences = self.letters = self.longest = self.shortest = 0
        self.warned: set[str] = set()

    def count(self, block: Records) -> Records:
        lengths = np.diff(block.starts) - 1
        self.sequences, self.letters = self.sequences + len(lengths), self.letters + int(lengths.sum())
        self.longest = max(self.longest, int(lengths.max()))
        self.shortest = min(self.shortest or self.longest, int(lengths.min()))
        if self.sequences > MAX_SEQUENCES:
            raise InputError(f"{block.source}: past a database's limit of {MAX_SEQUENCES:,} sequences")
        if block.source not in self.warned and self.alphabet.strangers(block.letters):
            self.warned.add(block.source)
            records = zip(block.titles, block.letters.split(b"\0"), strict=False)
            name = next(id_of(decode_title(title)) for title, letters in records if self.alphabet.strangers(letters))
            message = "%s: letters outside the alphabet are stored as %s, first in %s"
            _log.warning(message, block.source, self.alphabet.unknown, name)
        if self.progress:
            self.progress(self.sequences, self.letters)
        return block

    def totals(self) -> tuple[int, int, int, int]:
        return self.sequences, self.letters, self.longest, self.shortest


@contextlib.contextmanager
def _building_in(folder: Path) -> Iterator[Path]:
    """Hold the folder against other builds, and yield a prefix for new volumes.

    Afterwards only the volumes of one build are left: this one's if it wrote its manifest, or else the old ones.
    """
    prefix = f"volume-{secrets.token_hex(4)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            try:
                yield folder / prefix
            finally:
                finished = (folder / MANIFEST).exists() and prefix.encode() in (folder / MANIFEST).read_bytes()
                for path in folder.glob("volume-*.h5"):
                    if path.name.startswith(prefix) != finished:
                        path.unlink()
                (folder / f"{MANIFEST}.partial").unlink(missing_ok=True)
                if not any(folder.iterdir()):
                    folder.rmdir()
    except OSError as error:
        raise DatabaseError(f"{folder}: cannot write the database ({error.strerror or error})") from None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DatabaseError(f"{folder}: another process is writing this database") from None
        except OSError:  # a file system with no locks
            pass
        yield
    finally:
        os.close(descriptor)


def _write_volumes(
    chunks: Iterator[Chunk], alphabet: Alphabet, indexer: "IndexBuilder | None", prefix: Path
) -> Iterator[VolumeEntry]:
    for number in itertools.count():
        if (chunk := next(chunks, None)) is None:
            return
        with contextlib.closing(VolumeWriter(Path(f"{prefix}-{number}.h5"))) as writer:
            while chunk is not None:
                arrays = PACKINGS[alphabet.name].pack(chunk.codes) | chunk.index()
                writer.add_chunk(arrays | (indexer.arrays(chunk) if indexer else {}), chunk.sequences, len(chunk.codes))
                chunk, arrays = None, {}  # freed before the next one fills
                if writer.bytes < _VOLUME_BYTES and sum(count for count, _ in writer.chunks) < _VOLUME_SEQUENCES:
                    chunk = next(chunks, None)
            if indexer:
                indexer.count_bytes(writer.bytes_of)
            yield writer.finish()
