"""Warp programs, and what their lanes can do together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.cuda.lanes import I1, I32, WARP, WORDS, Emitter, emit_larger, primitive

EVENTS = 16  # kinds of turn that can be counted. The last is the copying of a tile
_I64 = ir.IntType(64)
_ALL_LANES = I32(-1)
_BY_INDEX = I32(0)  # a mode of a shuffle
_FROM_BELOW = I32(1)  # a mode of a shuffle
_ANY = I32(1)  # a mode of a vote
_BALLOT = I32(3)  # a mode of a vote


@dataclass(frozen=True)
class Tiling:
    """How blocks go through the tiles of a profile, with one tile at a time in shared memory.

    The kernel's first argument is the tiles, uint32 [tile, tile_words]. `span(block, arguments)` gives a block's first
    tile and the one after its last. Each warp also has `own_words` of shared memory, which no other warp touches.
    """

    span: Any
    tile_words: int
    own_words: int = 0


@dataclass(frozen=True)
class WarpKernel:
    """It is launched with a count of blocks, and each warp of the grid runs `program(warp, *arguments)`.

    With a tiling, it runs `program(warp, tile, shared, own, turns, *arguments)` for each of its block's tiles, between
    barriers. The tile is at the start of `shared`, and the warp's own part starts at the byte `own`.
    """

    program: Any
    warps: int  # in a block
    least_blocks: int  # that the compiler must leave registers for in a multiprocessor
    tiling: Tiling | None = None

    @property
    def __name__(self) -> str:
        return str(self.program.__name__)

    @property
    def shared_bytes(self) -> int:
        return 4 * (self.tiling.tile_words + self.warps * self.tiling.own_words) if self.tiling else 0


def turn_counter(event: int) -> Callable[[Any], None]:
    """A primitive that counts a turn of a loop: as a card's profiler event, or in the emulator's `turns`.

    The emulator counts how often each event follows each other, and keeps the latest in the last row. The events are
    landmarks in the machine code too, so those counts tell how many instructions a card runs.
    """

    def count_turn(e: Emitter, turns: Any) -> None:
        builder = e.builder
        if e.is_gpu:
            builder.asm(ir.FunctionType(ir.VoidType(), []), f"pmevent {event};", "", [], True)
            return
        latest = builder.gep(turns.data, [_I64(EVENTS * EVENTS)])
        place = builder.gep(turns.data, [builder.add(builder.mul(builder.load(latest), _I64(EVENTS)), _I64(event))])
        builder.store(builder.add(builder.load(place), _I64(1)), place)
        builder.store(_I64(event), latest)

    return primitive(types.void)(count_turn)


count_copy = turn_counter(EVENTS - 1)


@primitive(types.void)
def sync_lanes(e: Emitter) -> None:
    """Order the lanes' accesses to memory: all before this are seen by all after it."""
    if e.is_gpu:
        e.nvvm("bar.warp.sync", ir.VoidType(), _ALL_LANES)


@primitive(types.boolean)
def any_lane(e: Emitter, flags: Any) -> Any:
    if e.is_gpu:
        return e.builder.extract_value(_vote(e, _ANY, flags), 1)
    return e.builder.icmp_unsigned("!=", e.builder.bitcast(flags, I32), I32(0))


@primitive(WORDS)
def ballot(e: Emitter, flags: Any) -> Any:
    """In every lane, a word with a bit for each flagged lane."""
    if e.is_gpu:
        return e.builder.extract_value(_vote(e, _BALLOT, flags), 0)
    return e.spread(e.builder.bitcast(flags, I32))


def _vote(e: Emitter, mode: Any, flags: Any) -> Any:
    return e.nvvm("vote.sync", ir.LiteralStructType([I32, I1]), _ALL_LANES, mode, flags)


@primitive(lambda value: types.int32 if value is WORDS else types.boolean)
def agreed(e: Emitter, value: Any) -> Any:
    """A word or a flag that is the same in all lanes, as a scalar. It costs a card nothing, and the emulator checks.

    Before sm_90 the compiler cannot tell that of a shuffle, a ballot or a load, so a branch on those takes `any_lane`.
    """
    if e.is_gpu:
        return value
    first = e.builder.extract_element(value, I32(0))
    e.fail_if(e.builder.icmp_unsigned("!=", value, e.spread(first)), "the lanes do not agree")
    return first


