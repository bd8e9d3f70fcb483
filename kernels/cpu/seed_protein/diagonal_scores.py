"""Upper bounds on the scores along many diagonals at once, with a diagonal to a lane.

Layout      Each 16 bytes of a register take 16 cells of one diagonal. Letters are replaced beforehand by 22 classes,
            whose 253 unordered pairs each have one of 16 levels: 128 bytes, which byte shuffles can look up. Then 16
            such registers are transposed.
Range       8 bits.
Result      A bound. It is exact for the standard letters, X and * under a symmetric matrix with at most 16 different
            scores. A sentinel counts as *, and any other letter gets the highest score.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.cpu.simd import byte_lanes, vectors
from gpublast.kernels.cpu.simd.vectors import I8, I16, I32, I64, cgutils, primitive
from gpublast.kernels.instruction_sets import cpu_features
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import CODES, MASKED, PROTEIN_LETTERS, SENTINEL, STANDARD, Array, X

CELLS = 16
DIAGONALS = 64

_CLASSES = 22
_LEVELS = 16
_PAIRS = 256
_LANES = vectors.REGISTER_BYTES
_BYTES = ir.VectorType(I8, _LANES)
_PART = ir.VectorType(I8, CELLS)
_ROW = ir.VectorType(I8, CODES)
_CLASS_OF = np.full(CODES, _CLASSES, np.uint8)
_CLASS_OF[[SENTINEL, PROTEIN_LETTERS.index("*"), X, MASKED]] = 0, 0, 1, 1
_CLASS_OF[STANDARD] = np.arange(2, _CLASSES)
_FIRST_PAIRS = [min(n * (n + 1) // 2, _PAIRS - 1) if n < _CLASSES else _PAIRS - 1 for n in range(CODES)]


class Bounds(NamedTuple):
    pairs: Array  # uint8: pair p's level is in byte p % 128, in the high half from 128 on
    levels: Array  # int8


def classes_of(letters: Array, margin: int = 0) -> Array:
    """With so many sentinels on each side."""
    return recoded(letters, _CLASS_OF, margin)


def recoded(letters: Array, table: Array, margin: int) -> Array:
    """Each letter's entry in a table of CODES bytes, with the sentinel's so many times on each side."""
    codes = np.zeros(len(letters) + 2 * margin + _LANES, np.uint8)
    codes[margin : margin + len(letters)] = letters
    _recode(codes, table)
    return codes[:-_LANES]


@primitive(None)
def _recode_some(builder: Any, letters: Any, first: Any, table: Any) -> None:
    place = vectors.address(builder, letters, first, _BYTES)
    row = builder.load(vectors.address(builder, table, I64(0), _ROW), align=1)
    builder.store(vectors.look_up_bytes(builder, row, builder.load(place, align=1)), place, align=1)


@kernel
def _recode(letters: Array, table: Array) -> None:
    for first in range(0, len(letters) - _LANES, _LANES):
        _recode_some(letters, first, table)


def class_scores(scores: Array) -> Array:
    """The best score of each class of a subject's letters with each class of rows, for a matrix that fits bytes."""
    highest = np.full((CODES, CODES), -128, np.int8)
    np.maximum.at(highest, (_CLASS_OF[:MASKED], _CLASS_OF[: MASKED + 1, None]), scores[: MASKED + 1, :MASKED])
    return highest


def make_bounds(scores: Array) -> Bounds:
    """Of a matrix whose scores fit a byte. If it has too many different ones, the lowest are raised."""
    codes = np.arange(MASKED + 1)
    rows, columns = np.meshgrid(_CLASS_OF[codes], _CLASS_OF[codes[:-1]], indexing="ij")
    pairs = np.minimum(np.take(_FIRST_PAIRS, np.maximum(rows, columns)) + np.minimum(rows, columns), _PAIRS - 1)
    highest = np.full(_PAIRS, -128)
    np.maximum.at(highest, pairs, scores[: MASKED + 1, :MASKED])
    levels = sorted(set(highest[pairs.ravel()].tolist()))
    while len(levels) > _LEVELS:  # the common scores lie near zero, so those far from it are merged first
        del levels[max(range(len(levels) - 1), key=lambda n: abs(levels[n]) / (levels[n + 1] - levels[n]))]
    chosen = np.searchsorted(levels, highest).astype(np.uint8)
    return Bounds(chosen[:128] | chosen[128:] << 4, np.pad(levels, (0, _LEVELS - len(levels))).astype(np.int8))


def _all(value: int) -> Any:
    return _BYTES([value] * _LANES)


def _picked(builder: Any, table: Any, at: Any) -> Any:
    """The bytes of each part of `table` that the low four bits of `at` choose, or zero where `at` is negative."""
    if cpu_features() & {"ssse3", "avx2"}:
        name = {16: "x86.ssse3.pshuf.b.128", 32: "x86.avx2.pshuf.b", 64: "x86.avx512.pshuf.b.512"}[_LANES]
        return vectors.call(builder, name, _BYTES, table, at)
    twice = vectors.shuffle(builder, table, table, range(CODES))
    found = vectors.look_up_bytes(builder, twice, builder.and_(at, _all(15)))
    return builder.select(builder.icmp_signed("<", at, _all(0)), _all(0), found)


def _gathered(builder: Any, letters: Any, places: Any, first: int) -> Any:
    """The cells of diagonals `first`, `first` + CELLS, and so on."""
    parts = []
    for lane in range(first, first + _LANES, CELLS):
        place = builder.zext(builder.load(builder.gep(places, [I64(lane)])), I64)
        parts.append(builder.load(vectors.address(builder, letters, place, _PART), align=1))
    return vectors.concatenated(builder, parts)


