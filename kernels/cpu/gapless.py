"""The gapless scan: which diagonals could hold an ungapped hit.

Recurrence  H[j, c] = max(0, H[j - 1, c - 1] + score(column c, letter j)), over all contexts and subjects at once.
Layout      Columns are cut into tiles that fill the vector registers. Column c of a tile is in register
            c % registers, lane c // registers, so a step along the diagonal renames the registers and shifts one
            of them. One byte for each letter carries a tile's last column into the next tile.
Range       8 bits, with zero stored as -128, so that saturation is the floor of local alignment. A sentinel
            scores -128. A cutoff above 128 is lowered to 128, and a cell that reaches its cutoff starts again from
            zero, so no cell passes 255 and none outlives a sentinel.
Result      A bound. No ungapped extension outscores the best segment of its diagonal, so every diagonal
            with a hit is reported. It may be reported more than once.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.cpu import vectors
from gpublast.kernels.cpu.vectors import I8, I32, I64, aligned, primitive
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import CODES, Array, Profile

_LANES = vectors.REGISTER_BYTES
_MOST_REGISTERS = vectors.REGISTERS * 3 // 4  # the rest hold the limits and the running maximum
_STRETCH = 32768  # letters that pass through every tile before the next are read: they and the carry stay in cache
_ZERO = -128
_BYTES = ir.VectorType(I8, _LANES)


class Tiles(NamedTuple):
    """A profile, striped for the scan. Limits are the highest stored value that is below the cutoff."""

    scores: Array  # int8 [tile, letter, register, lane]
    limits: Array  # int8 [tile, lane, register]
    lane_limits: Array  # int8 [tile, lane]: the lowest of each lane's limits


def make_tiles(profile: Profile, cutoffs: Array) -> Tiles:
    columns = len(profile.rows)
    count = -(-columns // (_LANES * _MOST_REGISTERS))
    registers = -(-columns // (_LANES * count))
    shape, padding = (count, _LANES, registers), (0, count * _LANES * registers - columns)
    rows = np.pad(profile.rows, padding).reshape(shape)
    scores = aligned(rows.size * CODES, np.int8).reshape(count, CODES, registers, _LANES)
    scores[:] = profile.scores.clip(_ZERO, 127).astype(np.int8)[rows].transpose(0, 3, 2, 1)
    limits = np.repeat(cutoffs.clip(1, 128) + _ZERO - 1, np.diff(profile.starts)).astype(np.int8)
    limits = np.pad(limits, padding, constant_values=127).reshape(shape)
    return Tiles(scores, limits, limits.min(axis=2))


def scan(tiles: Tiles, letters: Array) -> Array:
    """The (column, position in `letters`) of cells that reach their cutoff."""
    count, _, registers, _ = tiles.scores.shape
    state = aligned(count * registers * _LANES, np.int8).reshape(count, registers, _LANES)
    carry = np.empty(_STRETCH, np.int8)

    def run(capacity: int) -> tuple[Array, int]:
        state[:] = _ZERO
        cells = np.empty((capacity, 2), np.int32)
        return cells, _scan(*tiles, letters, state, carry, cells)

    return until_it_fits(run, 65536 + state.size * len(letters) // 10_000)


@kernel
def _scan(
    scores: Array, limits: Array, lane_limits: Array, letters: Array, state: Array, carry: Array, cells: Array
) -> int:
    """Fill `cells` as far as it goes, and return how many there are in all."""
    tiles, registers, _ = state.shape
    found = 0
    for start in range(0, len(letters), _STRETCH):
        stretch = letters[start : start + _STRETCH]
        for row in range(len(stretch)):
            carry[row] = _ZERO
        for tile in range(tiles):
            cell, limit = state[tile], limits[tile]
            row = 0
            while row < len(stretch):
                row, lanes = _advance(
                    cell, scores[tile], lane_limits[tile], stretch, carry, row, len(stretch), registers
                )
                while lanes:
                    lane = _lowest_bit(lanes)
                    lanes &= lanes - 1
                    for register in range(registers):
                        if cell[register, lane] > limit[lane, register]:
                            cell[register, lane] = _ZERO
                            if found < len(cells):
                                cells[found, 0] = (tile * _LANES + lane) * registers + register
                                cells[found, 1] = start + row - 1
                            found += 1
    return found


@primitive(types.int64)
def _lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, cgutils.true_bit)


@primitive(types.UniTuple(types.int64, 2))
def _advance(builder: Any, *values: Any) -> Any:
    """Run rows until a lane passes its limit. Returns the next row, and those lanes as bits.

    The tile must stay in registers, so there is one copy of the loop for each size of tile.
    """
    *arguments, registers = values
    outcome = cgutils.alloca_once(builder, ir.ArrayType(I64, 2))
    done = builder.append_basic_block("done")
    switch = builder.switch(registers, done)
    for size in range(1, _MOST_REGISTERS + 1):
        case = builder.append_basic_block(f"registers{size}")
        switch.add_case(I64(size), case)
        builder.position_at_end(case)
        builder.store(cgutils.pack_array(builder, _emit_rows(builder, size, *arguments)), outcome)
        builder.branch(done)
    builder.position_at_end(done)
    return builder.load(outcome)


def _emit_rows(
    builder: Any, size: int, state: Any, scores: Any, limits: Any, letters: Any, carry: Any, first: Any, stop: Any
) -> list[Any]:
    def register(data: Any, number: int) -> Any:
        return vectors.address(builder, data, I64(number * _LANES), _BYTES)

    limit = builder.load(register(limits, 0), align=1)
    starting = [first, *(builder.load(register(state, number), align=_LANES) for number in range(size))]
    before, loop, after = builder.block, builder.append_basic_block("row"), builder.append_basic_block("stopped")
    builder.branch(loop)

    builder.position_at_end(loop)
    row, *old = carried = [builder.phi(value.type) for value in starting]
    letter = builder.zext(builder.load(builder.gep(letters, [row])), I64)
    letter_scores = builder.gep(scores, [builder.mul(letter, I64(size * _LANES))])
    edge = builder.gep(carry, [row])
    entering = vectors.broadcast(builder, builder.load(edge), _LANES)
    builder.store(builder.extract_element(old[-1], I32(_LANES - 1)), edge)
    shifted = vectors.shuffle(builder, entering, old[-1], range(_LANES - 1, 2 * _LANES - 1))
    new = [
        vectors.lanewise(builder, "sadd.sat", cells, builder.load(register(letter_scores, number), align=_LANES))
        for number, cells in reversed(list(enumerate([shifted, *old[:-1]])))
    ][::-1]
    highest = functools.reduce(functools.partial(vectors.lanewise, builder, "smax"), new[::-1])
    lanes = vectors.lane_bits(builder, builder.icmp_signed(">", highest, limit))
    next_row = builder.add(row, I64(1))
    quiet = builder.append_basic_block("quiet")
    builder.cbranch(builder.icmp_unsigned("==", lanes, I64(0)), quiet, after).set_weights([1000, 1])
    builder.position_at_end(quiet)
    builder.cbranch(builder.icmp_signed("<", next_row, stop), loop, after).set_weights([1000, 1])
    for phi, initial, following in zip(carried, starting, [next_row, *new], strict=True):
        phi.add_incoming(initial, before)
        phi.add_incoming(following, quiet)

    builder.position_at_end(after)
    for number, cells in enumerate(new):
        builder.store(cells, register(state, number), align=_LANES)
    return [next_row, lanes]
