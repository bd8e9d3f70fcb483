"""A block of neighbouring diagonals in one row of a greedy extension with linear gaps. See
kernels/cpu/extend/greedy.py.

Recurrence  Each lane starts from the furthest of its three neighbours in the row before, and compares the next 16
            letters of both sequences. Nearly all meet a mismatch there. The caller finishes the others, one at a time.
Layout      Each sequence has a ring of its latest 256 letters in the order of extension, at two bits each, and another
            that flags those that are no plain base. A ring fits in registers, so a lane's letters cost a shuffle.
Result      Exact.
"""

import functools
from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.simd.vectors import (
    I8,
    I32,
    I64,
    REGISTER_BYTES,
    address,
    broadcast,
    call,
    cgutils,
    lane_bits,
    lanewise,
    primitive,
    shuffle,
)
from gpublast.kernels.cpu.util.pick import pick
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import Array

_LANES = REGISTER_BYTES // 4
BLOCK = 2 * _LANES
DEAD = -(1 << 29)  # a dead lane may hold a little more
LETTERS = 16  # in a word of a ring
_WORDS = 16
_HELD = (_WORDS - 1) * LETTERS
_FLAGS = 2 * _WORDS  # a ring is followed by a copy that is a word ahead, and shifted down by a bit
RINGS = 4 * _FLAGS  # the words of all four: the query's bases and flags, and then the subject's
QUERY = 0
SUBJECT = 2 * _FLAGS
_CELLS = ir.VectorType(I32, _LANES)
_SIXTEEN = ir.VectorType(I8, LETTERS)


