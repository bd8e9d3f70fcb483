"""A warp program's loads and stores in arrays. The emulator checks every index and alignment."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import types

from gpublast.kernels.cuda.lanes import I1, I32, WORDS, Emitter, primitive, tile_type
from gpublast.kernels.cuda.warp import each_lane

_I64 = ir.IntType(64)
_CLASSES = {32: "r", 64: "l"}  # of PTX registers


def _predicated(e: Emitter, flags: Any, pointer: Any, instruction: str, results: list[Any], *values: Any) -> list[Any]:
    """One instruction on global memory at `[place]`, in the flagged lanes. The results are zero in the others."""
    builder = e.builder
    count = len(results)
    inputs = [*values, builder.zext(flags, I32), builder.ptrtoint(pointer, _I64)]
    flag, address = (f"${count + len(values) + number}" for number in range(2))
    text = f"{{ .reg .pred on; .reg .u64 place; setp.ne.u32 on, {flag}, 0; cvta.to.global.u64 place, {address}; "
    text += "".join(f"mov.b{kind.width} ${number}, 0; " for number, kind in enumerate(results))
    classes = [*(f"={_CLASSES[kind.width]}" for kind in results), *(_CLASSES[value.type.width] for value in inputs)]
    result = ir.LiteralStructType(results) if count > 1 else results[0] if results else ir.VoidType()
    kind = ir.FunctionType(result, [value.type for value in inputs])
    call = builder.asm(kind, f"{text}@on {instruction}; }}", ",".join([*classes, "~{memory}"]), inputs, True)
    return [builder.extract_value(call, number) if count > 1 else call for number in range(count)]


def _operands(count: int, bits: int = 32) -> tuple[str, str]:
    """The type and the registers of a load or store of so many items."""
    registers = ", ".join(f"${number}" for number in range(count))
    return (f".v{count}.u{bits}", f"{{{registers}}}") if count > 1 else (f".u{bits}", registers)


def _check(e: Emitter, array: Any, index: Any, flags: Any, count: int, offset: int = 0) -> None:
    """An access to `count` items of a contiguous array is at a flat index that is a multiple of `count`."""
    builder = e.builder
    room = e.spread(builder.sub(builder.and_(array.nitems, _I64(-count)), _I64(offset)))
    is_outside = builder.icmp_signed(">=", builder.zext(index, room.type), room)
    is_askew = builder.icmp_unsigned("!=", builder.and_(index, e.spread(count - 1)), e.spread(0))
    e.fail_if(builder.and_(flags, builder.or_(is_outside, is_askew)), "a lane's index is out of bounds or askew")


def _place(e: Emitter, array: Any, index: Any, offset: int = 0) -> Any:
    return e.builder.gep(e.builder.gep(array.data, [_I64(offset)]), [e.builder.zext(index, _I64)])


def _load(
    e: Emitter, array: Any, index: Any, flags: Any, count: int, offset: int = 0, is_signed: bool = False
) -> list[Any]:
    def emit(index: Any) -> list[Any]:
        if count == 1:
            widen = e.builder.sext if is_signed else e.builder.zext
            return [widen(e.builder.load(_place(e, array, index, offset)), I32)]
        pointer = e.builder.bitcast(_place(e, array, index, offset), ir.VectorType(I32, count).as_pointer())
        words = e.builder.load(pointer, align=4 * count if e.is_gpu else 4)
        return [e.builder.extract_element(words, I32(number)) for number in range(count)]

    if not e.is_gpu:
        flags = e.spread(I1(1)) if flags is None else flags
        _check(e, array, index, flags, count, offset)
        return each_lane(e, flags, [index], count, emit)
    if flags is None:
        return emit(index)
    kind, registers = _operands(count, array.data.type.pointee.width)
    return _predicated(e, flags, _place(e, array, index), f"ld.global{kind} {registers}, [place]", [I32] * count)


@primitive(WORDS)
def load(e: Emitter, array: Any, index: Any, flags: Any = None) -> Any:
    """An item of up to 32 bits for each lane, unsigned. With flags, the other lanes get zero."""
    return _load(e, array, index, flags, 1)[0]


@primitive(WORDS)
def load_signed(e: Emitter, array: Any, index: Any) -> Any:
    return _load(e, array, index, None, 1, is_signed=True)[0]


@primitive(tile_type(3))
def load_three(e: Emitter, array: Any, index: Any) -> Any:
    """Three neighbouring items, from any index."""
    return [_load(e, array, index, None, 1, offset)[0] for offset in range(3)]


@primitive(tile_type(2))
def load_two(e: Emitter, array: Any, index: Any, flags: Any = None) -> Any:
    return _load(e, array, index, flags, 2)


def tile_loader(registers: int, lanes: int) -> Callable[..., Any]:
    """Loads four words at a time. The fours of so many lanes lie side by side, so no two meet in a memory bank."""

    def load_tile(e: Emitter, array: Any, row: Any, lane: Any) -> Any:
        builder = e.builder
        offsets = range(0, registers * lanes, 4 * lanes)
        index = e.builder.mul(lane, e.spread(4))
        if e.is_gpu:  # a lane's own part of the address is then worked out once
            array = SimpleNamespace(data=_place(e, array, index))
            index = row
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
        each_lane(e, flags, [index, *words], 0, emit)


@primitive(WORDS)
def claim_rows(e: Emitter, count: Any, flags: Any) -> Any:
    """As kernels.common.append.claim, for each flagged lane. Rows stop at 2^31, though the count does not."""

    def narrowed(row: Any) -> Any:
        return e.builder.trunc(
            e.builder.select(e.builder.icmp_unsigned("<", row, _I64(1 << 31)), row, _I64(1 << 31)), I32
        )

    if e.is_gpu:
        return narrowed(_predicated(e, flags, count.data, "atom.global.add.u64 $0, [place], 1", [_I64])[0])
    return each_lane(
        e, flags, [], 1, lambda: [narrowed(e.builder.atomic_rmw("add", count.data, _I64(1), "monotonic"))]
    )[0]
