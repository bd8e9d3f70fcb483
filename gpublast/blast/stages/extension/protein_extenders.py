"""Extension of proteins: without gaps, with them, and with composition-based statistics."""

import functools
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import (
    FrameGroup,
    by_frame_groups,
    by_score,
    joined,
    purge_common_endpoints,
    score_keys,
    sort_hsps,
)
from gpublast.blast.hsp_store import only
from gpublast.blast.stages.extension.extenders import Extender, Fits, Scorer, around_seeds
from gpublast.blast.subjects import merged
from gpublast.execution.backends import Rows, gapped_scorer, on_host
from gpublast.kernels.common.containment import drop_contained
from gpublast.kernels.common.gapped import GappedRules
from gpublast.kernels.cpu.composition.adjust_matrix import SCALE, Adjuster, make_adjuster
from gpublast.kernels.cpu.composition.rescore import UNKNOWN, rescore
from gpublast.kernels.cpu.composition.windows import NO_WINDOWS, QUERY, SUBJECT, WHOLE
from gpublast.kernels.cpu.extend.gap_lists import no_gaps, with_gap_list
from gpublast.kernels.cpu.extend.gapped import score_gapped
from gpublast.kernels.cpu.extend.traceback import trace
from gpublast.kernels.cpu.pssm.profile_rescale import NO_COLUMNS, Columns
from gpublast.kernels.cpu.util.order import distinct, order_by
from gpublast.kernels.layout import CODES, Array, Gaps, Profile, Sequences
from gpublast.seqio.translation import FRAMES, frame_lengths
from gpublast.stats.matrices import Matrix

_BORDER = 200  # of a frame, composition statistics see so many letters on each side of an HSP
_MOST_FOR_A_LETTER = 20  # no alignment's mean score is above this


@dataclass(frozen=True, eq=False, repr=False)
class UngappedFrameExtender(Extender):
    frame_group: FrameGroup

    def hit_list_size(self, targets: int) -> int:
        return targets + 50  # final E-values can differ a little

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        return hsps["s_start"], hsps["s_end"]

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        from gpublast.kernels.cpu.extend.best_parts import keep_best_parts

        if self.frame_group.subjects > 1:
            keep_best_parts(hsps, contexts.profile, subjects, contexts.ungapped_cutoffs)
            hsps = by_score(only(hsps, hsps["score"] >= contexts.ungapped_cutoffs[hsps["context"]]))
        return hsps, no_gaps(hsps)


@dataclass(frozen=True, eq=False, repr=False)
class _CpuGappedScorer:
    profile: Profile
    rules: GappedRules

    def score(self, seeds: Array, subjects: Sequences) -> tuple[Array, int]:
        seeds = by_frame_groups(by_score(seeds), FrameGroup(self.rules.frames))
        return score_gapped(seeds, self.profile, subjects, self.rules)


