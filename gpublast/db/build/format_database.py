"""Write a database, or add to one. The old one, if there is one, stays whole until the new one is."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpublast.db.build.annotating import Annotator
from gpublast.db.build.draft import drafting
from gpublast.db.build.inputs import MAX_SEQUENCES, as_input, in_one_alphabet, input_name
from gpublast.db.build.recipe import Recipe
from gpublast.db.database import Database, store_of
from gpublast.db.finding.first_words import first_repeated_id
from gpublast.db.hdf5.chunker import Chunk, cut_chunks
from gpublast.db.hdf5.hdf5_chunks import OwnChunk, open_own, open_volumes
from gpublast.db.hdf5.manifest import MANIFEST, SUFFIX, Manifest, VolumeEntry, folder_of
from gpublast.db.hdf5.packing import PACKINGS
from gpublast.db.hdf5.qualities import CODINGS
from gpublast.db.hdf5.volume import VolumeWriter
from gpublast.db.index.adding import follow_format
from gpublast.db.index.options import index_names
from gpublast.db.index.qgram.layout import suits_every_qgram
from gpublast.db.lookup import name_of_located
from gpublast.db.markers import blast_file
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.options.values import parse_size
from gpublast.seqio.alphabets import ALPHABETS, DNA, PROTEIN, TEXT, Alphabet
from gpublast.seqio.phred import in_phred_33
from gpublast.seqio.records import Records
from gpublast.seqio.sources import Source, name_of

if TYPE_CHECKING:
    from gpublast.db.index.qgram.build import IndexBuilder

MAX_CHUNK = 1 << 28
MIN_CHUNK = 1 << 10
_VOLUME_BYTES = 1 << 34
_VOLUME_SEQUENCES = 1 << 24  # repeated ids are looked for within a volume, which takes 8 bytes for each
_UNTITLED = "untitled"  # a dataset in the chunks of a build whose title is the inputs' names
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
    append: bool = False,
    qualities: str | None = None,
) -> Database:
    """Pack sequences into the database named `out`, and open it.

    An input may also be a database, ours or BLAST+'s, which keeps its ids and taxids.
    `parse_seqids` reads ids as makeblastdb does. `taxid` is for all sequences; `taxid_map` has lines of id and taxid.
    `type` is "auto", "protein" or "dna". `chunk_size` is in letters, as a number or such as "64M".
    `index="qgram"` adds an index of the words of `q` letters: up to 15 for DNA (11 unless given) and 6 for protein (4).
    DNA also gets a small one for words of 28 or more, and genomes get only that, unless `q` or `codec` is given.
    `codec` is how its lists are stored: "elias-fano" (the default), "delta", "gamma" or "raw".
    `index="fm"` adds an FM-index, which `compact` makes smaller and slower. `index=("qgram", "fm")` adds both.
    `threads` is the most that build an index: all cores unless given. The rest of a build takes one.
    `progress` is called now and then with the sequences and letters read so far.
    `append` adds the sequences to the database, with the indexes, ids and qualities that it has.
    `qualities` keeps those of FASTQ reads: "binned" in three bits each, or "exact".
    """
    size = parse_size(chunk_size) or 0
    name = Path(out)
    if not MIN_CHUNK <= size <= MAX_CHUNK:
        raise SettingError(f"`chunk_size` must be from 1K to 256M, not {chunk_size!r}")
    if type != "auto" and type not in ALPHABETS:
        raise SettingError(f"`type` must be auto, protein, dna or text, not {type!r}")
    has_taxids = bool(taxid or taxid_map)
    recipe = Recipe(
        index_names(index), q, codec, compact, threads, parse_seqids, bool(taxid), bool(taxid_map), qualities
    )
    if os.path.basename(out) in ("", ".", "..") and not (append and name.suffix == SUFFIX):
        raise SettingError(f"`out` must end in the database's name, not in a folder: {str(out)!r}")
    name, olds = _to_append_to(name) if append else (name, {})
    if not olds:
        recipe.check(ALPHABETS.get(type))
    annotator = Annotator(taxid, taxid_map)
    if type == "auto" and list(olds) == [TEXT]:
        type = TEXT.name
    sources = tuple(as_input(source, type) for source in inputs)
    names = " ".join(map(input_name, sources))
    keeps_qualities = bool(qualities) or (type != PROTEIN.name and bool(olds.get(DNA)))
    alphabet, blocks = in_one_alphabet(sources, ALPHABETS.get(type), names, keeps_qualities, size)
    if olds and alphabet not in olds:
        kind = next(iter(olds))
        hint = f"; if it is {kind} after all, give `type` {kind.name}" * (type == "auto")
        raise SettingError(f"{name} is a {kind} database, and cannot take the {alphabet} of {names}{hint}")

    folder = folder_of(name, alphabet.name)
    with drafting(folder, waits=append) as draft:
        old = Store([open_own(folder)]) if append and (folder / MANIFEST).exists() else None
        recipe = recipe.following(old, str(name)) if old else recipe
        recipe.check(alphabet)
        if recipe.qualities and not keeps_qualities:
            raise DatabaseError(f"{folder}: another process has just changed this database; try again")
        if append and not old:
            _log.warning("%s: no such database to append to, so this starts it", name)
        if old and not has_taxids and not all(isinstance(each, Database) for each in sources) and _has_taxids(old):
            _log.warning("%s has taxids, but none were given for %s", name, names)
        if recipe.qualities == "binned":
            blocks = in_phred_33(blocks)
        if recipe.parse_seqids or has_taxids:
            blocks = annotator.annotate(blocks, alphabet, recipe.parse_seqids)
        title, is_untitled = (title, False) if title else _default_title(sources, old)
        counter = _Counter(progress, old)
        first = old.first_positions[-1] if old else 0
        chunks = cut_chunks(map(counter.count, blocks), alphabet, size, first)
        writer = _Writer(alphabet, recipe, is_untitled, old)
        volumes = [*(old.manifest.volumes if old else ()), *writer.volumes(chunks, draft.names)]
        indexes = (old.manifest.indexes if old else {}) | (
            {"qgram": writer.indexer.summary()} if writer.indexer else {}
        )
        created = datetime.now().astimezone().isoformat(timespec="seconds")
        manifest = Manifest(alphabet.name, title, created, *counter.totals(), volumes, indexes)
        draft.commit(_with_indexes(manifest, folder, recipe, old, draft.names) if recipe.indexes else manifest)
        database = Database(folder)
        follow_format(database, old is not None, recipe.threads)
    database.name = os.fspath(out)
    if (repeated := first_repeated_id(store_of(database), old.chunks if old else 0)) is not None:
        _log.warning("%s: some ids are repeated, such as %r; all their records are kept", names, repeated)
    return database


def _with_indexes(
    manifest: Manifest, folder: Path, recipe: Recipe, old: Store | None, names: Iterator[Path]
) -> Manifest:
    """Add the indexes that are built from the finished chunks."""
    from gpublast.db.index.within import with_index

    store = Store([open_volumes(folder, manifest)])
    first = old.first_positions[-1] if old else 0
    if "sampled" in old.manifest.indexes if old else "qgram" in recipe.indexes and store.alphabet is DNA:
        from gpublast.db.index.sampled.build import SampledBuilder

        manifest = with_index(manifest, "sampled", SampledBuilder(store, first, recipe.threads), names)
    if "fm" in recipe.indexes:
        from gpublast.db.index.fm.build import FmBuilder

        manifest = with_index(manifest, "fm", FmBuilder(store, first, recipe.compact, recipe.threads), names)
    return manifest


def _to_append_to(out: Path) -> tuple[Path, dict[Alphabet, str | None]]:
    """The name that `out` stands for, and the alphabet of each database that has it, with how it keeps qualities."""
    name = name_of_located(out) if out.suffix == SUFFIX else out
    folders = {alphabet: folder_of(name, kind) for kind, alphabet in ALPHABETS.items()}
    olds = {
        alphabet: Store([open_own(folder)]).quality_coding if alphabet is DNA else None
        for alphabet, folder in folders.items()
        if os.path.exists(folder / MANIFEST) and out in (name, folder)
    }
    if not olds and (theirs := next(filter(None, (blast_file(name, kind) for kind in ALPHABETS)), None)):
        raise DatabaseError(f"{theirs}: BLAST+'s volumes cannot be appended to; convert them with formatdb first")
    return name, olds


def _has_taxids(old: Store) -> bool:
    """Going by its first chunk, so that the cost does not grow with the database."""
    return len(next(old.taxids_by_chunk())[1]) > 0


def _default_title(sources: Sequence[Source | Database], old: Store | None) -> tuple[str, bool]:
    """An old title is kept if it was given. Also returns whether the title is the inputs' names."""
    if old and not (isinstance(last := old.members[0].chunks[-1], OwnChunk) and last.has(_UNTITLED)):
        return old.manifest.title, False
    names = [each.title if isinstance(each, Database) else name_of(each) for each in sources]
    return " ".join([old.manifest.title, *names] if old else names), True


