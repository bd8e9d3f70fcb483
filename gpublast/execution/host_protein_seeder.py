"""The protein seeding kernels of a core."""

from collections.abc import Callable

from gpublast.execution.joint_work import JointWork
from gpublast.execution.shared import Shared
from gpublast.kernels.common.twohit import NOTHING_BARRED
from gpublast.kernels.cpu.seed_protein import gapless, ungapped
from gpublast.kernels.cpu.seed_protein.scan_costs import Costs, TableTooLarge
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences, as_hsps


def _word_scan(profile: Profile, seeding: Seeding, costs: Costs) -> Callable[[Sequences], Array]:
    from gpublast.kernels.cpu.seed_protein.neighbour_scan import WordScanner  # a small search does not need it

    scanner = WordScanner(profile, seeding, costs)
    if not costs.keeps_tables:
        return scanner.scan
    tiles = JointWork(scanner.tile_makers)
    return lambda subjects: scanner.scan(subjects, tiles.results())


class HostProteinSeeder:
    def __init__(self, profile: Profile, seeding: Seeding, costs: Costs) -> None:
        self._profile = profile
        self._seeding = seeding
        self._costs = costs
        self._tiles = Shared(gapless.make_tiles, profile, seeding.cutoffs)
        self._word_scan = Shared(_word_scan, profile, seeding, costs)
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
