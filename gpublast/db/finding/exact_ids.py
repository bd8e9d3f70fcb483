"""Find the one sequence that each Seq-id of an earlier search stands for."""

import re

import numpy as np

from gpublast.db.store import Store
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import SeqId, ordinal_id

_OID = re.compile("0|[1-9][0-9]{0,17}")


def find_exactly(store: Store, ids: set[SeqId]) -> dict[SeqId, int]:
    """Return the numbers of those sequences that the store has."""
    oids = {int(seqid.accession) for seqid in ids if _is_ordinal(seqid)}
    return _by_oids(store, np.array(sorted(oids), np.int64)) | _by_names(store, ids - set(map(ordinal_id, oids)))


def _is_ordinal(seqid: SeqId) -> bool:
    return bool(_OID.fullmatch(seqid.accession)) and seqid == ordinal_id(int(seqid.accession))


def _by_names(store: Store, ids: set[SeqId]) -> dict[SeqId, int]:
    """A look-up ignores case and the kind of id, so where it finds several sequences, their own ids decide."""
    named = store.find_seqids(seqid.fasta for seqid in ids)
    named |= store.find_seqids(seqid.key for seqid in ids if not named[seqid.fasta])
    found = {}
    for seqid in ids:
        numbers = named[seqid.fasta] or named[seqid.key]
        if len(numbers) > 1:
            pairs = zip(numbers, store.deflines(np.array(numbers)), strict=True)
            numbers = [number for number, own in pairs if any(seqid in each.ids for each in own)] or numbers
        if numbers:
            found[seqid] = numbers[0]
    return found


def _by_oids(store: Store, oids: Array) -> dict[SeqId, int]:
    """Oids also count what an alias leaves out, so they may need a binary search. They must ascend."""
    if not store.manifest.sequences:
        return {}
    high = np.minimum(oids, store.manifest.sequences - 1)
    low = high if np.array_equal(store.oids(high), oids) else np.zeros_like(high)
    while (low < high).any():
        middle = (low + high + 1) // 2
        order = middle.argsort()
        is_past = np.empty(len(oids), bool)
        is_past[order] = store.oids(middle[order]) > oids[order]
        low = np.where(is_past, low, middle)
        high = np.where(is_past, np.maximum(middle - 1, low), high)
    is_found = store.oids(low) == oids
    return dict(zip(map(ordinal_id, oids[is_found].tolist()), low[is_found].tolist(), strict=True))
