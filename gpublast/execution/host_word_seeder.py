"""The DNA seeding kernels of a core."""

from gpublast.execution.shared import Shared
from gpublast.kernels.common.word_replay import NO_EDGES
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.seed_dna import word_scan
from gpublast.kernels.cpu.seed_dna.wanted_hits import ALL_PAIRS, Wanted, list_chains
from gpublast.kernels.layout import Array, Packed, Profile, Samples


class HostWordSeeder:
    def __init__(self, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array) -> None:
        self._table = table
        self._rule = rule
        self._contexts = (profile, cutoffs, xdrops)
        self._chains = Shared(list_chains, table, profile, rule.strands)

    def scan(self, subjects: Packed, samples: Samples, most: int, wanted: Array | None = None) -> tuple[Array, int]:
        pairs = ALL_PAIRS if wanted is None else Wanted(wanted, self._chains.get())
        return word_scan.scan(self._table, self._rule, subjects, samples, pairs, most)

    def replay(self, diagonals: Array, cells: Array, states: Array, subjects: Packed, edges: Array = NO_EDGES) -> Array:
        return word_scan.replay(diagonals, cells, states, self._table, self._rule, *self._contexts, subjects, edges)
