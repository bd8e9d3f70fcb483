"""A warp program's loads and stores in shared memory, by addresses in bytes. The emulator checks each of them.

Addresses start at `address_of(shared)`. On a card they are the hardware's own, so that an access is one instruction.
Where lanes store to one address, any of them may win. In the emulator it is the last.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from gpublast.kernels.cuda.lanes import I1, I32, WORDS, Emitter, primitive
from gpublast.kernels.cuda.warp import each_lane

_SHARED_SPACE = 3
_I8 = ir.IntType(8)


@primitive(WORDS)
def address_of(e: Emitter, shared: Any) -> Any:
    if e.is_gpu:
        return e.builder.ptrtoint(e.builder.addrspacecast(shared.data, I32.as_pointer(_SHARED_SPACE)), I32)
    return e.spread(0)


def _check(e: Emitter, shared: Any, address: Any, flags: Any, size: int) -> None:
    builder = e.builder
    end = e.spread(builder.mul(builder.trunc(shared.nitems, I32), I32(4)))
    is_askew = builder.icmp_unsigned("!=", builder.and_(address, e.spread(size - 1)), e.spread(0))
    is_wrong = builder.or_(builder.icmp_unsigned(">=", address, end), is_askew)
    e.fail_if(builder.and_(flags, is_wrong), "a lane's address in shared memory is out of bounds or askew")


def _pointer(e: Emitter, shared: Any, address: Any, kind: Any) -> Any:
    place = e.builder.gep(e.builder.bitcast(shared.data, _I8.as_pointer()), [address])
    return e.builder.bitcast(place, kind.as_pointer())


def emit_load(e: Emitter, shared: Any, address: Any, kind: str, offset: int = 0) -> Any:
    """`kind` is a PTX type of up to 32 bits, such as s8."""
    builder = e.builder
    item = ir.IntType(int(kind[1:]))
    if e.is_gpu:
        text = f"ld.shared.{kind} $0, [$1+{offset}];"
        return builder.asm(ir.FunctionType(I32, [I32]), text, "=r,r,~{memory}", [address], True)
    widen = builder.sext if kind[0] == "s" else builder.zext
    address = builder.add(address, e.spread(offset))
    every_lane = e.spread(I1(1))
    _check(e, shared, address, every_lane, item.width // 8)
    return each_lane(e, every_lane, [address], 1, lambda at: [widen(builder.load(_pointer(e, shared, at, item)), I32)])[
        0
    ]


def _emit_store(e: Emitter, shared: Any, address: Any, value: Any, flags: Any, bits: int) -> None:
    builder = e.builder
    item = ir.IntType(bits)

    def emulate(at: Any, word: Any) -> list[Any]:
        builder.store(builder.trunc(word, item), _pointer(e, shared, at, item))
        return []

    if e.is_gpu:
        text = f"{{ .reg .pred on; setp.ne.u32 on, $2, 0; @on st.shared.u{bits} [$0], $1; }}"
        values = [address, value, builder.zext(flags, I32)]
        builder.asm(ir.FunctionType(ir.VoidType(), [I32] * 3), text, "r,r,r,~{memory}", values, True)
    else:
        _check(e, shared, address, flags, bits // 8)
        each_lane(e, flags, [address, value], 0, emulate)


@primitive(WORDS)
def load_byte(e: Emitter, shared: Any, address: Any) -> Any:
    return emit_load(e, shared, address, "u8")


@primitive(WORDS)
def load_word(e: Emitter, shared: Any, address: Any) -> Any:
    return emit_load(e, shared, address, "u32")


@primitive(types.void)
def store_byte(e: Emitter, shared: Any, address: Any, value: Any, flags: Any) -> None:
    _emit_store(e, shared, address, value, flags, 8)


@primitive(types.void)
def store_word(e: Emitter, shared: Any, address: Any, value: Any, flags: Any) -> None:
    _emit_store(e, shared, address, value, flags, 32)


def rewriter(size: int, change: Callable[[Emitter, Any], Any]) -> Callable[[Any, Any], None]:
    """A primitive that changes each word in so many bytes. It takes the address of the lane's first four words."""

    def rewrite(e: Emitter, shared: Any, address: Any) -> None:
        for offset in range(0, size, 16 * 32):
            if e.is_gpu:
                _rewrite_four(e, address, offset, change)
                continue
            for word in range(offset, offset + 16, 4):
                changed = change(e, emit_load(e, shared, address, "u32", word))
                _emit_store(e, shared, e.builder.add(address, e.spread(word)), changed, e.spread(I1(1)), 32)

    return primitive(types.void)(rewrite)


def _rewrite_four(e: Emitter, address: Any, offset: int, change: Callable[[Emitter, Any], Any]) -> None:
    kind = ir.FunctionType(ir.LiteralStructType([I32] * 4), [I32])
    text = f"ld.shared.v4.u32 {{$0, $1, $2, $3}}, [$4+{offset}];"
    four = e.builder.asm(kind, text, "=r,=r,=r,=r,r,~{memory}", [address], True)
    words = [change(e, e.builder.extract_value(four, number)) for number in range(4)]
    text = f"st.shared.v4.u32 [$4+{offset}], {{$0, $1, $2, $3}};"
    e.builder.asm(ir.FunctionType(ir.VoidType(), [I32] * 5), text, "r,r,r,r,r,~{memory}", [*words, address], True)