@dataclass(frozen=True, eq=False, repr=False)
class GappedExtender(Extender):
    has_gaps: ClassVar[bool] = True
    preliminary: Gaps
    final: Gaps
    restricted_share: float  # the share of the cutoff below which a pair first gets restricted extensions
    frame_group: FrameGroup
    chains: bool = field(default=False, kw_only=True)  # whether ungapped HSPs must first pass blastp-fast's test

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        """A path pays for its gaps with matches, or dies."""
        affordable = (_MOST_FOR_A_LETTER * query_lengths + 2 * self.final.xdrop) // self.final.extend
        return around_seeds(hsps, query_lengths, affordable)

    def scorer(self, contexts: Contexts) -> Scorer:
        """BLAST+ takes the frames of a query's strand together here, but those of a subject one by one."""
        restricted_cutoffs = (self.restricted_share * contexts.cutoffs).astype(np.int32)
        rules = GappedRules(self.preliminary, contexts.cutoffs, restricted_cutoffs, self.frame_group.contexts)
        kernels = gapped_scorer(contexts.profile, rules, _CpuGappedScorer(contexts.profile, rules))

        def score(seeds: Rows, subjects: Sequences) -> tuple[Array, int]:
            seeds = self._promising(on_host(seeds), contexts) if self.chains else seeds
            hsps, extensions = kernels.score(seeds, subjects)
            return purge_common_endpoints(hsps), extensions

        return score

    def _promising(self, seeds: Array, contexts: Contexts) -> Array:
        from gpublast.kernels.cpu.extend.chaining import are_promising

        seeds = sort_hsps(seeds, "q_start", "-score", "s_start", "-s_end")
        return only(seeds, are_promising(seeds, self.preliminary, contexts.ungapped_cutoffs, contexts.cutoffs))

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        traced, script = trace(
            by_frame_groups(hsps, self.frame_group), contexts.profile, subjects, self.final, self.frame_group
        )
        traced = by_frame_groups(purge_common_endpoints(traced), self.frame_group)
        traced = drop_contained(traced, frame_group=self.frame_group)
        return with_gap_list(by_score(traced), script)

    def stated_lengths(self, hsps: Array, lengths: Array) -> Array:
        """For a translated sequence, BLAST+ goes by the length of the frame that it traced last."""
        if self.frame_group.subjects == 1:
            return lengths
        weakest_first = order_by(*score_keys(hsps))[::-1]
        firsts, kinds = distinct(joined(hsps["context"], hsps["subject"] // len(FRAMES))[weakest_first])
        frames = np.empty(len(hsps), np.int64)
        frames[weakest_first] = np.take(FRAMES, hsps["subject"][weakest_first[firsts]] % len(FRAMES))[kinds]
        return frame_lengths(lengths, frames)


@dataclass(frozen=True, eq=False, repr=False)
class Adjusting(Extender):
    """What the extenders share that fit a matrix to each pair's compositions."""

    scale: ClassVar[int] = SCALE
    rival_evalue: ClassVar[float] = 0.002
    mode: int
    matrix: Matrix
    ungapped_lambda: float
    gapped_lambda: float
    is_lenient: bool = field(default=True, kw_only=True)  # BLAST+ is not, if the search space is given
    # If given, the hit list has only one spare subject for so many targets, and then so many more.
    spare: tuple[int, int] | None = field(default=None, kw_only=True)

    @property
    def evalue_stretch(self) -> int:
        return 5 if self.mode > 1 and self.is_lenient else 1

    def hit_list_size(self, targets: int) -> int:
        return targets + targets // self.spare[0] + self.spare[1] if self.spare else 2 * max(targets, 500) + 50

    def adjuster(self, noted: int = 0) -> Adjuster:
        """Return one for a single thread. Its tables are shared. It can note the signs of so many matrices."""
        shared = _shared_adjuster(self.mode, self.ungapped_lambda, self.matrix)
        signs = np.zeros((noted, CODES), np.uint32)
        return shared._replace(scratch=np.zeros(1, shared.scratch.dtype), scores=shared.usual.copy(), signs=signs)


@functools.lru_cache(8)
def _shared_adjuster(mode: int, lam: float, matrix: Matrix) -> Adjuster:
    return make_adjuster(mode, lam, matrix.ratios, matrix.joint)


@dataclass(frozen=True, eq=False, repr=False)
class CompositionExtender(Adjusting, GappedExtender):
    columns: Columns = NO_COLUMNS  # of PSSMs, which are then rescaled in place of the matrix
    low_complexity: Array = field(default_factory=lambda: UNKNOWN)  # of the subjects, if SEG has seen them whole
    linked_contexts: int = field(default=0, kw_only=True)  # a query's, if its HSPs are linked

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        if self.frame_group.subjects == 1:
            return np.zeros_like(subject_lengths), subject_lengths
        return hsps["s_start"] - _BORDER, hsps["s_end"] + _BORDER

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        return self._rescored(hsps, contexts, subjects, self.adjuster())[:2]

    def align_with_fits(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array
    ) -> tuple[Array, Array, Fits | None]:
        return self._rescored(hsps, contexts, subjects, self.adjuster(len(hsps)))

    def _rescored(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, adjuster: Adjuster
    ) -> tuple[Array, Array, Fits]:
        side = SUBJECT if self.frame_group.subjects > 1 else QUERY if self.frame_group.contexts > 1 else WHOLE
        hsps, windows = (hsps, NO_WINDOWS) if side == WHOLE else self._in_windows(hsps, side, subjects)
        traced, script = self.traced(hsps, contexts, subjects, adjuster, side, windows)
        noted = np.flatnonzero(adjuster.signs.any(axis=1))
        ranges = windows[noted] if len(windows) else np.zeros((len(noted), 2), np.int64)
        fits = Fits(hsps.take(noted), ranges, adjuster.signs[noted])
        return *with_gap_list(drop_contained(by_score(traced)), script), fits

    def traced(
        self, hsps: Array, contexts: Contexts, subjects: Sequences, adjuster: Adjuster, side: int, windows: Array
    ) -> tuple[Array, Array]:
        """Return the alignments of HSPs that are sorted into their windows, and their script."""
        rules = self.final, adjuster, self.gapped_lambda, side, windows
        traced, script = rescore(hsps, contexts.profile, subjects, *rules, self.columns, self.low_complexity)
        if self.linked_contexts:
            traced = only(traced, traced["score"] >= self.least_linked(traced, contexts))
        return traced, script

    def least_linked(self, hsps: Array, contexts: Contexts) -> Array:
        """Return the scaled score that each alignment needs to be linked: its query's lowest preliminary cutoff."""
        cutoffs = contexts.cutoffs.reshape(-1, self.linked_contexts)[hsps["context"] // self.linked_contexts]
        return np.asarray(cutoffs.min(axis=1) * float(self.scale))

    def stated_lengths(self, hsps: Array, lengths: Array) -> Array:
        return lengths

    def _in_windows(self, hsps: Array, side: int, subjects: Sequences) -> tuple[Array, Array]:
        """The HSPs in the order in which they are rescored, and the range of the translated side that each sees."""
        starts = hsps["q_start" if side == QUERY else "s_start"]
        ends = hsps["q_end" if side == QUERY else "s_end"]
        pairs = distinct(joined(hsps["context"], hsps["subject"]))[1] << 32
        spans, which = merged(pairs + (starts - _BORDER).clip(0), pairs + ends + _BORDER + 1)
        windows = spans[which] - pairs[:, None] - [0, 1]
        if side == SUBJECT:
            windows[:, 1] = np.minimum(windows[:, 1], np.diff(subjects.starts)[hsps["subject"]] - 1)
        order = order_by(joined(hsps["context"], hsps["subject"] // self.frame_group.subjects), joined(*windows.T))
        return hsps.take(order), windows[order]
