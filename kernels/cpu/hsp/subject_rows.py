"""Sum up each query's HSPs with each database sequence in one row, and find an HSP's row again.

Layout      Records that start with an HSP's fields are read as int32 and as float64, so one kernel serves them all.
            A row's key is query << 32 | sequence.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import HSP, Array, as_rows

ROW = np.dtype([("key", "i8"), ("evalue", "f8"), ("score_sum", "i8"), ("score", "i4"), ("count", "i4")])
NO_ROW = -1
_CONTEXT, _SUBJECT, _SCORE = range(3)
_EVALUE = HSP.itemsize // 8 - 1


def rows_of_runs(hsps: Array, contexts: int, subjects: int, is_wanted: Array) -> Array:
    """Return a row for each run of HSPs that have one key. If `is_wanted` is not empty, only its queries count."""
    rows = np.empty(len(hsps), ROW)
    count = _sum_runs(as_rows(hsps), as_rows(hsps, np.float64), contexts, subjects, is_wanted, rows)
    return rows if count == len(rows) else rows[:count].copy()


def joined_rows(rows: Array, order: Array) -> Array:
    """Return one row for each key, given the order that sorts the keys."""
    joined = np.empty_like(rows)
    return joined[: _join(rows, order, joined)]


def find_rows(hsps: Array, contexts: int, subjects: int, keys: Array, firsts: Array) -> Array:
    """Return each HSP's place among sorted keys. `firsts` says where each query's start, and where the last's end.

    It is NO_ROW if the query has no keys. Otherwise the HSP's key must be there.
    """
    places = np.empty(len(hsps), np.int64)
    _find(as_rows(hsps), contexts, subjects, keys, firsts, places)
    return places


@inline
def _key(hsp: Array, contexts: int, subjects: int) -> int:
    query = np.uint32(hsp[_CONTEXT]) // np.uint32(contexts)
    sequence = np.uint32(hsp[_SUBJECT]) // np.uint32(subjects)
    return int(np.int64(query) << 32 | np.int64(sequence))


@inline
def _add(rows: Array, count: int, key: int, evalue: float, score_sum: int, score: int, hsps: int) -> int:
    """Add to the last of so many rows if it has this key, or else start another. Return how many there are then."""
    if count and rows[uint64(count - 1)].key == key:
        row = rows[uint64(count - 1)]
        row.evalue = min(row.evalue, evalue)
        row.score_sum += score_sum
        row.score = max(row.score, score)
        row.count += hsps
        return count
    row = rows[uint64(count)]
    row.key = key
    row.evalue = evalue
    row.score_sum = score_sum
    row.score = score
    row.count = hsps
    return count + 1


@kernel
def _sum_runs(hsps: Array, reals: Array, contexts: int, subjects: int, is_wanted: Array, rows: Array) -> int:
    count = 0
    for at in range(len(hsps)):
        key = _key(hsps[at], contexts, subjects)
        if len(is_wanted) == 0 or is_wanted[uint64(key >> 32)]:
            count = _add(rows, count, key, reals[at, _EVALUE], hsps[at, _SCORE], hsps[at, _SCORE], 1)
    return count


@kernel
def _join(rows: Array, order: Array, joined: Array) -> int:
    count = 0
    for at in order:
        row = rows[uint64(at)]
        count = _add(joined, count, row.key, row.evalue, row.score_sum, row.score, row.count)
    return count


@kernel
def _find(hsps: Array, contexts: int, subjects: int, keys: Array, firsts: Array, places: Array) -> None:
    """Most HSPs have the row of the one before them, or the next."""
    place = 0
    for at in range(len(hsps)):
        key = _key(hsps[at], contexts, subjects)
        query = key >> 32
        if query + 1 >= len(firsts) or firsts[query] == firsts[query + 1]:
            places[at] = NO_ROW
            continue
        place = min(place + (keys[uint64(place)] != key), len(keys) - 1)
        if keys[uint64(place)] != key:
            place = firsts[query]
            size = firsts[query + 1] - place
            while size > 1:
                half = size >> 1
                place += half * (keys[uint64(place + half)] <= key)
                size -= half
        places[at] = place