class _Counter:
    def __init__(self, progress: Callable[[int, int], None] | None, old: Store | None) -> None:
        self.progress = progress
        self.before = (old.manifest.sequences, old.manifest.letters) if old else (0, 0)
        self.sequences, self.letters = self.before
        self.longest, self.shortest = (old.manifest.longest, old.manifest.shortest) if old else (0, 0)

    def count(self, block: Records) -> Records:
        lengths = np.diff(block.starts) - 1
        self.sequences, self.letters = self.sequences + len(lengths), self.letters + int(lengths.sum())
        self.longest = max(self.longest, int(lengths.max()))
        self.shortest = min(self.shortest or self.longest, int(lengths.min()))
        if self.sequences > MAX_SEQUENCES:
            raise InputError(f"{block.source}: past a database's limit of {MAX_SEQUENCES:,} sequences")
        if self.progress:
            self.progress(self.sequences - self.before[0], self.letters - self.before[1])
        return block

    def totals(self) -> tuple[int, int, int, int]:
        return self.sequences, self.letters, self.longest, self.shortest


class _Writer:
    def __init__(self, alphabet: Alphabet, recipe: Recipe, is_untitled: bool, old: Store | None) -> None:
        self._alphabet = alphabet
        self._qualities = recipe.qualities
        self._is_untitled = is_untitled
        self.indexer: IndexBuilder | None = None
        self._recipe = recipe
        self._old = old

    def _lists_every_qgram(self, first: Chunk) -> bool:
        """Unless the user or the old database has said, the first chunk stands for all."""
        if self._old:
            return "qgram" in self._old.manifest.indexes
        is_wanted = self._recipe.q is not None or self._recipe.codec is not None
        is_suited = suits_every_qgram(self._alphabet, first.sequences, len(first.codes))
        return "qgram" in self._recipe.indexes and (is_wanted or is_suited)

    def volumes(self, chunks: Iterator[Chunk], names: Iterator[Path]) -> Iterator[VolumeEntry]:
        chunk = next(chunks, None)
        if chunk is not None and self._lists_every_qgram(chunk):
            from gpublast.db.index.qgram import build  # here, because it imports numba

            self.indexer = build.IndexBuilder(self._alphabet, self._recipe.q, self._recipe.codec, self._old)
        while chunk is not None:
            with contextlib.closing(VolumeWriter(next(names))) as writer:
                while chunk is not None:
                    writer.add_chunk(self._arrays(chunk), chunk.sequences, len(chunk.codes))
                    chunk = None  # freed before the next one fills
                    if writer.bytes < _VOLUME_BYTES and sum(count for count, _ in writer.chunks) < _VOLUME_SEQUENCES:
                        chunk = next(chunks, None)
                if self.indexer:
                    self.indexer.count_bytes(writer.bytes_of)
                yield writer.finish()
            chunk = next(chunks, None)

    def _arrays(self, chunk: Chunk) -> dict[str, Array]:
        arrays = PACKINGS[self._alphabet.name].pack(chunk.codes) | chunk.index()
        if self._qualities:
            arrays[CODINGS[self._qualities].dataset] = CODINGS[self._qualities].pack(chunk.qualities)
        if self._is_untitled:
            arrays[_UNTITLED] = np.ones(1, np.uint8)
        return arrays | (self.indexer.arrays(chunk.codes, chunk.offsets) if self.indexer else {})
