"""Find Seq-ids in a chunk that has no index: a quick look at all its bytes, and then at the likely deflines."""

from collections.abc import Iterable

import numpy as np

from gpublast.db.chunks import Found, StoredChunk
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import fields_of

_AT_ONCE = 1 << 14  # sequences whose deflines are made into objects


def fields_in(keys: Array) -> set[str]:
    """One of these is the accession or the name of any id that has one of the keys."""
    return {field for key in keys.tolist() for field in fields_of(key.decode(errors="replace"))}


def endings(text: Array, is_word: Array, words: set[bytes]) -> Array:
    """Where runs of `is_word` end as one of these words does, going by its last eight bytes in either case."""
    ends = np.flatnonzero(is_word[:-1] > is_word[1:])
    padded = np.concatenate([np.zeros(7, np.uint8), text | 32])
    tails = np.ndarray(len(text), "<u8", padded, strides=(1,))[ends]
    is_found = np.zeros(len(ends), bool)
    for size in {min(len(word), 8) for word in words}:
        wanted = b"".join(word[-8:].rjust(8) for word in words if min(len(word), 8) == size)
        shift = np.uint64(64 - 8 * size)
        folded = (np.frombuffer(wanted, np.uint8) | 32).view("<u8")
        is_found |= np.isin(tails >> shift, folded >> shift) if size else True
    found: Array = ends[is_found]
    return found


def confirmed(chunk: StoredChunk, candidates: Iterable[Array], keys: Array) -> Found:
    """Return those of the candidates that do have one of the keys."""
    places: dict[str, list[int]] = {}
    for place, key in enumerate(keys.tolist()):
        places.setdefault(key.decode(errors="replace"), []).append(place)
    rows = []
    for local in (each[first : first + _AT_ONCE] for each in candidates for first in range(0, len(each), _AT_ONCE)):
        for number, deflines in zip(local.tolist(), chunk.deflines(local), strict=True):
            held = places.keys() & {key for each in deflines for seqid in each.ids for key in seqid.keys}
            rows += [(place, number) for key in held for place in places[key]]
    which, numbers = np.array(rows, np.int64).reshape(-1, 2).T
    return Found(which, numbers, np.zeros(len(rows), bool))
