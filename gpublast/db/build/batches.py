"""Encode what a database of NCBI's format is made from: FASTA files, or other databases."""

import bisect
import itertools
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpublast.db.build.inputs import database_records
from gpublast.db.build.taxid_maps import BlastTaxidMap
from gpublast.db.database import Database, store_of
from gpublast.db.masks.mask_data import MaskData
from gpublast.db.ncbi.writing.fasta_headers import has_odd_bytes, parsed_headers, plain_headers, split_deflines
from gpublast.db.ncbi.writing.headers import Headers, stored_headers
from gpublast.db.ncbi.writing.letters import encode_letters, hash_letters
from gpublast.db.ncbi.writing.volume_writer import Batch, Layout
from gpublast.db.store import Store
from gpublast.errors import BLAST_WARNS_TOO, InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, PROTEIN
from gpublast.seqio.deflines import MERGED, Defline
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import Records
from gpublast.seqio.seqids import SeqId, parse_words

ROOM = Room(1 << 23, spools=True, longest=2**31 - 1)  # NCBI's format has no longer sequence
_HELD = 1 << 25  # bytes of encoded sequences
_LONGEST_ID = 400  # characters, since a key of LMDB has at most 511
_log = logging.getLogger("gpublast")


class Taxids:
    """The one taxid of all sequences, or a map of them, or neither."""

    def __init__(self, taxid: int | None, taxid_map: Path | None) -> None:
        self.common = taxid or 0
        self.are_given = bool(taxid or taxid_map)
        self._map = BlastTaxidMap(taxid_map) if taxid_map else None

    def of(self, deflines: list[tuple[SeqId, ...]]) -> list[int]:
        """Take each defline's ids."""
        return list(map(self._map.look_up, deflines)) if self._map else [self.common] * len(deflines)

    def report(self) -> None:
        if self._map:
            self._map.report()


class Encoder:
    def __init__(self, layout: Layout, taxids: Taxids, masks: MaskData) -> None:
        self._masks = masks
        self._layout = layout
        self._alphabet = PROTEIN if layout.is_protein else DNA
        self._taxids = taxids
        self._has_warned = False

    def from_fasta(self, records: Records, numbers: Iterator[int]) -> Iterator[Batch]:
        """`numbers` gives each record's number in its file, by which a mask names a record that has no id."""
        if not self._has_warned and has_odd_bytes(records.titles):
            message = "%s: NCBI's format has only ASCII titles, so each other byte is stored as #"
            _log.warning(message, records.source, extra=BLAST_WARNS_TOO)
            self._has_warned = True
        if self._layout.has_ids:
            headers = parsed_headers(records.titles, self._alphabet.name, self._taxids.of)
        else:
            headers = plain_headers(records.titles, self._taxids.common)
        ids = None
        if self._masks:
            leading = self._leading_ids(records.titles, headers)
            ids = [each or (SeqId("lcl", str(number)),) for each, number in zip(leading, numbers, strict=False)]
        return self._batch(records, headers, masked_ids=ids)

    def from_database(self, database: Database, keeps_taxids: bool, is_shuffled: bool = False) -> Iterator[Batch]:
        store = store_of(database)
        for numbers, records in database_records(database, False, ROOM, is_shuffled):
            deflines = records.deflines or []
            if self._taxids.are_given and not keeps_taxids:
                deflines = self._with_given_taxids(deflines)
            headers = stored_headers(deflines, _original_headers(store, numbers))
            yield from self._batch(records, headers, source=store, numbers=numbers)

    def from_deflines(
        self, records: Records, originals: Sequence[bytes] = (), is_tabled: Array | None = None
    ) -> Iterator[Batch]:
        """Take records that come with their deflines, and perhaps with headers that hold more than those do."""
        deflines = records.deflines or []
        if self._taxids.are_given:
            deflines = self._with_given_taxids(deflines)
        if not self._layout.has_ids:
            deflines = [[one._replace(ids=()) for one in each] for each in deflines]
        headers = stored_headers(deflines, list(originals) or [b""] * len(deflines))
        return self._batch(records, headers, is_tabled=is_tabled)

    def _leading_ids(self, titles: list[bytes], headers: Headers) -> list[tuple[SeqId, ...]]:
        """As in BLAST+, the masks of a merged record go by the ids of its first defline alone."""
        firsts = [title.partition(MERGED.encode())[0] for title in titles]
        if firsts == titles or not self._layout.has_ids:
            return headers.ids
        return parse_words(split_deflines(firsts)[0], self._alphabet.name)

    def _with_given_taxids(self, deflines: list[list[Defline]]) -> list[list[Defline]]:
        return [[one._replace(taxid=self._taxids.of([one.ids])[0]) for one in each] for each in deflines]

    def _batch(
        self,
        records: Records,
        headers: Headers,
        *,
        masked_ids: list[tuple[SeqId, ...]] | None = None,
        source: Store | None = None,
        numbers: Array | None = None,
        is_tabled: Array | None = None,
    ) -> Iterator[Batch]:
        """Yield one batch, whose file lasts until the next is asked for."""
        _refuse_odd_ids(records.source, headers)
        lengths = np.diff(records.starts) - 1
        masks = self._masks.blobs(masked_ids or headers.ids, lengths, source, numbers) if self._masks else []
        hashes = hash_letters(records, self._alphabet) if self._layout.has_hashes else np.empty(0, np.uint32)
        with tempfile.SpooledTemporaryFile(_HELD, dir=str(self._layout.name.parent)) as file:
            letters = encode_letters(records, self._alphabet, file, is_tabled)
            file.seek(0)
            yield Batch(headers, letters, hashes, masks, file)


def _original_headers(store: Store, numbers: Array) -> list[bytes]:
    """Take the numbers of some sequences of one chunk. A chunk of our own format has no such headers."""
    at = bisect.bisect(store.first_sequences, numbers[0]) - 1
    volume = [member.volume for member in store.members for _ in member.chunks][at]
    if volume is None:
        return [b""] * len(numbers)
    data, starts, stops = volume.headers(store.oids(numbers, in_member=True))
    return [data[start:stop].tobytes() for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]


def _refuse_odd_ids(source: str, headers: Headers) -> None:
    for kind, accession, name, _ in itertools.chain.from_iterable(headers.ids):
        if len(accession) + len(name) > _LONGEST_ID:
            start = (name + accession)[:60]
            raise InputError(f"{source}: the id {start}... is past the limit of {_LONGEST_ID} characters")
        if kind == "gi" and int(accession) >> 32:
            raise InputError(f"{source}: gi {accession} is past the limit of {2**32 - 1:,}")
