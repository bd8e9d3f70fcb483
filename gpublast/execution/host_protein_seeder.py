"""The protein seeding kernels of a core."""

import functools
from collections.abc import Callable

from gpublast.kernels.common.twohit import NOTHING_BARRED
from gpublast.kernels.cpu.seed_protein import gapless, ungapped
from gpublast.kernels.cpu.seed_protein.scan_costs import scan_costs
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences, as_hsps


class HostProteinSeeder:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._profile = profile
        self._seeding = seeding
        costs = scan_costs(profile, seeding)
        if costs.words < costs.gapless:
            from gpublast.kernels.cpu.seed_protein.neighbour_scan import WordScanner

            self._cells: Callable[[Sequences], Array] = WordScanner(profile, seeding).scan
        else:
            self._cells = functools.partial(gapless.scan, gapless.make_tiles(profile, seeding.cutoffs))

    def scan(self, subjects: Sequences) -> Array:
        return ungapped.stretches_of(self._cells(subjects), self._profile, self._seeding, subjects)

    def replay(self, stretches: Array, subjects: Sequences, barred: Array = NOTHING_BARRED) -> Array:
        return as_hsps(ungapped.replay(stretches, self._profile, self._seeding, subjects, barred))
