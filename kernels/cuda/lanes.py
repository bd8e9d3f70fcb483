"""The values of a warp program: one 32-bit word, or one flag, in each of a warp's 32 lanes.

A warp program's branches and loops are the same in every lane, so it can be written once for the whole warp. On a GPU
each thread holds its own lane's word. Emulated, a value is a vector of 32 words, and the lanes run in lockstep.
A *tile* is a tuple of such values, which stays in registers. Arithmetic wraps, and the operators are unsigned.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WARP = 32
I1 = ir.IntType(1)
I32 = ir.IntType(32)
Lanes = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.element = element


@register_model(LanesType)
class _EmulatedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, WARP))


WORDS = LanesType("gpublast_words", I32)
FLAGS = LanesType("gpublast_flags", I1)


class Emitter:
    """What a primitive needs to emit its instructions, for a GPU or for the emulator."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder
        self.is_gpu = builder.module.triple.startswith("nvptx")

    def spread(self, value: Any) -> Any:
        """The same number, or scalar value, in every lane."""
        value = I32(value) if isinstance(value, int) else value
        if self.is_gpu:
            return value
        first = self.builder.insert_element(ir.VectorType(value.type, WARP)(ir.Undefined), value, I32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(I32, WARP)(None))

    def ptx(self, text: str, *values: Any) -> Any:
        constraints = ",".join(["=r", *"r" * len(values)])
        return self.builder.asm(ir.FunctionType(I32, [I32] * len(values)), text, constraints, values, False)

    def nvvm(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.nvvm.{name}"), values)

    def fail_if(self, flags: Any, message: str) -> None:
        """Stop the emulator where a device would fault, or go wrong in silence."""
        bits = self.builder.bitcast(flags, I32)
        with self.builder.if_then(self.builder.icmp_unsigned("!=", bits, I32(0)), likely=False):
            self.context.call_conv.return_user_exc(self.builder, IndexError, (message,))

    def value_of(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return list(map(self.value_of, kind, cgutils.unpack_tuple(self.builder, value)))
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value)
        if isinstance(kind, types.Integer):
            return self.spread(self.context.cast(self.builder, value, kind, types.int32))
        return self.spread(value) if isinstance(kind, types.Boolean) else value


def tile_type(size: int) -> Any:
    return types.UniTuple(WORDS, size)


def primitive(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(emitter, *values)` callable from warp programs. Scalars arrive in every lane, and tiles as lists.

    `result` is a type, or a function that gives it from the arguments' types.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            emitter = Emitter(context, builder)
            emitted = emit(emitter, *emitter.value_of(signature.args[0], packed[0]))
            if isinstance(emitted, list):
                return cgutils.pack_array(builder, emitted)
            return context.get_dummy_value() if result is types.void else emitted

        def declare(typing: Any, *kinds: Any) -> Any:
            kind = result if isinstance(result, types.Type) else result(*kinds)
            return kind(types.StarArgTuple.from_types(kinds)), lower

        declare.__name__ = emit.__name__
        declare.__doc__ = emit.__doc__
        return cast(Callable[..., Any], intrinsic(declare))

    return define


def lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A primitive that also takes tiles, register by register."""

    def over_tiles(emitter: Emitter, *values: Any) -> Any:
        if not (sizes := [len(value) for value in values if isinstance(value, list)]):
            return emit(emitter, *values)
        tiles = (value if isinstance(value, list) else [value] * sizes[0] for value in values)
        # Last first, so that a tile which moves up by one register is updated in place.
        return [emit(emitter, *words) for words in reversed(list(zip(*tiles, strict=True)))][::-1]

    over_tiles.__name__ = emit.__name__
    over_tiles.__doc__ = emit.__doc__
    return primitive(lambda *kinds: next((kind for kind in kinds if isinstance(kind, types.UniTuple)), WORDS))(
        over_tiles
    )


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    def apply(emitter: Emitter, a: Any, b: Any) -> Any:
        return emit(emitter.builder, a, b)

    apply.__name__ = function.__name__
    applied = primitive(result or (lambda a, b: a if isinstance(a, LanesType) else b))(apply)

    @overload(function, strict=False, jit_options={"_nrt": False, "forceinline": True})  # type: ignore[untyped-decorator]
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: applied(a, b)) if isinstance(a, LanesType) or isinstance(b, LanesType) else None


_ARITHMETIC = {
    operator.add: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.mod: ir.IRBuilder.urem,
    operator.and_: ir.IRBuilder.and_,
    operator.or_: ir.IRBuilder.or_,
    operator.xor: ir.IRBuilder.xor,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.lshr,
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.ge: ">=", operator.eq: "==", operator.ne: "!="}

for _function, _emit in _ARITHMETIC.items():
    _define_operator(_function, _emit)
for _function, _sign in _COMPARISONS.items():
    _define_operator(_function, lambda builder, a, b, sign=_sign: builder.icmp_unsigned(sign, a, b), FLAGS)


@primitive(WORDS)
def in_lanes(e: Emitter, number: Any) -> Any:
    """A scalar in every lane. Sums of scalars would have 64 bits, which take a card twice the instructions."""
    return number


@primitive(WORDS)
def lane_numbers(e: Emitter) -> Any:
    return e.nvvm("read.ptx.sreg.laneid", I32) if e.is_gpu else ir.VectorType(I32, WARP)(list(range(WARP)))


@lanewise
def where(e: Emitter, flags: Any, then: Any, otherwise: Any) -> Any:
    """As a branch, the compiler might lift this out of a loop, and the lanes would take turns at the whole loop."""
    if e.is_gpu:
        text = "{ .reg .pred on; setp.ne.u32 on, $1, 0; selp.b32 $0, $2, $3, on; }"
        return e.ptx(text, e.builder.zext(flags, I32), then, otherwise)
    return e.builder.select(flags, then, otherwise)


@lanewise
def at_most(e: Emitter, a: Any, b: Any) -> Any:
    """The unsigned minimum, so a negative number gives the other."""
    return e.builder.select(e.builder.icmp_unsigned("<", a, b), a, b)


def emit_larger(e: Emitter, a: Any, b: Any) -> Any:
    """The signed maximum."""
    return e.builder.select(e.builder.icmp_signed(">", a, b), a, b)


larger = primitive(WORDS)(emit_larger)


@primitive(FLAGS)
def exceeds(e: Emitter, a: Any, b: Any) -> Any:
    """The signed comparison."""
    return e.builder.icmp_signed(">", a, b)


@primitive(WORDS)
def bit_at(e: Emitter, place: Any) -> Any:
    """A word with only this bit, or zero if the place is not from 0 to 31."""
    if e.is_gpu:
        return e.ptx("shl.b32 $0, 1, $1;", place)
    is_inside = e.builder.icmp_unsigned("<", place, e.spread(WARP))
    return e.builder.select(is_inside, e.builder.shl(e.spread(1), place), e.spread(0))


def _count_bits(e: Emitter, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    name = f"llvm.{name}.i32" if e.is_gpu else f"llvm.{name}.v{WARP}i32"
    return e.builder.call(cgutils.get_or_insert_function(e.builder.module, kind, name), values)


@primitive(WORDS)
def ones_in(e: Emitter, word: Any) -> Any:
    return _count_bits(e, "ctpop", word)


@primitive(WORDS)
def highest_bit(e: Emitter, word: Any) -> Any:
    """The place of the highest bit that is set, or -1."""
    if e.is_gpu:
        return e.ptx("bfind.u32 $0, $1;", word)
    return e.builder.sub(e.spread(WARP - 1), _count_bits(e, "ctlz", word, I1(0)))


@primitive(WORDS)
def lowest_bit(e: Emitter, word: Any) -> Any:
    """The place of the lowest bit that is set, or 32."""
    return _count_bits(e, "ctpop", e.builder.and_(e.builder.sub(word, e.spread(1)), e.builder.not_(word)))
