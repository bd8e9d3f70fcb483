"""The ways from ungapped hits to alignments. A search chooses one, and its stages ask nothing more."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.kernels.cpu.composition import SCALE, make_adjuster
from gpublast.kernels.cpu.gapped import score_gapped
from gpublast.kernels.cpu.hitlists import drop_covered
from gpublast.kernels.cpu.rescore import rescore
from gpublast.kernels.cpu.traceback import trace
from gpublast.kernels.layout import MATCH, Array, Gaps, Profile, Sequences
from gpublast.pipeline.hits import by_score, drop_shared_ends
from gpublast.scoring.matrices import Matrix


@dataclass(frozen=True)
class Extender:
    """Ungapped search: the seeds are the alignments."""

    scale: ClassVar[int] = 1  # `align` scores in 1/scale of the matrix's units
    has_gaps: ClassVar[bool] = False

    @property
    def slack(self) -> int:
        """Hits up to this many times the E-value are kept for `align`."""
        return 1

    def shortlist(self, targets: int) -> int:
        """How many subjects to align, so as to report this many."""
        return targets

    def score(self, seeds: Array, profile: Profile, subjects: Sequences, cutoffs: Array) -> tuple[Array, int]:
        """Preliminary hits, and the gapped extensions that they took."""
        return seeds, 0

    def align(self, hits: Array, profile: Profile, subjects: Sequences) -> tuple[Array, Array]:
        """Final hits, and the script that holds their columns."""
        hits["script_start"], hits["script_end"] = 0, hits["q_end"] - hits["q_start"]
        return hits, np.full(hits["script_end"].max(), MATCH, np.uint8)


@dataclass(frozen=True)
class GappedExtender(Extender):
    has_gaps: ClassVar[bool] = True
    preliminary: Gaps
    final: Gaps
    doubt: float  # the share of the cutoff below which a pair first gets restricted extensions

    def shortlist(self, targets: int) -> int:
        return min(max(2 * targets, 10), targets + 50)

    def score(self, seeds: Array, profile: Profile, subjects: Sequences, cutoffs: Array) -> tuple[Array, int]:
        doubts = (self.doubt * cutoffs).astype(np.int32)
        hits, extensions = score_gapped(seeds, profile, subjects, self.preliminary, cutoffs, doubts)
        return drop_shared_ends(hits), extensions

    def align(self, hits: Array, profile: Profile, subjects: Sequences) -> tuple[Array, Array]:
        traced, script = trace(hits, profile, subjects, self.final)
        return drop_covered(drop_shared_ends(traced)), script


@dataclass(frozen=True)
class CompositionExtender(GappedExtender):
    scale: ClassVar[int] = SCALE
    mode: int
    matrix: Matrix
    ungapped_lambda: float
    gapped_lambda: float

    @property
    def slack(self) -> int:
        return 5 if self.mode > 1 else 1

    def shortlist(self, targets: int) -> int:
        return 2 * max(targets, 500) + 50

    def align(self, hits: Array, profile: Profile, subjects: Sequences) -> tuple[Array, Array]:
        adjuster = make_adjuster(self.mode, self.ungapped_lambda, self.matrix.ratios, self.matrix.joint)
        traced, script = rescore(hits, profile, subjects, self.final, adjuster, self.gapped_lambda)
        return drop_covered(by_score(traced)), script
