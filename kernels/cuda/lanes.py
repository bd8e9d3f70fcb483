"""The values of a warp program: one 32-bit word, or one flag, in each of a warp's 32 lanes.

A warp program's branches and loops are the same in every lane, so it can be written once for the whole warp. On a GPU
each thread holds its own lane's word. Emulated, a value is a vector of 32 words, and the lanes run in lockstep.
A *tile* is a tuple of such values, which stays in registers. Arithmetic wraps, and comparisons are unsigned.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WARP = 32
I1, I32 = ir.IntType(1), ir.IntType(32)
Lanes = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.element = element


@register_model(LanesType)
class _EmulatedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, WARP))


WORDS, FLAGS = LanesType("gpublast_words", I32), LanesType("gpublast_flags", I1)


class Emitter:
    """What a primitive needs to emit its instructions, for a GPU or for the emulator."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder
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

        declare.__name__, declare.__doc__ = emit.__name__, emit.__doc__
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

    over_tiles.__name__, over_tiles.__doc__ = emit.__name__, emit.__doc__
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


for _name, _instruction in {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "and_": "and_",
    "xor": "xor",
    "rshift": "lshr",
}.items():
    _define_operator(getattr(operator, _name), getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "eq": "==", "ne": "!="}.items():
    _define_operator(
        getattr(operator, _name), lambda builder, a, b, sign=_sign: builder.icmp_unsigned(sign, a, b), FLAGS
    )
