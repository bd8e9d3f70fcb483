"""The ways from ungapped HSPs to alignments. A search chooses one, and its stages ask nothing more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score
from gpublast.execution.backends import Rows, on_host
from gpublast.kernels.cpu.extend.gap_lists import no_gaps
from gpublast.kernels.layout import Array, Sequences

# From ungapped HSPs in any order, and their subjects, to preliminary HSPs and the gapped extensions that they took.
Scorer = Callable[[Rows, Sequences], tuple[Array, int]]


class Fits(NamedTuple):
    """The matrices that were fitted to compositions: the last one for each range of a pair that was rescored."""

    hsps: Array  # one of each range's, which names its context and its subject
    ranges: Array  # of the side that is translated
    signs: Array  # see kernels/cpu/hsp/scored_counts.py


@dataclass(frozen=True, eq=False, repr=False)
class Extender:
    """Ungapped search: the seeds are the alignments."""

    scale: ClassVar[int] = 1  # `align` scores in 1/scale of the matrix's units
    has_gaps: ClassVar[bool] = False
    is_bounded: ClassVar[bool] = False  # whether the bounds of stages/pruning/ hold for its scores
    bytes_for_a_column: ClassVar[float] = 1  # `align` holds this many for each column of its HSPs
    rival_evalue: ClassVar[float] = np.inf  # subjects past the limit on targets get to the last step up to this
    ranks_rounded_scores: ClassVar[bool] = False  # or else `max_hsps` goes by the scores in 1/scale
    scores_true_letters: ClassVar[bool] = False  # or else those that seeding saw

    @property
    def evalue_stretch(self) -> int:
        """HSPs up to this many times the E-value are kept for `align`."""
        return 1

    def hit_list_size(self, targets: int) -> int:
        """How many subjects to align, so as to report this many."""
        return min(max(2 * targets, 10), targets + 50) if self.has_gaps else targets

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        """The range of each HSP's subject that `align` may look at, and is given. It may pass the subject's ends."""
        return np.zeros_like(subject_lengths), subject_lengths

    def scorer(self, contexts: Contexts) -> Scorer:
        """Return the function that scores the seeds of all the units of one pass."""
        return lambda seeds, subjects: self.score(by_score(on_host(seeds)), contexts, subjects)

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        """Do the work of a scorer that runs on the host. The seeds are sorted by score."""
        return seeds, 0

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        """Final HSPs, and their gap list. `lengths` are those of the whole subjects."""
        return hsps, no_gaps(hsps)

    def align_with_fits(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array
    ) -> tuple[Array, Array, Fits | None]:
        return *self.align(hsps, contexts, subjects, lengths), None

    def stated_lengths(self, hsps: Array, lengths: Array) -> Array:
        """What final E-values take for the lengths of these HSPs' database sequences."""
        return lengths


def around_seeds(hsps: Array, query_lengths: Array, diagonals: Array | int) -> tuple[Array, Array]:
    """The range of each subject that is within so many diagonals of the HSP's seed."""
    corners = hsps["s_seed"] - hsps["q_seed"]
    return corners - diagonals, corners + query_lengths + diagonals
