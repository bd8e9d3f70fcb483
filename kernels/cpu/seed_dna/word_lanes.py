"""The two steps of the word scan that go a vector at a time: making keys, and ruling out hits.

Range       A flank is scored in 8 bits, four letters at a time. A sum that saturates can only let a hit pass.
Result      `store_samples` is exact. `hopeful_hits` gives the bound that kernels/common/words.py describes.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.words import LOW_BITS
from gpublast.kernels.cpu.simd.vectors import (
    I8,
    I64,
    REGISTER_BYTES,
    address,
    broadcast,
    call,
    cgutils,
    lane_bits,
    lanewise,
    look_up_bytes,
    primitive,
    shuffle,
)
from gpublast.kernels.layout import CODES, Array

KEYS = 8
FLANK = 4
HITS = REGISTER_BYTES
MOST_REWARD = 31  # so that four of them fit a byte
_TILE = 16
_WIDE = ir.VectorType(I64, KEYS)
_WORDS = ir.VectorType(I64, HITS // 8)
_BYTES = ir.VectorType(I8, HITS)
_TABLE = ir.VectorType(I8, CODES)


@primitive(None)
def store_samples(builder: Any, samples: Any, at: Any, bits: Any, first: Any, stride: Any, hashing: Any) -> None:
    """Store position << 32 | key, as `key_of` has it, for the first KEYS samples of these 32 letters.

    `first` is the first one's position << 32, with its template's bits.
    """

    def each(value: Any) -> Any:
        return broadcast(builder, value, KEYS)

    span, mask, multiplier, key_bits = cgutils.unpack_tuple(builder, hashing)
    offsets = builder.mul(each(stride), _WIDE(list(range(KEYS))))
    keys = builder.shl(each(bits), builder.add(offsets, offsets))
    keys = builder.and_(builder.lshr(keys, each(builder.sub(I64(64), builder.add(span, span)))), each(mask))
    hashed = cgutils.alloca_once_value(builder, keys)
    with builder.if_then(builder.icmp_signed("!=", key_bits, builder.add(span, span))):  # or the hash does nothing
        product = builder.mul(keys, each(multiplier))
        builder.store(builder.lshr(product, each(builder.sub(I64(64), key_bits))), hashed)
    keys = builder.load(hashed)
    places = builder.add(each(first), builder.shl(offsets, each(I64(32))))
    builder.store(builder.or_(places, keys), address(builder, samples, at, _WIDE), align=8)


@primitive(None)
def store_flanks(builder: Any, flanks: Any, hit: Any, bases: Any, column: Any, words: Any, position: Any) -> None:
    """Store FLANK words for a hit: the XOR of both sequences, from 32 letters before its cell."""
    kind = ir.VectorType(I64, FLANK)
    sides = []
    for data, at in ((bases, column), (words, position)):
        first = builder.lshr(at, I64(5))
        pair = (builder.load(address(builder, data, builder.add(first, I64(word)), kind), align=8) for word in (0, 1))
        sides.append(call(builder, f"fshl.v{FLANK}i64", kind, *pair, broadcast(builder, builder.add(at, at), FLANK)))
    builder.store(builder.xor(*sides), address(builder, flanks, builder.mul(hit, I64(FLANK)), kind), align=8)


def make_fours(reward: int, penalty: int) -> Array:
    """For the mismatches of four letters, as `hopeful_hits` has them: the peak going left, going right, and the sum."""
    scores = np.where(np.arange(_TILE)[:, None] >> np.array([0, 2, 1, 3]) & 1, penalty, reward)
    sums = scores.cumsum(axis=1).max(axis=1), scores[:, ::-1].cumsum(axis=1).max(axis=1), scores.sum(axis=1)
    fours: Array = np.tile(sums, 2).clip(-128, 127).astype(np.int8).ravel()
    return fours


def _mismatches(builder: Any, flanks: Any, first: Any, span: Any) -> list[Any]:
    """Eight vectors with a byte for each hit, last letters first: four of the left flank, below four of the right."""

    def each(value: int) -> Any:
        return _WORDS([value] * _WORDS.count)

    def differ(bits: Any) -> Any:
        return builder.and_(builder.or_(bits, builder.lshr(bits, each(1))), each(int(LOW_BITS)))

    place = address(builder, flanks, builder.mul(first, I64(FLANK)), ir.VectorType(I64, FLANK * HITS))
    rows = []
    whole = builder.load(place, align=8)
    shift = broadcast(builder, builder.add(span, span), _WORDS.count)
    for row in range(8):
        hits = [word // 2 * _TILE + 2 * row + word % 2 for word in range(_WORDS.count)]
        left, *rest = (shuffle(builder, whole, whole, (FLANK * hit + word for hit in hits)) for word in range(3))
        right = differ(call(builder, f"fshl.v{_WORDS.count}i64", _WORDS, *rest, shift))
        both = builder.or_(differ(left), builder.add(right, right))
        moved = builder.and_(builder.xor(both, builder.lshr(both, each(3))), each(0x0A0A0A0A0A0A0A0A))
        rows.append(builder.bitcast(builder.xor(builder.xor(both, moved), builder.shl(moved, each(3))), _BYTES))
    halves = [[(i & -_TILE) + half + i % _TILE // 2 + i % 2 * HITS for i in range(HITS)] for half in (0, _TILE // 2)]
    for _ in range(4):
        rows = [shuffle(builder, rows[at], rows[at + 4], half) for at in range(4) for half in halves]
    return rows


@primitive(np.uint64)
def hopeful_hits(builder: Any, flanks: Any, first: Any, span: Any, fours: Any, needed: Any, xdrop: Any) -> Any:
    """A bit for each of HITS hits, unless both its flanks end more than the X-drop down, and gain less than needed.

    The flanks are the 32 letters on each side of the `span` that match. The two limits must fit a byte.
    """
    rows = _mismatches(builder, flanks, first, span)
    fifteen = _BYTES([15] * HITS)
    *peaks, sums = (builder.load(address(builder, fours, I64(at * CODES), _TABLE), align=1) for at in range(3))
    lefts = [builder.and_(row, fifteen) for row in rows]
    rights = [builder.lshr(row, _BYTES([4] * HITS)) for row in reversed(rows)]
    gains = []
    falls = []
    for side, peak in zip((lefts, rights), peaks, strict=True):
        best = score = _BYTES(None)
        for four in side:
            best = lanewise(
                builder, "smax", best, lanewise(builder, "sadd.sat", score, look_up_bytes(builder, peak, four))
            )
            score = lanewise(builder, "sadd.sat", score, look_up_bytes(builder, sums, four))
        gains.append(best)
        falls.append(lanewise(builder, "ssub.sat", best, score))
    needed, xdrop = (broadcast(builder, builder.trunc(limit, I8), HITS) for limit in (needed, xdrop))
    may_go_on = builder.icmp_signed("<=", lanewise(builder, "smin", *falls), xdrop)
    may_reach = builder.icmp_signed(">=", lanewise(builder, "sadd.sat", *gains), needed)
    return lane_bits(builder, builder.or_(may_go_on, may_reach))
