"""Where seeding runs. Every back end gives the same ungapped hits; the later stages run on the host."""

import functools
import importlib.util
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gpublast.errors import SettingError
from gpublast.kernels.cpu import gapless, ungapped
from gpublast.kernels.layout import Array, Profile, Seeding

_log = logging.getLogger("gpublast")


class Seeder(Protocol):
    """One batch, made ready for a back end. Many threads may call it at once."""

    def scan(self, letters: Array) -> Array:
        """The (column, position) of a cell on each diagonal that may hold a hit, in any order."""

    def replay(self, diagonals: Array, letters: Array) -> Array:
        """The (diagonal, start, end, score) of the ungapped hits on these diagonals, in any order."""


@dataclass(frozen=True)
class Backend:
    name: str
    seeder: Callable[[Profile, Seeding], Seeder]


class _CpuSeeder:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._profile, self._seeding, self._tiles = profile, seeding, gapless.make_tiles(profile, seeding.cutoffs)

    def scan(self, letters: Array) -> Array:
        return gapless.scan(self._tiles, letters)

    def replay(self, diagonals: Array, letters: Array) -> Array:
        return ungapped.replay(diagonals, self._profile, self._seeding, letters)


def open_backend(name: str) -> Backend:
    cpu = Backend("cpu", _CpuSeeder)
    if name == "cpu" or (name == "auto" and not importlib.util.find_spec("cupy")):
        return cpu
    from gpublast.runtime import devices

    if name == "emulated":
        return Backend(name, functools.partial(devices.DeviceSeeder, devices.EmulatedDevice()))
    try:
        return Backend("cuda", functools.partial(devices.DeviceSeeder, devices.open_gpu()))
    except devices.NoGpu as reason:
        if name == "cuda":
            raise SettingError(f"`backend` cuda cannot run: {reason}") from None
        if reason.is_fault:
            _log.warning("searching on the CPU, since %s", reason)
        return cpu
