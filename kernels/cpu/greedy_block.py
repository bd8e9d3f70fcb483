"""A block of neighbouring diagonals in one row of a greedy extension with linear gaps. See kernels/cpu/greedy.py.

Each lane starts from the furthest of its three neighbours in the row before, and gathers the next four letters of
both sequences. Nearly all meet a mismatch there, and are done. The caller finishes the others, one at a time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.cpu.gather import gather
from gpublast.kernels.cpu.vectors import (
    I8,
    I32,
    I64,
    REGISTER_BYTES,
    address,
    broadcast,
    lane_bits,
    lanewise,
    primitive,
)

BLOCK = max(REGISTER_BYTES // 4, 8)
DEAD = -2
LETTERS = 4
_CELLS = ir.VectorType(I32, BLOCK)


@primitive(types.UniTuple(types.int64, 2))
def advance_block(
    builder: Any, cells: Any, before: Any, here: Any, query: Any, q: Any, subject: Any, s: Any, way: Any, *limits: Any
) -> Any:
    """Fill the cells at `here` from those at `before`, for the diagonals from `first` that are not past `last`.

    A cell lives if it starts with `least` letters of both sequences. Returns a bit for each live lane, and one for
    each that is left at the start of its run, as the run may go on, is near an end, or takes it to `mark` letters.
    """

    def each(value: Any) -> Any:
        return (
            _CELLS([value] * BLOCK) if isinstance(value, int) else broadcast(builder, builder.trunc(value, I32), BLOCK)
        )

    first, last, height, width, least, mark = limits
    below, same, above = (
        builder.load(address(builder, cells, builder.add(before, I64(shift)), _CELLS), align=4) for shift in (-1, 0, 1)
    )
    k = builder.add(each(first), _CELLS(list(range(BLOCK))))
    column = lanewise(builder, "smax", builder.add(lanewise(builder, "smax", above, same), each(1)), below)
    row = builder.add(column, k)
    extent, room = (
        builder.add(column, row),
        lanewise(builder, "smin", builder.sub(each(height), row), builder.sub(each(width), column)),
    )
    live = builder.and_(builder.icmp_signed(">=", column, each(0)), builder.icmp_signed("<=", k, each(last)))
    live = builder.and_(live, builder.icmp_signed(">=", extent, each(least)))

    # A lane with no room reads the first four letters, or if there are none the cells, and its result is not used.
    fits = builder.and_(live, builder.icmp_signed(">=", room, each(LETTERS)))
    has_four = builder.and_(*(builder.icmp_signed(">=", size, I64(LETTERS)) for size in (height, width)))
    forward, fours = builder.icmp_signed(">", way, I64(0)), []
    for letters, start, taken in ((query, q, row), (subject, s, column)):
        start = builder.gep(letters, [builder.select(forward, start, builder.sub(start, I64(LETTERS - 1)))])
        start = builder.select(has_four, start, builder.bitcast(cells, start.type))
        fours.append(gather(builder, start, builder.select(fits, builder.mul(taken, each(way)), each(0)), I8))
    differences, run = builder.xor(*fours), each(0)
    for count in range(1, LETTERS):
        part = builder.select(forward, each((1 << 8 * count) - 1), each(-1 << 32 - 8 * count))
        run = builder.select(builder.icmp_signed("==", builder.and_(differences, part), each(0)), each(count), run)

    done = builder.and_(fits, builder.icmp_signed("!=", differences, each(0)))
    done = builder.and_(done, builder.icmp_signed("<", builder.add(extent, builder.add(run, run)), each(mark)))
    column = builder.select(done, builder.add(column, run), builder.select(live, column, each(DEAD)))
    builder.store(column, address(builder, cells, here, _CELLS), align=4)
    return cgutils.pack_array(builder, [lane_bits(builder, live), lane_bits(builder, builder.xor(live, done))])
