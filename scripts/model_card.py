"""An emulated device that has the shape of an H100, and counts what the real planner launches on it.

Its clock is a model, which the planner reads in place of a card's. That decides only how large units and launches are.
"""

import collections
import contextlib
import heapq
import threading
import time
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np

from gpublast.execution.gpu import emulated_device
from gpublast.execution.gpu.devices import Multiprocessors, map_arrays
from gpublast.kernels.cuda import launch
from gpublast.kernels.cuda.emulate import emulate
from gpublast.kernels.cuda.grid import WARPS, Grid
from gpublast.kernels.cuda.warp import EVENTS

MULTIPROCESSORS = 132
_CYCLES_A_SECOND = 1.7e9
_LAUNCH_SECONDS = 1e-5


@dataclass
class Fill:
    """In warp steps. In one of those, a warp takes one tile of the queries past one letter."""

    useful: int = 0
    offered: int = 0  # the resident warps, times each launch's longest path
    launches: int = 0

    def add(self, useful: int, block_steps: Any, resident_blocks: int) -> int:
        """One launch, whose blocks start in order as room comes free. Returns its longest path."""
        ends = [0] * resident_blocks
        for steps in block_steps.tolist():
            heapq.heapreplace(ends, ends[0] + steps)
        self.useful += useful
        self.offered += resident_blocks * WARPS * max(ends)
        self.launches += 1
        return max(ends)

    @property
    def share(self) -> float:
        return self.useful / self.offered


def warp_steps(grid: Grid) -> Any:
    """Of each warp that one tile has, as [block, warp]."""
    starts = int(grid.start) + np.arange(int(grid.blocks) * WARPS) * int(grid.stretch)
    own = np.minimum(int(grid.stop) - starts, int(grid.stretch))
    return np.where(own > 0, own + int(grid.overlap), 0).reshape(-1, WARPS)


class ModelCard(emulated_device.EmulatedDevice):
    def __init__(self, blocks: dict[str, int], step_cycles: int, computes: bool) -> None:
        """`blocks` has how many of each scan's blocks a multiprocessor holds. Unless it computes, it finds no hit."""
        super().__init__(memory=80 << 30)
        self.multiprocessors = Multiprocessors(MULTIPROCESSORS, 64, 228 << 10)
        self.is_checked = True
        self._blocks = blocks
        self._step_cycles = step_cycles
        self._computes = computes
        self.fill = Fill()
        self.turns: dict[str, Any] = collections.defaultdict(lambda: np.zeros((EVENTS, EVENTS), np.int64))
        self._own_times: list[float] = []
        self._thread = threading.local()
        self._counting = threading.Lock()

    @property
    def own_seconds(self) -> float:
        """The processor's time for what a real card would have done itself."""
        return sum(self._own_times)

    def clock(self) -> float:
        return float(getattr(self._thread, "seconds", 0))

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        name = kernel.__name__
        seconds = _LAUNCH_SECONDS
        turns = emulate(kernel, count, arguments) if self._computes else 0
        with self._counting:
            self.turns[name] += turns
            if name in self._blocks:
                tiles = len(arguments[0])
                grid = arguments[1]
                letters = int(grid.stop - grid.start)
                blocks = np.tile(warp_steps(grid).max(axis=1), tiles)
                assert len(blocks) == count
                path = self.fill.add(tiles * letters, blocks, MULTIPROCESSORS * self._blocks[name])
                seconds += path * self._step_cycles / _CYCLES_A_SECOND
        self._thread.seconds = self.clock() + seconds

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """While this lasts, it is the emulated back end's one device."""
        queue = emulated_device._EmulatedQueue
        block = emulated_device._Block
        with (
            mock.patch.object(emulated_device, "_device", return_value=self),
            mock.patch.object(queue, "wait", self._as_its_own(queue.wait)),
            mock.patch.object(block, "__init__", self._as_its_own(block.__init__)),
            mock.patch.object(block, "__del__", self._as_its_own(block.__del__)),
            mock.patch.object(queue, "launch", _with_parameters(queue.launch)),
        ):
            yield

    def _as_its_own(self, method: Any) -> Any:
        def timed(*arguments: Any) -> None:
            if getattr(self._thread, "is_timed", False):
                method(*arguments)
                return
            start = time.thread_time()
            self._thread.is_timed = True
            try:
                method(*arguments)
            finally:
                self._thread.is_timed = False
                self._own_times.append(time.thread_time() - start)

        return timed


def _with_parameters(method: Any) -> Any:
    """Have the host lay out each launch's parameters, as it would for CuPy."""

    def as_in_cupy(array: Any) -> Any:
        facts = {name: getattr(array._contents, name) for name in ("ndim", "size", "itemsize", "strides", "flags")}
        return types.SimpleNamespace(data=types.SimpleNamespace(ptr=0), shape=array.shape, dtype=array.dtype, **facts)

    def launch_it(queue: Any, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        given = map_arrays(as_in_cupy, arguments)
        launch.kinds_of(given)
        launch.parameters((count, given))
        method(queue, kernel, count, arguments)

    return launch_it
