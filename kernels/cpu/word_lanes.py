"""The two steps of the word scan that go a vector at a time: making keys, and ruling out hits.

Result      `store_samples` is exact. `hopeful_hits` gives the bound that kernels/common/words.py describes.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.words import LOW_BITS
from gpublast.kernels.cpu.vectors import (
    I16,
    I64,
    LANES,
    address,
    broadcast,
    call,
    cgutils,
    lane_bits,
    lanewise,
    primitive,
    shuffle,
)

KEYS, FLANK = 8, 4
MOST_SCORE = 500  # for a letter, so that those of both flanks add up in 16 bits
_WIDE, _SCORES = ir.VectorType(I64, KEYS), ir.VectorType(I16, LANES)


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
    keys = builder.lshr(builder.mul(keys, each(multiplier)), each(builder.sub(I64(64), key_bits)))
    places = builder.add(each(first), builder.shl(offsets, each(I64(32))))
    builder.store(builder.or_(places, keys), address(builder, samples, at, _WIDE), align=8)


@primitive(None)
def store_flanks(builder: Any, flanks: Any, hit: Any, bases: Any, column: Any, words: Any, position: Any) -> None:
    """Store FLANK words for a hit: the XOR of both sequences, from 32 letters before its cell."""
    kind, sides = ir.VectorType(I64, FLANK), []
    for data, at in ((bases, column), (words, position)):
        first = builder.lshr(at, I64(5))
        pair = (builder.load(address(builder, data, builder.add(first, I64(word)), kind), align=8) for word in (0, 1))
        sides.append(call(builder, f"fshl.v{FLANK}i64", kind, *pair, broadcast(builder, builder.add(at, at), FLANK)))
    builder.store(builder.xor(*sides), address(builder, flanks, builder.mul(hit, I64(FLANK)), kind), align=8)


@primitive(np.uint64)
def hopeful_hits(
    builder: Any, flanks: Any, first: Any, span: Any, reward: Any, penalty: Any, needed: Any, xdrop: Any
) -> Any:
    """A bit for each of LANES hits, unless both its flanks end more than the X-drop down, and gain less than needed.

    The flanks are the 32 letters on each side of the `span` that match.
    """

    def each(value: Any) -> Any:
        return broadcast(builder, builder.trunc(value, I16), LANES)

    def mismatches(bits: Any) -> Any:
        return builder.and_(builder.or_(bits, builder.lshr(bits, kind([1] * LANES))), kind([int(LOW_BITS)] * LANES))

    kind, place = ir.VectorType(I64, LANES), builder.mul(first, I64(FLANK))
    whole = builder.load(address(builder, flanks, place, ir.VectorType(I64, FLANK * LANES)), align=8)
    left, *rest = (shuffle(builder, whole, whole, range(word, FLANK * LANES, FLANK)) for word in range(3))
    right = mismatches(
        call(builder, f"fshl.v{LANES}i64", kind, *rest, broadcast(builder, builder.add(span, span), LANES))
    )
    # The even bits go leftwards from the lowest, and the odd ones rightwards from the highest.
    whole = builder.bitcast(builder.or_(mismatches(left), builder.add(right, right)), ir.VectorType(I16, 4 * LANES))
    quarters = [shuffle(builder, whole, whole, range(quarter, 4 * LANES, 4)) for quarter in range(4)]
    match, mismatch, zero, gains, falls = each(reward), each(penalty), _SCORES(None), [], []
    for side in (range(0, 64, 2), range(63, 0, -2)):
        best = score = zero
        for bit in side:
            differs = builder.icmp_signed("<", builder.shl(quarters[bit // 16], _SCORES([15 - bit % 16] * LANES)), zero)
            score = builder.add(score, builder.select(differs, mismatch, match))
            best = lanewise(builder, "smax", best, score)
        gains.append(best)
        falls.append(builder.sub(best, score))
    may_go_on = builder.icmp_signed("<=", lanewise(builder, "smin", *falls), each(xdrop))
    return lane_bits(builder, builder.or_(may_go_on, builder.icmp_signed(">=", builder.add(*gains), each(needed))))
