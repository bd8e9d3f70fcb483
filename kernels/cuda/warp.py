"""What a warp program can do across lanes and with memory. The emulator checks every index and alignment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.cuda.lanes import I1, I32, WARP, WORDS, Emitter, lanewise, primitive, tile_type

_I64 = ir.IntType(64)
_ALL_LANES, _BY_INDEX, _FROM_BELOW, _ANY = I32(-1), I32(0), I32(1), I32(1)


@dataclass(frozen=True)
class WarpKernel:
    """Blocks of warps that go through tiles of a profile together, with one tile at a time in shared memory.

    It is launched with a count of blocks. Its first argument is the tiles, uint32 [tile, tile_words], and its second
    gives each block's first tile and the one after its last. For each tile, between barriers, each warp of the grid
    runs `program(warp, tile, shared, *arguments)`. Warps share nothing else.
    """

    program: Any
    warps: int  # in a block
    tile_words: int

    @property
    def __name__(self) -> str:
        return str(self.program.__name__)


@primitive(WORDS)
def lane_numbers(e: Emitter) -> Any:
    return e.nvvm("read.ptx.sreg.laneid", I32) if e.is_gpu else ir.VectorType(I32, WARP)(list(range(WARP)))


@lanewise
def where(e: Emitter, flags: Any, then: Any, otherwise: Any) -> Any:
    return e.builder.select(flags, then, otherwise)


@lanewise
def at_most(e: Emitter, a: Any, b: Any) -> Any:
    """The unsigned minimum, so a negative number gives the other."""
    return e.builder.select(e.builder.icmp_unsigned("<", a, b), a, b)


@primitive(types.boolean)
def any_lane(e: Emitter, flags: Any) -> Any:
    if e.is_gpu:
        return e.builder.extract_value(e.nvvm("vote.sync", ir.LiteralStructType([I32, I1]), _ALL_LANES, _ANY, flags), 1)
    return e.builder.icmp_unsigned("!=", e.builder.bitcast(flags, I32), I32(0))


def _shuffle(e: Emitter, mode: Any, value: Any, lane: Any, limit: int) -> Any:
    both = e.nvvm("shfl.sync.i32", ir.LiteralStructType([I32, I1]), _ALL_LANES, mode, value, lane, I32(limit))
    return e.builder.extract_value(both, 0)


@primitive(WORDS)
def from_lane(e: Emitter, value: Any, lane: Any) -> Any:
    """Only the low five bits of the lane's number count."""
    if e.is_gpu:
        return _shuffle(e, _BY_INDEX, value, lane, WARP - 1)
    values, lanes = _spilled(e, value), _spilled(e, e.builder.and_(lane, e.spread(WARP - 1)))
    return _each_lane(e, e.spread(I1(1)), 1, lambda at: [_item(e, values, _item(e, lanes, at))])[0]


@primitive(WORDS)
def from_below(e: Emitter, value: Any) -> Any:
    """Lane 0 keeps its own."""
    if e.is_gpu:
        return _shuffle(e, _FROM_BELOW, value, I32(1), 0)
    return e.builder.shuffle_vector(value, value, ir.VectorType(I32, WARP)([0, *range(WARP - 1)]))


def _spilled(e: Emitter, vector: Any) -> Any:
    return e.builder.bitcast(cgutils.alloca_once_value(e.builder, vector), I32.as_pointer())


def _item(e: Emitter, pointer: Any, at: Any) -> Any:
    return e.builder.load(e.builder.gep(pointer, [at]))


def _each_lane(e: Emitter, flags: Any, results: int, emit: Callable[[Any], list[Any]]) -> list[Any]:
    """Run scalar code in the flagged lanes. The results are zero in the others. `emit` is given the emulated lane."""
    builder, zero = e.builder, e.spread(0)
    slots = [cgutils.alloca_once_value(builder, zero) for _ in range(results)]
    if e.is_gpu:
        with builder.if_then(flags):
            for slot, value in zip(slots, emit(None), strict=True):
                builder.store(value, slot)
    else:
        are_on = _spilled(e, builder.zext(flags, zero.type))
        with cgutils.for_range(builder, I32(WARP)) as loop:
            with builder.if_then(builder.trunc(_item(e, are_on, loop.index), I1)):
                for slot, value in zip(slots, emit(loop.index), strict=True):
                    builder.store(value, builder.gep(builder.bitcast(slot, I32.as_pointer()), [loop.index]))
    return [builder.load(slot) for slot in slots]


