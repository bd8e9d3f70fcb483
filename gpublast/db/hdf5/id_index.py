"""A chunk's index of Seq-ids: every key in order, and beside each its sequence. docs/file-format.md has the layout."""

from collections.abc import Iterator

import numpy as np
import xxhash

from gpublast.arrays import spread
from gpublast.db.chunks import Found
from gpublast.db.hdf5.volume import CheckedArray
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import MERGED
from gpublast.seqio.seqids import from_fasta

KEYS = "id_keys"
SEQUENCES = "id_sequences"
_WIDEST = 24  # a longer key is stored as a hash, so that one long id does not widen all the rows
_AT_ONCE = 1 << 16


def arrays(deflines: list[bytes]) -> dict[str, Array]:
    """Return the two datasets for a chunk, given each sequence's line of taxids and ids."""
    blocks = []
    for first in range(0, len(deflines), _AT_ONCE):
        rows = list(_rows(deflines[first : first + _AT_ONCE], first))
        blocks.append((np.array([key for key, _ in rows], "S"), np.array([entry for _, entry in rows], "<i4")))
    keys, entries = map(np.concatenate, zip(*blocks, strict=True))
    blocks.clear()
    order = keys.argsort(kind="stable")
    return {KEYS: keys[order].view(np.uint8).reshape(len(keys), keys.itemsize), SEQUENCES: entries[order]}


def _rows(deflines: list[bytes], first: int) -> Iterator[tuple[bytes, int]]:
    for number, line in enumerate(deflines, first):
        parts = line.decode().split(MERGED)
        ids = [from_fasta(text) for part in parts for text in part.split("\t")[1:]]
        is_sole = len(parts) == 1 and sum(seqid.kind != "gi" for seqid in ids) <= 1
        for key in set().union(*(seqid.keys for seqid in ids)):
            yield _stored(key.encode()), 2 * number + is_sole


def _stored(key: bytes) -> bytes:
    return key if len(key) <= _WIDEST else b"\xff" + xxhash.xxh3_128_digest(key) + b"\xff"


def find(stored: CheckedArray, entries: CheckedArray, keys: Array) -> Found:
    """The search reads rows that are not yet verified. It is right if the rows on both sides of each answer are."""
    if keys.itemsize > _WIDEST:
        keys = np.array([_stored(key) for key in keys.tolist()], "S")
    rows = stored.unverified(len(keys))
    table = rows.view(f"S{rows.shape[1]}")[:, 0]
    places = np.flatnonzero(np.strings.str_len(keys) <= table.itemsize)
    wanted = keys[places].astype(table.dtype)
    starts = table.searchsorted(wanted)
    stops = starts + (table.take(starts, mode="clip") == wanted) * (starts < len(table))
    repeated = np.flatnonzero((table.take(stops, mode="clip") == wanted) & (stops < len(table)))
    stops[repeated] = np.maximum(table.searchsorted(wanted[repeated], "right"), stops[repeated])
    stored.ranges(np.maximum(starts - 1, 0), np.minimum(stops + 1, len(table)))
    values = entries.take(spread(starts, stops)).astype(np.int64)
    return Found(places.repeat(stops - starts), values >> 1, values & 1 == 1)
