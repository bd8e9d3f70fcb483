"""Launch the two protein scans. Which is faster, and how much fits in a launch, is timed on the card as it works.

The scans take turns at a kind of work's first letters, until each has run for a few milliseconds. Either leads to the
same hits, so nothing is scanned twice.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.devices import Device, OnDevice
from gpublast.execution.gpu.paces import ScanTiming
from gpublast.execution.gpu.streams import Stream, Tables
from gpublast.execution.shared import Shared
from gpublast.kernels.cuda import gapless, neighbour_scan
from gpublast.kernels.cuda.cells import PACKED, PORTABLE, Cells
from gpublast.kernels.cuda.grid import WARPS, plan_grid
from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.layout import Profile, Seeding

_TRIAL_SECONDS = 0.005
_LAUNCH_SECONDS = 0.05  # a desktop's watchdog ends a launch after about two seconds
_FIRST_STEPS = 256  # for each warp of the card, in a scan's first launch


class Scan(NamedTuple):
    name: str
    kernel: WarpKernel
    tables: Tables
    tiles: int
    overlap: int  # of its stretches


def scans_for(device: Device) -> Sequence[str]:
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

    def entrants(self, seat: Seat) -> list[Scan]:
        """The scans that the next unit may use. This takes NumPy, so it comes before a stream is borrowed."""
        names = self._names or scans_for(seat.device)
        timings = {name: seat.pace.scans.setdefault(name, ScanTiming()) for name in names}
        is_decided = all(timing.seconds >= _TRIAL_SECONDS for timing in timings.values())
        ranked = sorted(names, key=lambda name: -timings[name].best)
        scans = filter(None, (self._scans[name].get() for name in ranked))
        return [next(scans)] if is_decided else list(scans)

    def filler(
        self, stream: Stream, seat: Seat, entrants: list[Scan], padded: OnDevice, letters: int
    ) -> Callable[[OnDevice, OnDevice], None]:
        """What appends the cells of so many letters to an output. They have the margins of kernels.cuda.grid."""

        def fill(*output: OnDevice) -> None:
            done = 0
            while done < letters:
                with seat.pace.scanning:
                    done = self._launch(stream, seat, entrants, padded, range(done, letters), output)

        return fill

    def _launch(
        self, stream: Stream, seat: Seat, entrants: list[Scan], padded: OnDevice, rest: range, output: tuple[Any, ...]
    ) -> int:
        """Scan the first of these letters, and return where the next launch starts."""
        scan, seconds = _next_scan(entrants, seat.pace.scans)
        timing = seat.pace.scans[scan.name]
        resident = stream.device.resident_blocks(scan.kernel)
        first_size = resident * WARPS * _FIRST_STEPS / scan.tiles
        size = timing.latest * seconds / self._columns if timing.latest else first_size
        launches = max(round(len(rest) / size), 1)
        part = rest[: -(-len(rest) // (launches * WARPS * WARP)) * WARPS * WARP]
        grid = plan_grid(scan.tiles, part, scan.overlap, resident)
        (tiles,) = stream.tables(scan.tables)
        with stream.timing() as taken:
            arguments = tiles.scores, grid, tiles, padded, padded.view(np.uint32), *output
            stream.launch(scan.kernel, scan.tiles * int(grid.blocks), arguments)
        timing.seconds += taken.seconds
        speed = len(part) * self._columns / max(taken.seconds, 1e-6)
        timing.best = max(timing.best, speed)
        # A unit's last letters may be too few to fill the card, so their speed says little.
        timing.latest = speed if len(part) >= size / 2 else max(timing.latest, speed)
        return part.stop


def _next_scan(entrants: list[Scan], timings: dict[str, ScanTiming]) -> tuple[Scan, float]:
    """The scan for the next launch, and about how long that should last."""
    least_tried = min(entrants, key=lambda scan: timings[scan.name].seconds)
    if len(entrants) > 1 and timings[least_tried.name].seconds < _TRIAL_SECONDS:
        return least_tried, _TRIAL_SECONDS
    return max(entrants, key=lambda scan: timings[scan.name].best), _LAUNCH_SECONDS


def _word_scan(profile: Profile, seeding: Seeding) -> Scan | None:
    if not (tiles := neighbour_scan.make_tiles(profile, seeding)):
        return None
    return Scan("words", neighbour_scan.SCAN, Tables(tiles), len(tiles.scores), neighbour_scan.stretch_overlap(seeding))


def _gapless_scan(name: str, cells: Cells, profile: Profile, seeding: Seeding) -> Scan:
    tiles = gapless.make_tiles(cells, profile, seeding.cutoffs)
    return Scan(name, gapless.scan_kernel(cells), Tables(tiles), len(tiles.scores), gapless.OVERLAP)
