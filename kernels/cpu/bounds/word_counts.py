"""Count the words that each subject shares with each query. A pair with few of them has no good alignment.

Recurrence  A subject's word of 8 letters is taken at every fourth position, and counts for each query that has it on
            either strand. docs/algorithms.md proves that the count bounds the score, as `words_needed` has it.
Layout      The table has a row for each word, with a bit for each query. Rows are added up with carry-save adders, so
            a vector counts for 16 queries in each of its lanes. Plane p holds bit p of all the counts.
Range       A subject with more than MOST_LETTERS has nearly every word, so its counts are UNCOUNTED.
Result      Exact.
"""

from typing import Any

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros, window
from gpublast.kernels.cpu.bounds.losses import Losses
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import LANES, VECTOR, add, aligned, cgutils, load, primitive, splat, store
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Packed, Profile

WORD = 8
STRIDE = 4
MOST_LETTERS = 1 << 14
UNCOUNTED = np.iinfo(np.int16).max
BYTES_FOR_A_QUERY = 4**WORD // 8  # of the table
_NO_WORD = 4**WORD  # a last row, which is empty
_LANE_BITS = 16
_BLOCK = _LANE_BITS * LANES  # the queries in a vector
_AT_ONCE = 16  # words; their sum carries into plane 4
_IN_A_WINDOW = (32 - WORD) // STRIDE + 1
_PLANES = (MOST_LETTERS // STRIDE).bit_length()


def words_needed(lengths: Array, ambiguities: Array, allowed: Array, losses: Losses) -> Array:
    """Return the count without which a subject must lose more than is allowed, for queries of these lengths."""
    faults = [(losses.unmatched, 1), (losses.mismatch, WORD)]  # what each loses, and the letters that it hides
    for size in range(1, STRIDE + 2):
        loss = losses.opening + size * losses.extension
        faults.append((loss + size * losses.unmatched, size + WORD))
        faults.append((loss, STRIDE * -(-(size + WORD - 1) // STRIDE) - size))
    loss, letters = min(faults, key=lambda fault: fault[0] / fault[1])
    lost_letters = allowed * letters // loss + WORD * ambiguities
    needed: Array = -((lost_letters + WORD + STRIDE - 2 - lengths) // STRIDE)
    return needed.clip(0, UNCOUNTED).astype(np.int16)


def make_table(profile: Profile, strands: int) -> Array:
    blocks = -(-(len(profile.starts) - 1) // (strands * _BLOCK))
    table = aligned((_NO_WORD + 1) * blocks * LANES, np.int16).reshape(_NO_WORD + 1, -1)
    table.fill(0)
    _mark_words(profile, strands, table)
    return table


def count_words(table: Array, queries: int, subjects: Packed) -> Array:
    """Return the counts as int16 [subject, query]."""
    counts = np.empty((len(subjects.starts) - 1, -(-queries // LANES) * LANES), np.int16)
    rows = np.empty(MOST_LETTERS // STRIDE + _AT_ONCE, np.int64)
    _count_words(table, subjects, rows, aligned(_PLANES * LANES, np.int16), counts)
    return counts[:, :queries]


@kernel
def _mark_words(profile: Profile, strands: int, table: Array) -> None:
    for context in range(len(profile.starts) - 1):
        query = context // strands
        lane = query // _BLOCK * LANES + query % LANES
        bit = 1 << query % _BLOCK // LANES
        word = run = 0
        for column in range(profile.starts[context], profile.starts[context + 1] - 1):
            code = np.int64(profile.rows[column])
            word = (word << 2 | trailing_zeros(uint64(code)) & 3) % _NO_WORD
            run = 0 if code & (code - 1) else run + 1
            if run >= WORD:
                table[word, lane] |= bit


@primitive((VECTOR, VECTOR))
def _add_bits(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """The sum of three bits, as its lower bit and its carry, for every bit of three vectors."""
    odd = builder.xor(a, b)
    return cgutils.pack_array(builder, [builder.xor(odd, c), builder.or_(builder.and_(a, b), builder.and_(odd, c))])


@primitive(VECTOR)
def _bit(builder: Any, vector: Any, places: Any) -> Any:
    return builder.and_(builder.lshr(vector, places), vector.type([1] * LANES))


@inline
def _add_four(table: Array, rows: Array, at: int, lane: int, ones: Any, twos: Any) -> tuple[Any, Any, Any]:
    """Add four of the listed rows. Return the two lowest planes, and what they carry."""
    ones, first = _add_bits(ones, load(table, rows[uint64(at)] + lane), load(table, rows[uint64(at + 1)] + lane))
    ones, second = _add_bits(ones, load(table, rows[uint64(at + 2)] + lane), load(table, rows[uint64(at + 3)] + lane))
    twos, carry = _add_bits(twos, first, second)
    return ones, twos, carry


@inline
def _add_rows(table: Array, rows: Array, count: int, lane: int, depth: int, planes: Array) -> None:
    """Fill `depth` planes with the sum of the listed rows, for the block of queries that starts at this lane."""
    ones = twos = fours = eights = zeros = splat(0)
    for plane in range(4, depth):
        store(planes, plane * LANES, zeros)
    for at in range(0, count, _AT_ONCE):
        ones, twos, first = _add_four(table, rows, at, lane, ones, twos)
        ones, twos, second = _add_four(table, rows, at + 4, lane, ones, twos)
        fours, early = _add_bits(fours, first, second)
        ones, twos, first = _add_four(table, rows, at + 8, lane, ones, twos)
        ones, twos, second = _add_four(table, rows, at + 12, lane, ones, twos)
        fours, late = _add_bits(fours, first, second)
        eights, carry = _add_bits(eights, early, late)
        for plane in range(4, depth):
            total, carry = _add_bits(load(planes, plane * LANES), carry, zeros)
            store(planes, plane * LANES, total)
    store(planes, 0, ones)
    store(planes, LANES, twos)
    store(planes, 2 * LANES, fours)
    store(planes, 3 * LANES, eights)


@kernel
def _count_words(table: Array, subjects: Packed, rows: Array, planes: Array, counts: Array) -> None:
    width = counts.shape[1]
    for subject in range(len(counts)):
        start = subjects.starts[subject]
        end = subjects.starts[subject + 1] - 1
        if end - start > MOST_LETTERS:
            counts[subject] = UNCOUNTED
            continue
        count = max((end - start - WORD) // STRIDE + 1, 0)
        for first in range(0, count, _IN_A_WINDOW):
            bases = window(subjects.words, start + STRIDE * first)
            for at in range(_IN_A_WINDOW):
                row = np.int64(bases << uint64(2 * STRIDE * at) >> uint64(64 - 2 * WORD)) * table.shape[1]
                rows[uint64(first + at)] = row
                prefetch(table, row)
        for at in range(count, count + _AT_ONCE):
            rows[uint64(at)] = _NO_WORD * table.shape[1]
        depth = 4
        while count >> depth:
            depth += 1
        for first in range(0, width, _BLOCK):
            _add_rows(table, rows, count, first // _LANE_BITS, depth, planes)
            for place in range(min(width - first, _BLOCK) // LANES):
                total = splat(0)
                for plane in range(depth - 1, -1, -1):
                    total = add(add(total, total), _bit(load(planes, plane * LANES), splat(place)))
                store(counts, subject * width + first + place * LANES, total)
