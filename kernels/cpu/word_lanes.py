"""The two steps of the word scan that go a vector at a time: making keys, and ruling out hits.

Result      `store_samples` is exact. `hopeful_hits` gives the bound that kernels/common/words.py describes.
"""

from typing import Any

from llvmlite import ir
from numba import types

from gpublast.kernels.cpu.vectors import (
    I16,
    I64,
    LANES,
    address,
    broadcast,
    lane_bits,
    lanewise,
    primitive,
    shuffle,
)

KEYS = 8
MOST_SCORE = 500  # for a letter, so that those of both flanks add up in 16 bits
_WIDE, _SCORES = ir.VectorType(I64, KEYS), ir.VectorType(I16, LANES)


@primitive(types.void)
def store_samples(builder: Any, samples: Any, at: Any, bits: Any, first: Any, stride: Any, *hashing: Any) -> None:
    """Store position << 32 | key, as `key_of` has it, for the first KEYS samples of these 32 letters.

    `first` is the first one's position << 32, with its template's bits.
    """

    def each(value: Any) -> Any:
        return broadcast(builder, value, KEYS)

    span, mask, multiplier, key_bits = hashing
    offsets = builder.mul(each(stride), _WIDE(list(range(KEYS))))
    keys = builder.shl(each(bits), builder.add(offsets, offsets))
    keys = builder.and_(builder.lshr(keys, each(builder.sub(I64(64), builder.add(span, span)))), each(mask))
    keys = builder.lshr(builder.mul(keys, each(multiplier)), each(builder.sub(I64(64), key_bits)))
    places = builder.add(each(first), builder.shl(offsets, each(I64(32))))
    builder.store(builder.or_(places, keys), address(builder, samples, at, _WIDE), align=8)


@primitive(types.uint64)
def hopeful_hits(builder: Any, flanks: Any, offset: Any, reward: Any, penalty: Any, needed: Any, xdrop: Any) -> Any:
    """A bit for each of LANES hits, unless both its flanks end more than the X-drop down, and gain less than needed.

    A hit has 64 bits, set for mismatches: the even ones go leftwards from the lowest, and the odd ones rightwards
    from the highest.
    """

    def each(value: Any) -> Any:
        return broadcast(builder, builder.trunc(value, I16), LANES)

    whole = builder.load(address(builder, flanks, offset, ir.VectorType(I16, 4 * LANES)), align=8)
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