def _own(e: Emitter, value: Any) -> Callable[[Any], Any]:
    """A lane's word, inside `_each_lane`."""
    words = None if e.is_gpu else _spilled(e, value)
    return lambda lane: value if e.is_gpu else _item(e, words, lane)


def _places(e: Emitter, array: Any, index: Any, flags: Any, count: int) -> Callable[[Any], Any]:
    """Each lane's pointer to `count` items of a contiguous array, at a flat index that is a multiple of `count`."""
    builder, own = e.builder, _own(e, index)
    if not e.is_gpu:
        whole = builder.trunc(builder.and_(array.nitems, _I64(-count)), I32)
        is_outside = builder.icmp_unsigned(">=", index, e.spread(whole))
        is_askew = builder.icmp_unsigned("!=", builder.and_(index, e.spread(count - 1)), e.spread(0))
        e.fail_if(builder.and_(flags, builder.or_(is_outside, is_askew)), "a lane's index is out of bounds or askew")
    kind = array.data.type.pointee if count == 1 else ir.VectorType(I32, count)
    return lambda lane: builder.bitcast(builder.gep(array.data, [builder.zext(own(lane), _I64)]), kind.as_pointer())


def _load(e: Emitter, array: Any, index: Any, flags: Any, count: int) -> list[Any]:
    place = _places(e, array, index, flags, count)

    def emit(lane: Any) -> list[Any]:
        if count == 1:
            return [e.builder.zext(e.builder.load(place(lane)), I32)]
        words = e.builder.load(place(lane), align=4 * count if e.is_gpu else 4)
        return [e.builder.extract_element(words, I32(number)) for number in range(count)]

    return _each_lane(e, flags, count, emit)


@primitive(WORDS)
def load(e: Emitter, array: Any, index: Any, flags: Any) -> Any:
    """A byte or a word for each flagged lane, and zero for the others."""
    return _load(e, array, index, flags, 1)[0]


@primitive(tile_type(2))
def load_two(e: Emitter, array: Any, index: Any, flags: Any) -> Any:
    return _load(e, array, index, flags, 2)


def tile_loader(registers: int, lanes: int) -> Callable[..., Any]:
    """Loads four words at a time. The fours of so many lanes lie side by side, so no two meet in a memory bank."""

    def load_tile(e: Emitter, array: Any, index: Any) -> Any:
        firsts = (e.builder.add(index, e.spread(first * lanes)) for first in range(0, registers, 4))
        return [word for first in firsts for word in _load(e, array, first, e.spread(I1(1)), 4)]

    return primitive(tile_type(registers))(load_tile)


@primitive(types.void)
def store(e: Emitter, array: Any, index: Any, value: Any, flags: Any) -> None:
    """A word, or a tile of two or four, from each flagged lane."""
    words = [_own(e, word) for word in (value if isinstance(value, list) else [value])]
    place = _places(e, array, index, flags, len(words))

    def emit(lane: Any) -> list[Any]:
        item = words[0](lane) if len(words) == 1 else ir.VectorType(I32, len(words))(ir.Undefined)
        for number, word in enumerate(words if len(words) > 1 else []):
            item = e.builder.insert_element(item, word(lane), I32(number))
        e.builder.store(item, place(lane), align=4 * len(words) if e.is_gpu else 4)
        return []

    _each_lane(e, flags, 0, emit)


@primitive(WORDS)
def claim_rows(e: Emitter, count: Any, flags: Any) -> Any:
    """As kernels.common.append.claim, for each flagged lane. Rows stop at 2^31, though the count does not."""

    def emit(lane: Any) -> list[Any]:
        row, most = e.builder.atomic_rmw("add", count.data, _I64(1), "monotonic"), _I64(1 << 31)
        return [e.builder.trunc(e.builder.select(e.builder.icmp_unsigned("<", row, most), row, most), I32)]

    return _each_lane(e, flags, 1, emit)[0]