@primitive((int, int))
def _pack_word(builder: Any, letters: Any, at: Any, way: Any) -> Any:
    """The bases and the flags of the 16 letters from this one on, the first in the highest of 32 bits."""

    def each(value: int) -> Any:
        return _SIXTEEN([value] * LETTERS)

    def has(codes: Any, bits: int) -> Any:
        return builder.icmp_unsigned("!=", builder.and_(codes, each(bits)), each(0))

    def interleaved(low: Any, high: Any) -> Any:
        return lane_bits(builder, shuffle(builder, low, high, (i // 2 + i % 2 * LETTERS for i in range(2 * LETTERS))))

    forward = builder.icmp_signed(">", way, I64(0))
    first = builder.select(forward, at, builder.sub(at, I64(LETTERS - 1)))
    codes = builder.load(address(builder, letters, first, _SIXTEEN), align=1)
    codes = builder.select(forward, shuffle(builder, codes, codes, reversed(range(LETTERS))), codes)
    is_odd = has(builder.and_(codes, builder.sub(codes, each(1))), 255)
    return cgutils.pack_array(builder, [interleaved(has(codes, 10), has(codes, 12)), interleaved(is_odd, is_odd)])


@inline
def _pack_last(letters: Array, at: int, way: int, count: int) -> tuple[int, int]:
    bases = flags = 0
    for place in range(count):
        code = letters[uint64(at + way * place)]
        bases = bases << 2 | (code & 10 != 0) | (code & 12 != 0) << 1
        flags = flags << 2 | 3 * (code & (code - 1) != 0)
    return bases, flags


@step
def fill_ring(
    rings: Array, ring: int, letters: Array, at: int, way: int, size: int, ready: int, wanted: int
) -> tuple[int, int]:
    """Add to the `ready` letters of the `size` that go on from `at`. Returns how many are ready, and their flags."""
    odd = 0
    while ready < min(wanted, size):
        count = min(size - ready, LETTERS)
        if size >= LETTERS:
            bases, flags = _pack_word(letters, at + way * (ready + count - LETTERS), way)
        else:
            bases, flags = _pack_last(letters, at, way, count)
        for copy in range(2):
            word = ring + copy * _WORDS + ((ready >> 4) - copy & _WORDS - 1)
            rings[uint64(word)] = (bases << 2 * (LETTERS - count) & 0xFFFFFFFF) >> copy
            rings[uint64(word + _FLAGS)] = (flags << 2 * (LETTERS - count) & 0xFFFFFFFF) >> copy
        ready = ready + count
        odd = odd | flags
    return ready, odd


def _each(builder: Any, value: Any) -> Any:
    return broadcast(builder, I32(value) if isinstance(value, int) else builder.trunc(value, I32), _LANES)


def _unlike(builder: Any, rings: Any, offset: int, combine: Any, row: Any, column: Any) -> Any:
    """Combine the 16 letters from these places on, in the query's and the subject's rings at this offset."""
    sides = []
    for ring, places in ((QUERY, row), (SUBJECT, column)):
        copies = (address(builder, rings, I64(ring + offset + at), ir.VectorType(I32, _WORDS)) for at in (0, _WORDS))
        number = builder.lshr(places, _each(builder, 4))
        word, after = (pick(builder, builder.load(copy, align=4), number) for copy in copies)
        bits = builder.and_(builder.add(places, places), _each(builder, 31))
        sides.append(builder.or_(builder.shl(word, bits), builder.lshr(after, builder.xor(bits, _each(builder, 31)))))
    return combine(*sides)


def _run(builder: Any, stops: Any) -> Any:
    """The letters before the first that has a bit set, or at least LETTERS if none has."""
    if REGISTER_BYTES == 64:
        zeros = call(builder, f"ctlz.v{_LANES}i32", _CELLS, stops, cgutils.false_bit)
        return builder.lshr(zeros, _each(builder, 1))
    # AVX2 cannot count zeros, but a float's exponent does. With every other bit clear, rounding never changes it.
    stops = builder.and_(builder.or_(stops, builder.lshr(stops, _each(builder, 1))), _each(builder, 0x55555555))
    floats = builder.bitcast(builder.sitofp(stops, ir.VectorType(ir.FloatType(), _LANES)), _CELLS)
    return builder.sub(_each(builder, (127 + 30) // 2), builder.lshr(floats, _each(builder, 24)))


@primitive((int, int, int))
def advance_block(builder: Any, cells: Any, before: Any, here: Any, rings: Any, odd: Any, band: Any, ends: Any) -> Any:
    """Fill the cells at `here` from those at `before`, for the diagonals from `first` that lie from `low` to `high`.

    A cell lives if it starts with `least` letters of both sequences. It is left at the start of its run if that has
    `most` letters, or is not well within the rings. Flags are read only if `odd`. Returns a bit for each live lane,
    one for each that is left, and the furthest cell as (letters - least + 1) * BLOCK + BLOCK - 1 - lane, or 0.
    """
    each = functools.partial(_each, builder)
    smax = functools.partial(lanewise, builder, "smax")
    smin = functools.partial(lanewise, builder, "smin")
    test = builder.icmp_signed
    first, low, high, least = map(each, cgutils.unpack_tuple(builder, band))
    most, q_ready, s_ready = map(each, cgutils.unpack_tuple(builder, ends))
    earlier = [
        each(builder.load(address(builder, cells, builder.add(before, I64(-1)), I32))),
        *(builder.load(address(builder, cells, builder.add(before, I64(at)), _CELLS), align=4) for at in (0, _LANES)),
        each(builder.load(address(builder, cells, builder.add(before, I64(BLOCK)), I32))),
    ]
    parts = []
    for part, offset in enumerate((0, _LANES)):
        lower, same, upper = earlier[part : part + 3]
        below = shuffle(builder, lower, same, range(_LANES - 1, 2 * _LANES - 1))
        above = shuffle(builder, same, upper, range(1, _LANES + 1))
        lanes = _CELLS([*range(offset, offset + _LANES)])
        k = builder.add(first, lanes)
        column = smax(builder.add(smax(above, same), each(1)), below)
        stops = _unlike(builder, rings, 0, builder.xor, builder.add(column, k), column)
        parts.append((offset, lanes, k, column, cgutils.alloca_once_value(builder, stops)))
    with builder.if_then(test("!=", odd, I64(0)), likely=False):
        for *_, k, column, stops in parts:
            flags = _unlike(builder, rings, _FLAGS, builder.or_, builder.add(column, k), column)
            builder.store(builder.or_(builder.load(stops), flags), stops)
    lives = I64(0)
    shorts = I64(0)
    found = []
    for offset, lanes, k, column, stops in parts:
        lead = builder.sub(builder.add(column, builder.add(column, k)), least)
        run = _run(builder, builder.load(stops))
        live = builder.and_(builder.and_(test(">=", k, low), test("<=", k, high)), test(">=", lead, each(0)))
        readies = (builder.sub(q_ready, k), s_ready)
        is_held = test(">=", column, builder.sub(smax(*readies), each(_HELD)))
        is_short = builder.and_(is_held, test("<", run, smin(most, builder.sub(smin(*readies), column))))
        rank = builder.add(builder.mul(lead, each(BLOCK)), builder.sub(each(2 * BLOCK - 1), lanes))
        found.append((offset, is_short, run, *(builder.select(live, x, each(DEAD)) for x in (column, rank))))
        lives = builder.or_(lives, builder.shl(lane_bits(builder, live), I64(offset)))
        shorts = builder.or_(shorts, builder.shl(lane_bits(builder, is_short), I64(offset)))

    def advance(holds_back: bool) -> Any:
        furthest = each(0)
        for offset, is_short, run, column, rank in found:
            run = builder.select(is_short, run, each(0)) if holds_back else run
            target = address(builder, cells, builder.add(here, I64(offset)), _CELLS)
            builder.store(builder.add(column, run), target, align=4)
            furthest = smax(furthest, builder.add(rank, builder.mul(run, each(2 * BLOCK))))
        return builder.zext(call(builder, f"vector.reduce.smax.v{_LANES}i32", I32, furthest), I64)

    # Nearly always no lane is left. Assuming so lets the next row start before that is known.
    lefts = builder.and_(lives, builder.not_(shorts))
    furthest = cgutils.alloca_once_value(builder, advance(False))
    with builder.if_then(test("!=", lefts, I64(0)), likely=False):
        builder.store(advance(True), furthest)
    return cgutils.pack_array(builder, [lives, lefts, builder.load(furthest)])