def _repeated(builder: Any, table: Any, first: int) -> Any:
    part = builder.load(vectors.address(builder, table, I64(first), _PART), align=1)
    return vectors.shuffle(builder, part, part, (lane % CELLS for lane in range(_LANES)))


def _finder(builder: Any, table: Any) -> Any:
    """What looks indices below 128 up in a table."""
    if vectors.PERMUTES_BYTES:
        low, high = (builder.load(vectors.address(builder, table, I64(at), _BYTES), align=1) for at in (0, 64))
        return lambda at: vectors.call(builder, "x86.avx512.vpermi2var.qi.512", _BYTES, low, at, high)
    parts = [_repeated(builder, table, first) for first in range(0, 128, CELLS)]
    changes = [parts[0], *map(builder.xor, parts, parts[1:])]

    def find(at: Any) -> Any:
        """A negative index gives zero, so the changes up to an index's own part add up to that part."""
        found = (_picked(builder, part, builder.sub(at, _all(CELLS * n))) for n, part in enumerate(changes))
        return functools.reduce(builder.xor, found)

    return find


def _scored(builder: Any, find: Any, levels: Any, rows: Any, letters: Any) -> Any:
    high, low = (vectors.lanewise(builder, name, rows, letters) for name in ("umax", "umin"))
    firsts = _ROW([first - 256 * (first > 127) for first in _FIRST_PAIRS])
    pair = vectors.lanewise(builder, "uadd.sat", vectors.look_up_bytes(builder, firsts, high), low)
    both = find(builder.and_(pair, _all(127)))
    words = ir.VectorType(I16, _LANES // 2)
    upper = builder.bitcast(builder.lshr(builder.bitcast(both, words), words([4] * words.count)), _BYTES)
    level = builder.and_(builder.select(builder.icmp_signed("<", pair, _all(0)), upper, both), _all(15))
    return _picked(builder, levels, level)


@primitive(None)
def score_diagonals(
    builder: Any,
    pairs: Any,
    levels: Any,
    rows: Any,
    letters: Any,
    columns: Any,
    positions: Any,
    shift: Any,
    scores: Any,
) -> None:
    """For each lane and each of CELLS cells from `shift` on, scores[cell * DIAGONALS + lane] bounds the score of
    rows[columns[lane] + cell] with letters[positions[lane] + cell]. Both are classes.
    """
    find = _finder(builder, pairs)
    values = _repeated(builder, levels, 0)
    with cgutils.for_range(builder, I64(DIAGONALS // _LANES)) as loop:
        first = builder.mul(loop.index, I64(_LANES))
        sides = [
            (builder.gep(side, [shift]), builder.gep(places, [first]))
            for side, places in ((rows, columns), (letters, positions))
        ]
        block = [_scored(builder, find, values, *(_gathered(builder, *s, n) for s in sides)) for n in range(CELLS)]
        for cell, vector in enumerate(_transposed(builder, block)):
            at = builder.add(first, I64(cell * DIAGONALS))
            builder.store(vector, vectors.address(builder, scores, at, _BYTES), align=1)


@primitive(None)
def line_up(builder: Any, columns: Any, positions: Any, start: Any, in_step: Any) -> None:
    """For a vector of byte lanes, find the column in which each one's diagonal meets the letter at `start`."""
    kind = ir.VectorType(I32, byte_lanes.LANES)
    its_columns, its_positions = (
        builder.load(vectors.address(builder, each, I64(0), kind), align=4) for each in (columns, positions)
    )
    starts = vectors.broadcast(builder, builder.trunc(start, I32), kind.count)
    lined_up = builder.add(builder.sub(its_columns, its_positions), starts)
    builder.store(lined_up, vectors.address(builder, in_step, I64(0), kind), align=4)


@primitive(None)
def score_in_step(builder: Any, table: Any, rows: Any, letters: Any, in_step: Any, scores: Any) -> None:
    """For a vector of byte lanes and each of CELLS cells, scores[cell * lanes + lane] is the score of letters[cell]
    with rows[in_step[lane] + cell]. The table is from `class_scores`.

    The cells are transposed in two halves, since all at once would not fit the registers.
    """
    half = CELLS // 2
    for first in range(0, byte_lanes.LANES, _LANES):
        places = [vectors.address(builder, scores, I64(first + n * byte_lanes.LANES), _BYTES) for n in range(CELLS)]
        early = []
        _keep_order(builder)
        for n in range(half):
            one, other = (_gathered(builder, rows, in_step, first + lane) for lane in (n, n + half))
            early.append(_interleaved(builder, one, other, 0))
            builder.store(_interleaved(builder, one, other, 1), places[half + n], align=1)
            _keep_order(builder)
        for start in (0, half):
            block = [builder.load(place, align=1) for place in places[half:]] if start else early
            for cell, classes in enumerate(_transposed(builder, block), start):
                letter = builder.zext(builder.load(builder.gep(letters, [I64(cell)])), I64)
                row = vectors.load_row(builder, table, letter)
                builder.store(vectors.look_up_bytes(builder, row, classes), places[cell], align=1)
            _keep_order(builder)


def _keep_order(builder: Any) -> None:
    """LLVM may move no load or store past this point, nor keep in a register what was stored before it."""
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)


def _transposed(builder: Any, block: list[Any]) -> list[Any]:
    """Of CELLS vectors, or of half as many that have been interleaved once."""
    count = len(block)
    for _ in range(count.bit_length() - 1):
        block = [_interleaved(builder, block[n // 2], block[n // 2 + count // 2], n % 2) for n in range(count)]
    return block


def _interleaved(builder: Any, a: Any, b: Any, half: int) -> Any:
    lanes = (at // CELLS * CELLS + half * CELLS // 2 + at % CELLS // 2 + at % 2 * _LANES for at in range(_LANES))
    return vectors.shuffle(builder, a, b, lanes)
