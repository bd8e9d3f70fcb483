"""How a launch of a protein scan is cut among a card's warps: along the tiles of the queries, and along the letters.

Every warp takes one tile through a stretch of the same length, wherever subjects start and end. It begins some letters
early, and each scan says why that overlap loses nothing. So a launch's shape does not depend on the sequences' lengths.
"""

from typing import Any, NamedTuple

from numpy import int32, uint32

from gpublast.kernels.cuda.lanes import WARP, Lanes, at_most, in_lanes
from gpublast.kernels.jit import inline

MARGIN = 256  # sentinels on each side of the letters that a scan is given; no overlap is longer
WARPS = 16  # in a block
LONGEST_STRETCH = 1 << 20
_MOST_WAVES = 8
_EVEN_ENOUGH = 1.02


class Grid(NamedTuple):
    """Positions count from the first letter, and all but `stop` are multiples of 32."""

    start: Any
    stop: Any
    stretch: Any
    overlap: Any
    blocks: Any  # for each tile


def plan_grid(tiles: int, letters: range, overlap: int, resident_blocks: int) -> Grid:
    """The grid that ends soonest on a card that runs so many blocks at once.

    Of those that end at about the same time it takes the one with the most blocks, since some steps take longer than
    others, and small blocks even that out.
    """
    fewest = -(-len(letters) // (WARPS * LONGEST_STRETCH))
    choices = []
    for waves in range(1, _MOST_WAVES + 1):
        wanted = max(waves * max(resident_blocks, tiles) // tiles, fewest)
        stretch = -(-len(letters) // (wanted * WARPS * WARP)) * WARP
        blocks = -(-len(letters) // (stretch * WARPS))
        steps = -(-tiles * blocks // resident_blocks) * (stretch + overlap)
        choices.append((blocks, stretch, steps))
    soonest = min(steps for _, _, steps in choices)
    blocks, stretch, _ = max(choice for choice in choices if choice[2] <= soonest * _EVEN_ENOUGH)
    return Grid(*map(int32, (letters.start, letters.stop, stretch, overlap, blocks)))


@inline
def tile_of_block(block: int, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """The second argument is the grid. Neighbouring blocks have one tile, so few tiles' tables are in use at once."""
    tile = int32(uint32(block) // uint32(arguments[1].blocks))
    return tile, tile + 1


@inline
def stretch_of(warp: int, tile: int, grid: Grid) -> tuple[Lanes, Lanes]:
    """Where a warp's own letters start and stop. A warp that has none gets a start that is not before its stop."""
    start = (in_lanes(warp) - in_lanes(tile) * grid.blocks * WARPS) * grid.stretch + grid.start
    return start, at_most(start + grid.stretch, grid.stop)
