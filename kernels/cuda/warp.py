"""What a warp program can do across lanes and with memory. The emulator checks every index and alignment."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.cuda.lanes import I1, I32, WARP, WORDS, Emitter, lanewise, primitive, tile_type

_I64 = ir.IntType(64)
_CLASSES = {32: "r", 64: "l"}  # of PTX registers
_ALL_LANES, _BY_INDEX, _FROM_BELOW, _FROM_ABOVE, _ANY = map(I32, (-1, 0, 1, 2, 1))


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
    least_blocks: int  # that the compiler must leave registers for in a multiprocessor

    @property
    def __name__(self) -> str:
        return str(self.program.__name__)


@primitive(WORDS)
def lane_numbers(e: Emitter) -> Any:
    return e.nvvm("read.ptx.sreg.laneid", I32) if e.is_gpu else ir.VectorType(I32, WARP)(list(range(WARP)))


@lanewise
def where(e: Emitter, flags: Any, then: Any, otherwise: Any) -> Any:
    if e.is_gpu:  # hidden from the compiler for the reason that `_predicated` gives
        text = "{ .reg .pred on; setp.ne.u32 on, $1, 0; selp.b32 $0, $2, $3, on; }"
        return e.ptx(text, e.builder.zext(flags, I32), then, otherwise)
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
    values, lane = _spilled(e, value), e.builder.and_(lane, e.spread(WARP - 1))
    return _each_lane(e, e.spread(I1(1)), [lane], 1, lambda source: [_item(e, values, source)])[0]


@primitive(WORDS)
def from_below(e: Emitter, value: Any) -> Any:
    """Lane 0 keeps its own."""
    if e.is_gpu:
        return _shuffle(e, _FROM_BELOW, value, I32(1), 0)
    return e.builder.shuffle_vector(value, value, ir.VectorType(I32, WARP)([0, *range(WARP - 1)]))


@primitive(WORDS)
def from_above(e: Emitter, value: Any) -> Any:
    """The last lane keeps its own."""
    if e.is_gpu:
        return _shuffle(e, _FROM_ABOVE, value, I32(1), WARP - 1)
    return e.builder.shuffle_vector(value, value, ir.VectorType(I32, WARP)([*range(1, WARP), WARP - 1]))


def _spilled(e: Emitter, vector: Any) -> Any:
    return e.builder.bitcast(cgutils.alloca_once_value(e.builder, vector), I32.as_pointer())


def _item(e: Emitter, pointer: Any, at: Any) -> Any:
    return e.builder.load(e.builder.gep(pointer, [at]))


def _each_lane(e: Emitter, flags: Any, values: list[Any], results: int, emit: Callable[..., list[Any]]) -> list[Any]:
    """Emulate `emit(*words)` in each flagged lane. The results are zero in the others."""
    builder, outputs = e.builder, [cgutils.alloca_once_value(e.builder, e.spread(0)) for _ in range(results)]
    are_on, *inputs = (_spilled(e, value) for value in (builder.zext(flags, e.spread(0).type), *values))
    with (
        cgutils.for_range(builder, I32(WARP)) as loop,
        builder.if_then(builder.trunc(_item(e, are_on, loop.index), I1)),
    ):
        for output, word in zip(outputs, emit(*(_item(e, words, loop.index) for words in inputs)), strict=True):
            builder.store(word, builder.gep(builder.bitcast(output, I32.as_pointer()), [loop.index]))
    return [builder.load(output) for output in outputs]


def _predicated(e: Emitter, flags: Any, pointer: Any, instruction: str, results: list[Any], *values: Any) -> list[Any]:
    """One instruction on global memory at `[place]`, in the flagged lanes. The results are zero in the others.

    As a branch, the compiler might lift it out of a loop, and the lanes would then take turns at the whole loop.
    """
    builder, count = e.builder, len(results)
    inputs = [*values, builder.zext(flags, I32), builder.ptrtoint(pointer, _I64)]
    flag, address = (f"${count + len(values) + number}" for number in range(2))
    text = f"{{ .reg .pred on; .reg .u64 place; setp.ne.u32 on, {flag}, 0; cvta.to.global.u64 place, {address}; "
    text += "".join(f"mov.b{kind.width} ${number}, 0; " for number, kind in enumerate(results))
    classes = [*(f"={_CLASSES[kind.width]}" for kind in results), *(_CLASSES[value.type.width] for value in inputs)]
    result = ir.LiteralStructType(results) if count > 1 else results[0] if results else ir.VoidType()
    kind = ir.FunctionType(result, [value.type for value in inputs])
    call = builder.asm(kind, f"{text}@on {instruction}; }}", ",".join([*classes, "~{memory}"]), inputs, True)
    return [builder.extract_value(call, number) if count > 1 else call for number in range(count)]


def _operands(count: int) -> tuple[str, str]:
    """The type and the registers of a load or store of so many words."""
    return f".v{count}.u32" if count > 1 else ".u32", "{" + ", ".join(f"${number}" for number in range(count)) + "}"


def _check(e: Emitter, array: Any, index: Any, flags: Any, count: int, offset: int = 0) -> None:
    """An access to `count` items of a contiguous array is at a flat index that is a multiple of `count`."""
    builder = e.builder
    room = e.spread(builder.sub(builder.and_(array.nitems, _I64(-count)), _I64(offset)))
    is_outside = builder.icmp_signed(">=", builder.zext(index, room.type), room)
    is_askew = builder.icmp_unsigned("!=", builder.and_(index, e.spread(count - 1)), e.spread(0))
    e.fail_if(builder.and_(flags, builder.or_(is_outside, is_askew)), "a lane's index is out of bounds or askew")


def _place(e: Emitter, array: Any, index: Any, offset: int = 0) -> Any:
    return e.builder.gep(e.builder.gep(array.data, [_I64(offset)]), [e.builder.zext(index, _I64)])


def _load(e: Emitter, array: Any, index: Any, flags: Any, count: int, offset: int = 0) -> list[Any]:
    def emit(index: Any) -> list[Any]:
        if count == 1:
            return [e.builder.zext(e.builder.load(_place(e, array, index)), I32)]
        pointer = e.builder.bitcast(_place(e, array, index, offset), ir.VectorType(I32, count).as_pointer())
        words = e.builder.load(pointer, align=4 * count if e.is_gpu else 4)
        return [e.builder.extract_element(words, I32(number)) for number in range(count)]

    if not e.is_gpu:
        flags = e.spread(I1(1)) if flags is None else flags
        _check(e, array, index, flags, count, offset)
        return _each_lane(e, flags, [index], count, emit)
    if flags is None:
        return emit(index)
    return _predicated(
        e, flags, _place(e, array, index), "ld.global{} {}, [place]".format(*_operands(count)), [I32] * count
    )


@primitive(WORDS)
def load(e: Emitter, array: Any, index: Any, flags: Any = None) -> Any:
    """A byte or a word for each lane. With flags, a word for the flagged lanes and zero for the others."""
    return _load(e, array, index, flags, 1)[0]


@primitive(tile_type(2))
def load_two(e: Emitter, array: Any, index: Any, flags: Any = None) -> Any:
    return _load(e, array, index, flags, 2)


def tile_loader(registers: int, lanes: int) -> Callable[..., Any]:
    """Loads four words at a time. The fours of so many lanes lie side by side, so no two meet in a memory bank."""

    def load_tile(e: Emitter, array: Any, row: Any, lane: Any) -> Any:
        builder, offsets, index = e.builder, range(0, registers * lanes, 4 * lanes), e.builder.mul(lane, e.spread(4))
        if e.is_gpu:  # a lane's own part of the address is then worked out once
            array, index = SimpleNamespace(data=_place(e, array, index)), row
        else:
            index = builder.add(index, row)
        return [word for offset in offsets for word in _load(e, array, index, None, 4, offset)]

    return primitive(tile_type(registers))(load_tile)


@primitive(types.void)
def store(e: Emitter, array: Any, index: Any, value: Any, flags: Any) -> None:
    """A word, or a tile of two or four, from each flagged lane."""
    words = value if isinstance(value, list) else [value]

    def emit(index: Any, *words: Any) -> list[Any]:
        for offset, word in enumerate(words):
            e.builder.store(word, _place(e, array, index, offset))
        return []

    if e.is_gpu:
        _predicated(
            e, flags, _place(e, array, index), "st.global{} [place], {}".format(*_operands(len(words))), [], *words
        )
    else:
        _check(e, array, index, flags, len(words))
        _each_lane(e, flags, [index, *words], 0, emit)


@primitive(WORDS)
def claim_rows(e: Emitter, count: Any, flags: Any) -> Any:
    """As kernels.common.append.claim, for each flagged lane. Rows stop at 2^31, though the count does not."""

    def narrowed(row: Any) -> Any:
        return e.builder.trunc(
            e.builder.select(e.builder.icmp_unsigned("<", row, _I64(1 << 31)), row, _I64(1 << 31)), I32
        )

    if e.is_gpu:
        return narrowed(_predicated(e, flags, count.data, "atom.global.add.u64 $0, [place], 1", [_I64])[0])
    return _each_lane(
        e, flags, [], 1, lambda: [narrowed(e.builder.atomic_rmw("add", count.data, _I64(1), "monotonic"))]
    )[0]
