"""Choose a batch's protein scan, and launch it. How much fits in a launch is timed on the card as it works."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.devices import Device, OnDevice
from gpublast.execution.gpu.paces import Pace
from gpublast.execution.gpu.streams import Stream, Tables
from gpublast.execution.shared import Shared
from gpublast.kernels.cuda import gapless, neighbour_scan
from gpublast.kernels.cuda.cells import PACKED, PORTABLE, Cells
from gpublast.kernels.cuda.grid import WARPS, plan_grid
from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.layout import Profile, Seeding

_LAUNCH_SECONDS = 0.05  # a desktop's watchdog ends a launch after about two seconds
_FIRST_STEPS = 4096  # for each warp of the card, in a scan's first launch


class Scan(NamedTuple):
    name: str
    kernel: WarpKernel
    tables: Tables
    tiles: int
    overlap: int  # of its stretches


def scans_for(device: Device) -> Sequence[str]:
    """The fastest comes first. The last takes every search."""
    return ("portable",) if device.portable else ("words", "gapless")


class ProteinScans:
    """Of one batch. Each scan's tiles are made when it is first wanted."""

    def __init__(self, profile: Profile, seeding: Seeding, names: Sequence[str] | None = None) -> None:
        """With names, only those scans are used."""
        self._columns = len(profile.rows)
        self._names = names
        self._scans: dict[str, Shared[Any]] = {
            "words": Shared(_word_scan, profile, seeding),
            "gapless": Shared(_gapless_scan, "gapless", PACKED, profile, seeding),
            "portable": Shared(_gapless_scan, "portable", PORTABLE, profile, seeding),
        }

    def scan_for(self, device: Device) -> Scan:
        """The first that takes this search. This needs NumPy, so it comes before a stream is borrowed."""
        scan: Scan = next(filter(None, (self._scans[name].get() for name in self._names or scans_for(device))))
        return scan

    def filler(
        self, stream: Stream, seat: Seat, scan: Scan, padded: OnDevice, letters: int
    ) -> Callable[[OnDevice, OnDevice], None]:
        """What appends the cells of so many letters to an output. They have the margins of kernels.cuda.grid."""

        def fill(*output: OnDevice) -> None:
            done = 0
            while done < letters:
                with seat.pace.scanning:
                    done = self._launch(stream, seat.pace, scan, padded, range(done, letters), output)

        return fill

    def _launch(
        self, stream: Stream, pace: Pace, scan: Scan, padded: OnDevice, rest: range, output: tuple[Any, ...]
    ) -> int:
        """Scan the first of these letters, and return where the next launch starts."""
        known = pace.scan_speeds.get(scan.name, 0.0)
        resident = stream.device.resident_blocks(scan.kernel)
        size = known * _LAUNCH_SECONDS / self._columns or resident * WARPS * _FIRST_STEPS / scan.tiles
        launches = max(round(len(rest) / size), 1)
        part = rest[: -(-len(rest) // (launches * WARPS * WARP)) * WARPS * WARP]
        grid = plan_grid(scan.tiles, part, scan.overlap, resident)
        (tiles,) = stream.tables(scan.tables)
        with stream.timing() as taken:
            arguments = tiles.scores, grid, tiles, padded, padded.view(np.uint32), *output
            stream.launch(scan.kernel, scan.tiles * int(grid.blocks), arguments)
        speed = len(part) * self._columns / max(taken.seconds, 1e-6)
        # A unit's last letters may be too few to fill the card, so their speed says little.
        pace.scan_speeds[scan.name] = speed if len(part) >= size / 2 else max(known, speed)
        return part.stop


def _word_scan(profile: Profile, seeding: Seeding) -> Scan | None:
    if not (tiles := neighbour_scan.make_tiles(profile, seeding)):
        return None
    return Scan("words", neighbour_scan.SCAN, Tables(tiles), len(tiles.scores), neighbour_scan.stretch_overlap(seeding))


def _gapless_scan(name: str, cells: Cells, profile: Profile, seeding: Seeding) -> Scan:
    tiles = gapless.make_tiles(cells, profile, seeding.cutoffs)
    return Scan(name, gapless.scan_kernel(cells), Tables(tiles), len(tiles.scores), gapless.OVERLAP)
