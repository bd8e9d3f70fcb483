"""Write a database in NCBI's format. The old one, if there is one, stays whole until the new one is."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from gpublast.db.build.batches import ROOM, Encoder, Taxids
from gpublast.db.build.inputs import MAX_SEQUENCES, in_one_alphabet, input_name
from gpublast.db.build.installing import installing
from gpublast.db.build.taxid_maps import check_taxids
from gpublast.db.database import Database, sources_of, store_of
from gpublast.db.hdf5.manifest import blast_date
from gpublast.db.index.options import IndexOptions
from gpublast.db.lookup import locate
from gpublast.db.masks.mask_data import MaskData, MaskFlags
from gpublast.db.metadata import metadata_text
from gpublast.db.ncbi.writing.database_writer import write_database
from gpublast.db.ncbi.writing.volume_ids import RepeatedIdError
from gpublast.db.ncbi.writing.volume_writer import Batch, Layout
from gpublast.errors import InputError, SettingError
from gpublast.remote.urls import as_url
from gpublast.seqio.alphabets import ALPHABETS, PROTEIN
from gpublast.seqio.seqids import SeqId
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile

ASN1_TYPES = ("asn1_bin", "asn1_txt")
_AT_ONCE = 1 << 14  # records whose headers are made into objects


@dataclass(frozen=True, kw_only=True)
class VolumeOptions:
    """makeblastdb's flags."""

    kind: str
    input_type: str
    title: str
    parse_seqids: bool
    taxid: int | None
    taxid_map: Path | None
    version: int
    max_file_size: int
    hash_index: bool
    randomize: bool
    masks_models: bool
    masks: MaskFlags
    metadata_prefix: str
    indexes: IndexOptions
    append: bool

    def check(self) -> None:
        if self.version not in (4, 5):
            raise SettingError(f"`blastdb_version` must be 4 or 5, not {self.version}")
        check_taxids(self.taxid, self.taxid_map)
        if self.taxid_map and not self.parse_seqids:
            raise SettingError("`taxid_map` needs `parse_seqids`")
        if self.masks.gi_mask and not self.parse_seqids:
            raise SettingError("`gi_mask` needs `parse_seqids`")
        if self.randomize and self.input_type != "blastdb":
            raise SettingError("`randomize` needs `input_type` blastdb")
        self.indexes.check(ALPHABETS[self.kind])


@dataclass
class Added:
    """What one input gave."""

    is_database: bool
    sequences: int = 0
    seconds: float = 0.0
    empty: dict[int, bytes] = field(default_factory=dict)  # the title of each record with no letters, by its number
    empty_ids: list[SeqId] = field(default_factory=list)  # the same for ASN.1


class Made(NamedTuple):
    inputs: list[Added]
    mask_files: list[Path]
    is_replacement: bool
    indexed: Database | None  # if it was given an index


def make_volumes(
    inputs: Sequence[Path | str] | Database, name: Path, options: VolumeOptions, progress: Callable[[int, int], None]
) -> Made:
    """Take the paths or URLs of files, or a database, and options that have been checked.

    `progress` is called now and then with the sequences and letters read so far.
    """
    taxids = Taxids(options.taxid, options.taxid_map)
    sources = [inputs] if isinstance(inputs, Database) else list(inputs)
    names = " ".join(map(input_name, sources))
    with installing(name, options.kind) as installation:
        if isinstance(inputs, Database) and not options.append:
            installation.refuse_own_input(sources_of(inputs))
        old = _to_append_to(name, options) if options.append else None
        indexes = _indexes(options.indexes, old)
        copied = store_of(inputs) if isinstance(inputs, Database) else None
        masks = MaskData(options.masks, store_of(old) if old else None, copied, options.max_file_size)
        installation.masks.refuse_taken(Path(f"{each.stem}.gni") for each in masks.by_gi.values())
        layout = Layout(
            name=installation.draft,
            is_protein=options.kind == PROTEIN.name,
            title=options.title,
            date=blast_date(datetime.now().isoformat()),
            version=options.version,
            max_file_size=options.max_file_size,
            has_ids=store_of(old).has_seqids if old else options.parse_seqids or options.input_type != "fasta",
            has_hashes=options.hash_index,
            masks_models=options.masks_models,
            mask_algorithms=masks.algorithms,
        )
        encoder = Encoder(layout, taxids, masks)
        reader = _Reader(encoder, options, progress)
        kept = encoder.from_database(old, keeps_taxids=True) if old else ()
        try:
            write_database(layout, itertools.chain(kept, reader.batches(sources, names)), masks.by_gi.values())
        except RepeatedIdError as error:
            raise InputError(f"{names}: the id {error} is repeated; parsed ids must differ by more than case") from None
        taxids.report()
        masks.warn_if_unmatched()
        metadata = metadata_text(Database(layout.name, type=options.kind), options.metadata_prefix)
        Path(f"{layout.name}.{layout.letter}js").write_text(metadata)
        files = [each for each in (*sources, options.taxid_map, *masks.files) if isinstance(each, Path)]
        with installation.masks.drafted(filter(None, masks.by_gi.values()), layout.name.parent):
            is_replacement = installation.commit(files) and not old
        return Made(reader.added, masks.files, is_replacement, _indexed(name, options.kind, indexes))


