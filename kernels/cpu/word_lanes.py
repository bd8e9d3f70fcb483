"""The two steps of the word scan that go a vector at a time: finding which keys are present, and ruling out hits.

Result      `present_keys` is exact. `hopeful_hits` gives the bound that kernels/common/words.py describes.
"""

from typing import Any

from llvmlite import ir
from numba import types

from gpublast.kernels.cpu.gather import gather
from gpublast.kernels.cpu.vectors import (
    I16,
    I32,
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
_WIDE, _NARROW, _SCORES = ir.VectorType(I64, KEYS), ir.VectorType(I32, KEYS), ir.VectorType(I16, LANES)


@primitive(types.uint64)
def present_keys(
    builder: Any, present: Any, bits: Any, stride: Any, span: Any, mask: Any, multiplier: Any, key_bits: Any
) -> Any:
    """A bit for each of the first KEYS samples of these 32 letters, set if its key is present."""

    def each(value: Any) -> Any:
        return broadcast(builder, value, KEYS)

    samples = builder.shl(each(bits), builder.mul(each(stride), _WIDE(list(range(0, 2 * KEYS, 2)))))
    samples = builder.and_(builder.lshr(samples, each(builder.sub(I64(64), builder.add(span, span)))), each(mask))
    keys = builder.lshr(builder.mul(samples, each(multiplier)), each(builder.sub(I64(64), key_bits)))
    keys = builder.trunc(keys, _NARROW)
    words = gather(builder, present, builder.lshr(keys, each(I32(5))), I32)
    moved = builder.shl(words, builder.and_(builder.not_(keys), each(I32(31))))
    return lane_bits(builder, builder.icmp_signed("<", moved, each(I32(0))))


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
