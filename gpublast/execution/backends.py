"""The kernels that a core and a device both have. A call runs wherever its thread's work unit has been placed."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

import numpy as np

from gpublast.execution.shared import Shared
from gpublast.execution.units import running
from gpublast.kernels.common.gapped import GappedRules
from gpublast.kernels.common.twohit import NOTHING_BARRED
from gpublast.kernels.common.word_replay import NO_EDGES
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.layout import Array, Packed, Profile, Samples, Seeding, Sequences, as_hsps

if TYPE_CHECKING:
    from gpublast.kernels.cpu.seed_protein.scan_costs import Costs

_Kernels = TypeVar("_Kernels")
# An array, or rows that have stayed on a device for the next stage. Either has a `len`.
Rows = Any

_KEYS_FOR_A_COLUMN = 16  # up to this, a table of every key of the templates is the faster, and not much larger


class SeedingKernels(Protocol):
    """A batch of proteins, made ready for seeding. Many threads may call it at once."""

    def scan(self, subjects: Sequences) -> Rows:
        """Return stretches of diagonals that hold every ungapped hit, as kernels.common.stretches has them."""

    def replay(self, stretches: Rows, subjects: Sequences, barred: Array = NOTHING_BARRED) -> Rows:
        """Return the ungapped hits in those stretches, in any order. No word starts at a position that is barred."""


class GappedScorer(Protocol):
    """A batch of queries, made ready for score-only gapped extension."""

    def score(self, seeds: Rows, subjects: Sequences) -> tuple[Array, int]:
        """Return the HSPs that reach their cutoff, each pair's in its seeds' order, and the extensions made."""


class WordSeeder(Protocol):
    """A batch of DNA queries, made ready for finding exact words."""

    def scan(self, subjects: Packed, samples: Samples, most: int, wanted: Array | None = None) -> tuple[Array, int]:
        """Return the word hits that fit, in any order, as kernels.common.words packs them, and their full count.

        If `wanted` is given, as bool [subject, query], it may leave out all the hits of the other pairs.
        """

    def replay(self, diagonals: Array, cells: Array, states: Array, subjects: Packed, edges: Array = NO_EDGES) -> Array:
        """Return the ungapped hits in any order, as kernels.common.word_replay gives them, and update `states`."""


class PairScorer(Protocol):
    """A batch of proteins, made ready for Smith-Waterman scores, which are exact at any size."""

    def all_pairs(self, subjects: Sequences) -> Array:
        """Return the score of every pair, as int32 [context, subject]."""


def on_host(seeds: Rows) -> Array:
    """Return ungapped hits as HSP records, copying them from a device if need be."""
    return seeds if isinstance(seeds, np.ndarray) else as_hsps(seeds.fetch())


class _EitherSide:
    """A kernel object for the host and one for a device, each made on first use. A device's methods take a seat."""

    def __init__(self, for_host: Callable[[], Any], for_device: Callable[[], Any]) -> None:
        self._for_host = Shared(for_host)
        self._for_device = Shared(for_device)

    def __getattr__(self, name: str) -> Any:
        if seat := running.seat:
            return functools.partial(getattr(self._for_device.get(), name), seat)
        return getattr(self._for_host.get(), name)


def either_side(for_host: Callable[[], _Kernels], for_device: Callable[[], Any]) -> _Kernels:
    """Join a host's and a device's kernels. `for_device` should import its own module, since that imports numba."""
    return cast(_Kernels, _EitherSide(for_host, for_device))


def protein_seeder(profile: Profile, seeding: Seeding, costs: "Costs") -> SeedingKernels:
    from gpublast.execution.host_protein_seeder import HostProteinSeeder  # a search needs one alphabet's kernels

    def for_device() -> Any:
        from gpublast.execution.gpu.seeders import DeviceSeeder

        return DeviceSeeder(profile, seeding)

    return either_side(lambda: HostProteinSeeder(profile, seeding, costs), for_device)


def gapped_scorer(profile: Profile, rules: GappedRules, for_host: GappedScorer) -> GappedScorer:
    def for_device() -> Any:
        from gpublast.execution.gpu.gapped_scorer import DeviceGappedScorer

        return DeviceGappedScorer(profile, rules)

    return either_side(lambda: for_host, for_device)


def word_seeder(
    table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array, needs_lone_hits: bool = False
) -> WordSeeder:
    """The table has no chains yet. They are made at once if the host will scan with them, while other units run."""
    from gpublast.execution.host_word_seeder import HostWordSeeder
    from gpublast.kernels.cpu.seed_dna.word_table import with_chains

    columns = len(profile.rows)
    chained = Shared(with_chains, table, rule, columns)

    def for_device() -> Any:
        from gpublast.execution.gpu.seeders import DeviceWordSeeder

        return DeviceWordSeeder(chained.get(), rule, profile, cutoffs, xdrops)

    keys = len(table.masks) << int(table.masks[0]).bit_count()
    if rule.window and not (rule.is_contiguous or needs_lone_hits) and keys <= _KEYS_FOR_A_COLUMN * columns:
        from gpublast.execution.template_seeder import TemplateSeeder

        return either_side(lambda: TemplateSeeder(table, rule, profile, cutoffs, xdrops), for_device)
    for_host = HostWordSeeder(chained.get(), rule, profile, cutoffs, xdrops)
    return either_side(lambda: for_host, for_device)


def pair_scorer(profile: Profile, opening: int, extension: int) -> PairScorer:
    """Make a scorer with these costs of opening a gap and of each of its letters."""

    def for_host() -> PairScorer:
        from gpublast.kernels.cpu.smith_waterman import pair_scores  # few searches need it

        return pair_scores.PairScorer(profile, opening, extension)

    def for_device() -> Any:
        from gpublast.execution.gpu.pair_scorer import DevicePairScorer

        return DevicePairScorer(profile, opening, extension)

    return either_side(for_host, for_device)