def _indexed(name: Path, kind: str, indexes: list[IndexOptions]) -> Database | None:
    if not indexes:
        return None
    from gpublast.db.index.adding import add_indexes  # few builds need it

    database = Database(name.absolute(), type=kind)
    for options in indexes:
        add_indexes(database, options)
    return database


def _indexes(asked: IndexOptions, old: Database | None) -> list[IndexOptions]:
    """Return the indexes to build: those asked for, and the others that the database had before an append."""
    wanted = [asked] if asked.names else []
    had = old.indexes if old else {}
    for kind in sorted({"fm" if name == "fm" else "qgram" for name in had} - asked.names):
        facts = had.get(kind, {})
        wanted.append(
            IndexOptions.of(kind, facts.get("q"), facts.get("codec"), facts.get("compact", False), asked.threads)
        )
    return wanted


def _to_append_to(name: Path, options: VolumeOptions) -> Database | None:
    """NCBI's files cannot grow, so this database's records are written again, before the new ones."""
    if not (found := locate(name.absolute()).get(options.kind)):
        return None
    if found[0].is_dir():
        raise SettingError(f"{found[0]} is in gpublast's format; add to it with formatdb --append")
    old = Database(name.absolute(), type=options.kind)
    if any(member.manifest.sequences < member.sequences for member in store_of(old).members):
        raise SettingError(f"{found[0]} keeps only a part of its volumes, so `append` would lose the rest")
    if (options.parse_seqids or options.input_type in ASN1_TYPES) and not store_of(old).has_seqids:
        raise SettingError(f"{name} was made without `parse_seqids`, and `append` cannot change that")
    return old


class _Reader:
    def __init__(self, encoder: Encoder, options: VolumeOptions, progress: Callable[[int, int], None]) -> None:
        self.added: list[Added] = []
        self._encoder = encoder
        self._alphabet = ALPHABETS[options.kind]
        self._options = options
        self._progress = progress

    def batches(self, sources: Sequence[Path | str | Database], names: str) -> Iterator[Batch]:
        sequences = letters = 0
        for source in sources:
            started = time.perf_counter()
            self.added.append(added := Added(isinstance(source, Database)))
            for batch in self._read(source, added):
                added.sequences += len(batch.letters.lengths)
                sequences += len(batch.letters.lengths)
                letters += int(batch.letters.lengths.sum())
                if sequences > MAX_SEQUENCES:
                    raise InputError(f"{input_name(source)}: past a database's limit of {MAX_SEQUENCES:,} sequences")
                self._progress(sequences, letters)
                yield batch
            added.seconds = time.perf_counter() - started
        if not sequences:
            raise InputError(f"{names}: no sequences")

    def _read(self, source: Path | str | Database, added: Added) -> Iterator[Batch]:
        if isinstance(source, Database):
            yield from self._encoder.from_database(source, keeps_taxids=False, is_shuffled=self._options.randomize)
            return
        if self._options.input_type in ASN1_TYPES:
            from gpublast.db.build.seq_entries import read_seq_entries  # few builds need it

            path = as_url(source) or Path(source)
            is_binary = self._options.input_type == "asn1_bin"
            for entries in read_seq_entries(path, is_binary, self._alphabet, ROOM, added.empty_ids.append):
                yield from self._encoder.from_deflines(*entries)
            return
        if isinstance(source, Path):
            file = BlastFile(source, self._alphabet, True, added.empty.__setitem__)
            blocks = read_records(file, room=ROOM)
        else:
            _, blocks = in_one_alphabet((source,), self._alphabet, input_name(source), False, ROOM.letters)
        numbers = (number for number in itertools.count(1) if number not in added.empty)
        for records in blocks:
            firsts = range(0, len(records.titles), _AT_ONCE)
            for part in (records.part(first, first + _AT_ONCE) for first in firsts) if len(firsts) > 1 else [records]:
                yield from self._encoder.from_fasta(part, numbers)