@primitive(WORDS)
def bits_of_all(e: Emitter, word: Any) -> Any:
    """The union of all lanes' bits. It needs sm_80."""
    if e.is_gpu:
        return e.builder.asm(ir.FunctionType(I32, [I32]), "redux.sync.or.b32 $0, $1, -1;", "=r,r", [word], True)
    kind = ir.FunctionType(I32, [word.type])
    union = cgutils.get_or_insert_function(e.builder.module, kind, f"llvm.vector.reduce.or.v{WARP}i32")
    return e.spread(e.builder.call(union, [word]))


def _shuffle(e: Emitter, mode: Any, value: Any, lane: Any, limit: int) -> Any:
    """The value, and whether the source lane exists."""
    return e.nvvm("shfl.sync.i32", ir.LiteralStructType([I32, I1]), _ALL_LANES, mode, value, lane, I32(limit))


@primitive(WORDS)
def from_lane(e: Emitter, value: Any, lane: Any) -> Any:
    """Only the low five bits of the lane's number count."""
    if e.is_gpu:
        return e.builder.extract_value(_shuffle(e, _BY_INDEX, value, lane, WARP - 1), 0)
    values = _spilled(e, value)
    lane = e.builder.and_(lane, e.spread(WARP - 1))
    return each_lane(e, e.spread(I1(1)), [lane], 1, lambda source: [_item(e, values, source)])[0]


@primitive(WORDS)
def from_last_lane(e: Emitter, value: Any) -> Any:
    if e.is_gpu:
        return e.builder.extract_value(_shuffle(e, _BY_INDEX, value, I32(WARP - 1), WARP - 1), 0)
    return e.spread(e.builder.extract_element(value, I32(WARP - 1)))


def _moved_up(e: Emitter, value: Any, distance: int) -> tuple[Any, Any]:
    """The value of the lane so far below, and whether there is one. A lane that has none keeps its own."""
    if e.is_gpu:
        both = _shuffle(e, _FROM_BELOW, value, I32(distance), 0)
        return e.builder.extract_value(both, 0), e.builder.extract_value(both, 1)
    sources = ir.VectorType(I32, WARP)([*range(distance), *range(WARP - distance)])
    exists = ir.VectorType(I1, WARP)([int(lane >= distance) for lane in range(WARP)])
    return e.builder.shuffle_vector(value, value, sources), exists


@primitive(WORDS)
def from_below(e: Emitter, value: Any) -> Any:
    """Lane 0 keeps its own."""
    return _moved_up(e, value, 1)[0]


@primitive(WORDS)
def running_sum(e: Emitter, value: Any) -> Any:
    """Each lane's value plus those of the lanes below."""
    for distance in (1, 2, 4, 8, 16):
        below, exists = _moved_up(e, value, distance)
        value = e.builder.add(value, e.builder.select(exists, below, e.spread(0)))
    return value


@primitive(WORDS)
def running_maximum(e: Emitter, value: Any) -> Any:
    """The signed maximum of each lane's value and those of the lanes below."""
    for distance in (1, 2, 4, 8, 16):
        value = emit_larger(e, value, _moved_up(e, value, distance)[0])
    return value


def _spilled(e: Emitter, vector: Any) -> Any:
    return e.builder.bitcast(cgutils.alloca_once_value(e.builder, vector), I32.as_pointer())


def _item(e: Emitter, pointer: Any, at: Any) -> Any:
    return e.builder.load(e.builder.gep(pointer, [at]))


def each_lane(e: Emitter, flags: Any, values: list[Any], results: int, emit: Callable[..., list[Any]]) -> list[Any]:
    """Emulate `emit(*words)` in each flagged lane. The results are zero in the others."""
    builder = e.builder
    outputs = [cgutils.alloca_once_value(e.builder, e.spread(0)) for _ in range(results)]
    are_on, *inputs = (_spilled(e, value) for value in (builder.zext(flags, e.spread(0).type), *values))
    with (
        cgutils.for_range(builder, I32(WARP)) as loop,
        builder.if_then(builder.trunc(_item(e, are_on, loop.index), I1)),
    ):
        for output, word in zip(outputs, emit(*(_item(e, words, loop.index) for words in inputs)), strict=True):
            builder.store(word, builder.gep(builder.bitcast(output, I32.as_pointer()), [loop.index]))
    return [builder.load(output) for output in outputs]
