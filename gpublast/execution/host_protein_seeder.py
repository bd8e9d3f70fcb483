"""The protein seeding kernels of a core."""

from collections.abc import Callable

from gpublast.execution.shared import Shared
from gpublast.kernels.common.twohit import NOTHING_BARRED
from gpublast.kernels.cpu.seed_protein import gapless, ungapped
from gpublast.kernels.cpu.seed_protein.scan_costs import Costs, TableTooLarge, scan_costs
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences, as_hsps


def _word_scan(profile: Profile, seeding: Seeding, costs: Costs) -> Callable[[Sequences], Array]:
    from gpublast.kernels.cpu.seed_protein.neighbour_scan import WordScanner  # a small search does not need it

    return WordScanner(profile, seeding, costs).scan


class HostProteinSeeder:
    def __init__(self, profile: Profile, seeding: Seeding, table_bytes: float) -> None:
        self._profile = profile
        self._seeding = seeding
        self._costs = scan_costs(profile, seeding, table_bytes)
        self._tiles = Shared(gapless.make_tiles, profile, seeding.cutoffs)
        self._word_scan = Shared(_word_scan, profile, seeding, self._costs)
        self._has_tables = False

    def _cells(self, subjects: Sequences) -> Array:
        costs = self._costs
        if costs.words < costs.gapless and (self._has_tables or len(subjects.letters) >= costs.break_even):
            self._has_tables = costs.keeps_tables
            try:
                return self._word_scan.get()(subjects)
            except TableTooLarge:
                self._costs = Costs(costs.gapless)
        return gapless.scan(self._tiles.get(), subjects)

    def scan(self, subjects: Sequences) -> Array:
        return ungapped.stretches_of(self._cells(subjects), self._profile, self._seeding, subjects)

    def replay(self, stretches: Array, subjects: Sequences, barred: Array = NOTHING_BARRED) -> Array:
        return as_hsps(ungapped.replay(stretches, self._profile, self._seeding, subjects, barred))
