"""Where seeding and the scoring of whole pairs run. The later stages run on the host."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu import gapless, ungapped, word_scan
from gpublast.kernels.cpu.scan_costs import scan_costs
from gpublast.kernels.layout import NO_HIT, Array, Packed, Profile, Samples, Seeding, Sequences

if TYPE_CHECKING:
    from gpublast.runtime.orchestrator import Orchestrator

_CORES_IN_A_DEVICE = 20  # an assumption about the rate of scanning, not a measurement


class Seeder(Protocol):
    """One batch, made ready for a back end. Many threads may call it at once."""

    def scan(self, letters: Array) -> Array:
        """The (column, position) of cells, in any order. Every hit has one in it, or in the word that starts it."""

    def replay(self, diagonals: Array, letters: Array) -> Array:
        """The (diagonal, start, end, score) of the ungapped hits on these diagonals, in any order."""


class WordSeeder(Protocol):
    """The same for exact DNA words."""

    def scan(self, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
        """Up to so many word hits in any order, as kernels.common.words packs them, and how many there are."""

    def replay(self, diagonals: Array, cells: Array, subjects: Packed) -> Array:
        """The ungapped hits in any order, as kernels.common.word_replay gives them."""


class PairScorer(Protocol):
    """One batch's Smith-Waterman scores, which are exact at any size. Many threads may call it at once."""

    def all_pairs(self, subjects: Sequences) -> Array:
        """int32 [context, subject]"""


class PairFilter(Protocol):
    """Spares the host the gapped extension of pairs that cannot reach their cutoff."""

    def bounds(self, subjects: Sequences, contexts: Array, numbers: Array) -> Array:
        """For each context with the subject of that number, a score that no alignment of theirs is above."""


class _NoFilter:
    """A core extends a seed far sooner than it scores a whole pair."""

    def __init__(self, profile: Profile, opening: int, extension: int) -> None:
        pass

    def bounds(self, subjects: Sequences, contexts: Array, numbers: Array) -> Array:
        return np.full(len(contexts), NO_HIT)


@dataclass(frozen=True)
class Backend:
    name: str
    seeder: Callable[[Profile, Seeding], Seeder]
    word_seeder: Callable[[WordTable, WordRule, Profile, Array, Array], WordSeeder]  # with the cutoffs and X-drops
    pair_scorer: Callable[[Profile, int, int], PairScorer]  # with the costs of opening a gap and of each of its letters
    pair_filter: Callable[[Profile, int, int], PairFilter] | None = None
    devices: "Orchestrator | None" = None
    threads: int = 1

    @property
    def unit_scale(self) -> int:
        """How many times larger than a core's its work units should be."""
        return _CORES_IN_A_DEVICE if self.devices and self.devices.working else 1

    @property
    def speedup(self) -> float:
        """How many times faster it scans than the search's threads would."""
        working = self.devices.working if self.devices else 0
        return _CORES_IN_A_DEVICE * working / self.threads if working else 1.0

    def close(self) -> None:
        if self.devices:
            self.devices.close()


class _CpuSeeder:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._profile, self._seeding, costs = profile, seeding, scan_costs(profile, seeding)
        if costs.words < costs.gapless:
            from gpublast.kernels.cpu.neighbour_scan import WordScanner

            self._scan: Callable[[Array], Array] = WordScanner(profile, seeding).scan
        else:
            self._scan = functools.partial(gapless.scan, gapless.make_tiles(profile, seeding.cutoffs))

    def scan(self, letters: Array) -> Array:
        return self._scan(letters)

    def replay(self, diagonals: Array, letters: Array) -> Array:
        return ungapped.replay(diagonals, self._profile, self._seeding, letters)


class _CpuWordSeeder:
    def __init__(self, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array) -> None:
        self._table, self._rule, self._contexts = table, rule, (profile, cutoffs, xdrops)

    def scan(self, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
        return word_scan.scan(self._table, self._rule, subjects, samples, most)

    def replay(self, diagonals: Array, cells: Array, subjects: Packed) -> Array:
        return word_scan.replay(diagonals, cells, self._table, self._rule, *self._contexts, subjects)


def _cpu_pair_scorer(profile: Profile, opening: int, extension: int) -> PairScorer:
    from gpublast.kernels.cpu.smith_waterman import PairScorer  # few searches need it

    return PairScorer(profile, opening, extension)


def open_backend(name: str, numbers: Sequence[int] | None = None, threads: int = 1) -> Backend:
    """cpu, emulated or cuda, which may raise NoGpu. A back end with devices serves one search of one database."""
    if name == "cpu":
        return Backend(name, _CpuSeeder, _CpuWordSeeder, _cpu_pair_scorer)
    from gpublast.runtime import cupy_device

    devices = None if name == "emulated" else cupy_device.open_gpus(numbers)  # most often, this is as far as it gets
    from gpublast.runtime import device_scorer, device_seeders, emulated_device
    from gpublast.runtime.orchestrator import Orchestrator

    orchestrator = Orchestrator(devices or emulated_device.open_emulated(numbers))
    return Backend(
        name,
        orchestrator.offload(device_seeders.DeviceSeeder, _CpuSeeder),
        orchestrator.offload(device_seeders.DeviceWordSeeder, _CpuWordSeeder),
        orchestrator.offload(device_scorer.DevicePairScorer, _cpu_pair_scorer),
        orchestrator.offload(device_scorer.DevicePairScorer, _NoFilter),
        orchestrator,
        threads,
    )
