"""The gapless scan: which diagonals could hold an ungapped hit.

Recurrence  H[j, c] = max(0, H[j - 1, c - 1] + score(column c, letter j)), over all contexts and subjects at once.
Layout      Columns are cut into tiles that fill the vector registers. Column c of a tile is in register
            c % registers, lane c // registers, so a step along the diagonal renames the registers and shifts one
            of them. One byte for each letter carries a tile's last column into the next tile.
Range       8 bits, with zero stored as -128, so that saturation is the floor of local alignment. A context's scores are
            multiplied by 128 / cutoff and rounded up, so a cell at its cutoff has lost its sign bit, and one AND tests
            a register. Such a cell starts again from zero, so none passes 255 or outlives a sentinel (-128).
Result      A bound. No ungapped extension outscores the best segment of its diagonal, so every hit has a reported cell.
            The rounding lets about as many diagonals again pass.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.cpu.seed_protein.cell_runs import Runs, join_run, make_runs, open_run
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.vectors import I8, I32, I64, aligned, cgutils, primitive
from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import CODES, NO_HIT, Array, Profile, Sequences

_LANES = vectors.REGISTER_BYTES
_MOST_REGISTERS = 16 if vectors.REGISTERS > 16 else 13  # more are no faster, and each size has a loop to compile
_STRETCH = 32768  # letters that pass through every tile before the next are read: they and the carry stay in cache
_ZERO = -128
_HIGHEST = 127
_BYTES = ir.VectorType(I8, _LANES)
_WORDS = ir.VectorType(I64, _LANES // 8)


class Tiles(NamedTuple):
    scores: Array  # int8 [tile, letter, register, lane]
    enough: list[tuple[int, Array]]  # letters, and the columns in which one alone reaches the cutoff: more than a byte
    context_starts: Array


def make_tiles(profile: Profile, cutoffs: Array) -> Tiles:
    columns = len(profile.rows)
    count = -(-columns // (_LANES * _MOST_REGISTERS))
    registers = -(-columns // (_LANES * count))
    tiles = aligned(count * CODES * registers * _LANES, np.int8).reshape(count, CODES, registers, _LANES)
    tiles[-1] = _ZERO
    best = np.empty(columns, profile.scores.dtype)
    _stripe(profile, cutoffs, tiles, best, np.empty(_HIGHEST + 1 - _ZERO, np.int8))
    least = cutoffs.clip(1, -_ZERO - 1).repeat(np.diff(profile.starts))
    strong = np.flatnonzero(best >= least)
    reaches = profile.scores[profile.rows[strong]] >= least[strong, None]
    enough = [(letter, strong[each]) for letter, each in enumerate(reaches.T) if each.any()]
    return Tiles(tiles, enough, profile.starts)


@kernel
def _stripe(profile: Profile, cutoffs: Array, tiles: Array, best: Array, scaled: Array) -> None:
    """Fill in the tiles, and each column's best score. `scaled` has room for every score that fits in a byte."""
    registers = tiles.shape[2]
    for context in range(len(cutoffs)):
        if context == 0 or cutoffs[context] != cutoffs[context - 1]:
            scale = -_ZERO / min(max(cutoffs[context], 1), -_ZERO) * (1 + 1e-9)
            for at in range(len(scaled)):
                score = at + _ZERO if cutoffs[context] != NO_HIT else _ZERO
                scaled[at] = min(max(math.ceil(score * scale - 1e-6), _ZERO), _HIGHEST)
        for column in range(profile.starts[context], profile.starts[context + 1]):
            cells = tiles[column // (registers * _LANES), :, column % registers, column // registers % _LANES]
            scores = profile.scores[profile.rows[column]]
            highest = scores[0]
            for letter in range(CODES):
                highest = max(highest, scores[letter])
                cells[letter] = scaled[uint64(min(max(scores[letter], _ZERO), _HIGHEST) - _ZERO)]
            best[column] = highest


def scan(tiles: Tiles, subjects: Sequences) -> Array:
    """The runs of cells that reach their cutoff, as kernels/cpu/seed_protein/cell_runs.py lays them out."""
    letters = subjects.letters
    count, _, registers, _ = tiles.scores.shape
    state = aligned(count * registers * _LANES, np.int8).reshape(count, registers, _LANES)
    carry = np.empty(_STRETCH, np.int8)

    def run(capacity: int) -> tuple[Array, int]:
        state[:] = _ZERO
        runs = make_runs(capacity, tiles.context_starts, subjects.starts)
        return runs.rows, _scan(tiles.scores, letters, state, carry, runs)

    found = [until_it_fits(run, 65536 + state.size * len(letters) // 10_000)]
    for letter, columns in tiles.enough:
        cell_columns, positions = np.meshgrid(columns, np.flatnonzero(letters == letter))
        found.append(np.column_stack([cell_columns.ravel(), positions.ravel(), positions.ravel()]))
    return np.concatenate(found, dtype=np.int32)


@kernel
def _scan(scores: Array, letters: Array, state: Array, carry: Array, runs: Runs) -> int:
    """Fill the rows of `runs` as far as they go, and return how many runs there are in all."""
    tiles, registers, _ = state.shape
    found = 0
    for start in range(0, len(letters), _STRETCH):
        stretch = letters[start : start + _STRETCH]
        for row in range(len(stretch)):
            carry[row] = _ZERO
        for tile in range(tiles):
            cell = state[tile]
            row = 0
            while row < len(stretch):
                row, lanes = _advance(cell, scores[tile], stretch, carry, row, len(stretch), registers)
                while lanes:
                    lane = _lowest_bit(lanes)
                    lanes &= lanes - 1
                    for register in range(registers):
                        if cell[register, lane] >= 0:
                            cell[register, lane] = _ZERO
                            column = (tile * _LANES + lane) * registers + register
                            if not join_run(runs, column, start + row - 1):
                                found = open_run(runs, found, column, start + row - 1)
    return found


@primitive(int)
def _lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, cgutils.true_bit)


@primitive((int, int))
def _advance(builder: Any, *values: Any) -> Any:
    """Run rows until a lane reaches its cutoff. Returns the next row, and those lanes as bits.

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
    builder: Any, size: int, state: Any, scores: Any, letters: Any, carry: Any, first: Any, stop: Any
) -> list[Any]:
    def register(data: Any, number: int) -> Any:
        return vectors.address(builder, data, I64(number * _LANES), _BYTES)

    starting = [first, *(builder.load(register(state, number), align=_LANES) for number in range(size))]
    before = builder.block
    loop = builder.append_basic_block("row")
    after = builder.append_basic_block("stopped")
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
    signs = functools.reduce(builder.and_, (builder.bitcast(cells, _WORDS) for cells in new[::-1]))
    lanes = vectors.lane_bits(builder, builder.icmp_signed(">", builder.bitcast(signs, _BYTES), _BYTES([-1] * _LANES)))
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
