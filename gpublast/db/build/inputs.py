"""What a database is made from: sequences, or other databases."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.db.database import Database, refuse_text, store_of
from gpublast.db.lookup import locate, name_of_located
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import ALPHABETS, DNA, TEXT, Alphabet, take_sample
from gpublast.seqio.deflines import header_of
from gpublast.seqio.long_records import GrowingRecord, Room
from gpublast.seqio.records import Records
from gpublast.seqio.sources import Source, as_database_source, as_path, name_of, read_records
from gpublast.seqio.texts import read_texts
from gpublast.seqio.untidy.blast_tidying import BlastFile
from gpublast.seqio.untidy.mixtures import unmixed

MAX_SEQUENCES = 2**31 - 1
_SURE_SEQUENCE = re.compile("[ACGT]+|M[AC-IK-NP-TVWY]{4,}")  # however short it is, as the input of a build
_BLOCK = 1 << 22
_SEQUENCES = 1 << 13


@dataclass(frozen=True)
class Parsed:
    """The records of a file that the caller reads, with its name for messages."""

    name: str
    blocks: Iterator[Records]
    as_blast: bool

    def __fspath__(self) -> str:
        return self.name


def is_taken_on_trust(source: Source | Database) -> bool:
    """Whether its alphabet goes unchecked. BLAST+ takes any letters for those of the type that it is told."""
    return isinstance(source, Database | BlastFile) or (isinstance(source, Parsed) and source.as_blast)


def as_input(source: Source | Database, type: str) -> Source | Database:
    """A name that is no file's stands for the database of that name. So does the path of an index or alias file."""
    if isinstance(source, Database):
        if type == TEXT.name:
            raise InputError(f"{source.name}: a database cannot go into a text database")
        refuse_text(source, "formatdb")
        return source
    if isinstance(source, Parsed):
        return source
    if type != TEXT.name and not (isinstance(source, str) and _SURE_SEQUENCE.fullmatch(source)):
        source = as_database_source(source)
    if (path := as_path(source)) is None or str(path) == "-":
        return source
    name = name_of_located(path) if os.path.isfile(path) else path
    if type != TEXT.name and (name != path or not os.path.exists(path) or path.is_dir()) and locate(name):
        kind = {"p": "protein", "n": "dna"}[path.suffix[1]] if name != path and path.suffix != ".gpdb" else type
        return as_input(Database(name, type=kind if kind in ALPHABETS else None), type)
    try:
        path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return source


def input_name(source: Source | Database) -> str:
    return source.name if isinstance(source, Database) else name_of(source)


def in_one_alphabet(
    inputs: tuple[Source | Database, ...], wanted: Alphabet | None, names: str, keeps_qualities: bool, chunk_size: int
) -> tuple[Alphabet, Iterator[Records]]:
    """The alphabet, which the first input decides unless it is given, and the records of all inputs."""
    if wanted is TEXT:
        return TEXT, read_texts([source for source in inputs if not isinstance(source, Database)])
    types = {ALPHABETS[source.type] for source in inputs if isinstance(source, Database)} | {wanted} - {None}
    if len(types) > 1:
        raise InputError(f"{names}: protein and DNA cannot go into one database")
    wanted = next(iter(types), None)
    sampled = ((*take_sample(read_input(source, keeps_qualities, chunk_size)), source) for source in inputs)
    filled = (entry for entry in sampled if entry[0].letters)
    if (first := next(filled, None)) is None:
        raise InputError(f"{names or 'the input'}: no sequences")
    alphabet = wanted or first[0].alphabet

    def checked() -> Iterator[Records]:
        for sample, blocks, source in itertools.chain([first], filled):
            if is_taken_on_trust(source):
                yield from blocks
                continue
            if not sample.fits(alphabet):
                raise InputError(
                    f"{input_name(source)}: this looks like protein, not DNA; "
                    "make a protein database of it, for blastp or blastx"
                )
            yield from unmixed(blocks, alphabet, wanted is not None, "give formatdb --type protein")

    return alphabet, checked()


def read_input(source: Source | Database, keep_qualities: bool, chunk_size: int) -> Iterator[Records]:
    if isinstance(source, Database):
        return (records for _, records in database_records(source, keep_qualities))
    room = Room(chunk_size, spools=True)
    return source.blocks if isinstance(source, Parsed) else read_records(source, keep_qualities, room)


def database_records(
    database: Database, keep_qualities: bool, room: Room | None = None, is_shuffled: bool = False
) -> Iterator[tuple[Array, Records]]:
    """Yield some records at a time, with their numbers. One that has no room is spooled, without its drawn bases."""
    store = store_of(database)
    if keep_qualities and not store.quality_coding:
        raise InputError(f"{database.name}: this database has no qualities to keep")
    spelled = store.alphabet.letters.encode().ljust(256)
    parts: Iterable[Array] = store.in_batches(_BLOCK, _SEQUENCES)
    if is_shuffled:  # one at a time, since a store is read in ascending order
        parts = np.random.default_rng().permutation(store.manifest.sequences)[:, None]
    for numbers in parts:
        spans = store.spans(numbers)
        deflines = store.deflines(numbers)
        titles = [header_of(each).encode() for each in deflines]
        if room and len(numbers) == 1 and (length := int(spans[0, 1] - spans[0, 0]) - 1) > room.letters:
            growing = GrowingRecord(database.name, titles[0], room)
            for start in range(0, length, _BLOCK):
                piece = store.part(int(numbers[0]), slice(start, start + _BLOCK))
                growing.add(memoryview(piece.tobytes().translate(spelled)))
            yield numbers, dataclasses.replace(growing.finish(), deflines=deflines)
            continue
        bases = None
        if store.alphabet is DNA:
            bases = np.append(store.bases(spans[0, 0], spans[-1, 1] - 1), np.uint8(0))
        qualities = b"".join(store.qualities(numbers)) if keep_qualities else None
        codes, starts = store.read(spans)
        text = np.frombuffer(bytearray(codes).translate(spelled), np.uint8)
        text[starts[1:] - 1] = 0
        yield numbers, Records(database.name, titles, text.tobytes(), deflines, bases, qualities=qualities)
