"""Extension of DNA seeds. Seeding and scoring see a drawn base for each ambiguity code; alignments see the code."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, purge_common_endpoints, sort_hsps
from gpublast.blast.hsp_store import only
from gpublast.blast.stages.extension.extenders import Extender, Scorer, around_seeds
from gpublast.blast.stages.extension.independent_hsps import extend_in_groups, with_one_gap_list
from gpublast.execution.backends import Rows, on_host
from gpublast.execution.joint_work import JointWork
from gpublast.kernels.common.containment import drop_contained
from gpublast.kernels.cpu.bounds.losses import Losses, losses_of
from gpublast.kernels.cpu.extend.dna_gapped import may_reach, score_dna
from gpublast.kernels.cpu.extend.dna_rescoring import cut, mark_ambiguities, rescore
from gpublast.kernels.cpu.extend.dna_traceback import trace_dna
from gpublast.kernels.cpu.extend.gap_lists import no_gaps
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.layout import LONG_SUBJECT, MOST_GAPS, Array, DnaRules, Gaps, Sequences

_STRICT = 2  # a gapped cutoff that is so many times the ungapped one
_WEEDED_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class DnaExtender(Extender):
    scores_true_letters: ClassVar[bool] = True
    bytes_for_a_column: ClassVar[float] = 0
    rules: DnaRules

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        return around_seeds(hsps, query_lengths, 0)

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        hsps = seeds.compress(seeds["score"] >= contexts.cutoffs[seeds["context"]])
        return self._rescored(hsps, contexts, subjects)[0], 0

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        return self._rescored(hsps, contexts, subjects)  # only an HSP that was fused across a cut can change

    def _rescored(self, hsps: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, Array]:
        sequences = contexts.profile, contexts.letters, subjects
        gap_list = no_gaps(hsps)
        hsps = rescore(hsps, gap_list, *sequences, self.rules, None, contexts.ungapped_cutoffs)
        return by_score(hsps), gap_list


@dataclass(frozen=True, eq=False, repr=False)
class GappedDnaExtender(Extender):
    has_gaps: ClassVar[bool] = True
    is_bounded: ClassVar[bool] = True
    scores_true_letters: ClassVar[bool] = False
    bytes_for_a_column: ClassVar[float] = 0.25  # a gap list, if one column in 16 is a gap
    rules: DnaRules
    preliminary: Gaps
    final: Gaps

    @property
    def losses(self) -> Losses:
        return losses_of(self.rules, self.final)

    def reach(self, hsps: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        """A path pays for its gaps with matches, or dies."""
        cost = self.final.extend or -self.rules.penalty
        affordable = (query_lengths * self.rules.reward + 2 * self.final.xdrop) // cost + 16
        diagonals = np.where(subject_lengths >= LONG_SUBJECT, np.minimum(affordable, MOST_GAPS), affordable)
        return around_seeds(hsps, query_lengths, diagonals)

    def scorer(self, contexts: Contexts) -> Scorer:
        """Under a strict E-value, nearly all seeds are chance ones that end far below the cutoff, and contain nothing.

        They are weeded out before the others are sorted.
        """
        is_strict = contexts.cutoffs // _STRICT >= contexts.ungapped_cutoffs
        if self.rules.is_greedy or is_strict.mean() < 0.5:
            return super().scorer(contexts)

        def score(rows: Rows, subjects: Sequences) -> tuple[Array, int]:
            seeds = on_host(rows)
            facts = contexts.profile, subjects, self.rules, self.preliminary, contexts.cutoffs
            parts = np.array_split(seeds, len(seeds) // _WEEDED_AT_ONCE + 1)
            are_kept = JointWork(functools.partial(may_reach, part, *facts) for part in parts).results()
            kept = seeds.compress(np.concatenate(are_kept))
            hsps, extensions = self.score(by_score(kept), contexts, subjects) if len(kept) else (kept, 0)
            return hsps, extensions + len(seeds) - len(kept)

        return score

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        rules = self.rules, self.preliminary, contexts.cutoffs
        hsps, extensions, _ = extend_in_groups(seeds, lambda some: score_dna(some, contexts.profile, subjects, *rules))
        return purge_common_endpoints(hsps), sum(extensions)

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        sequences = contexts.profile, contexts.letters, mark_ambiguities(subjects)
        rules = lengths >= LONG_SUBJECT, self.rules, self.final
        hsps, gap_list = with_one_gap_list(*extend_in_groups(hsps, lambda some: trace_dna(some, *sequences, *rules)))
        hsps, tails = _cut_shared(hsps, gap_list, "start")
        hsps, heads = _cut_shared(hsps, gap_list, "end")
        # If two HSPs become the same in being rescored, BLAST+ keeps the one that ended first.
        final, changed = (
            ([], [_by_end(hsps, "end"), heads, tails]) if self.rules.is_greedy else ([hsps], [heads, tails])
        )
        hsps = rescore(joined_records(changed), gap_list, *sequences, self.rules, self.final, contexts.cutoffs)
        return drop_contained(purge_common_endpoints(joined_records([*final, hsps])), self.rules.separation), gap_list


def _by_end(hsps: Array, end: str) -> Array:
    other = "end" if end == "start" else "start"
    return sort_hsps(hsps, f"q_{end}", f"s_{end}", "-score", f"-q_{other}", f"-s_{other}")


def _cut_shared(hsps: Array, gap_list: Array, end: str) -> tuple[Array, Array]:
    """The best of the HSPs that share this end, and what the others have past its other end.

    BLAST+ sets those aside last first, which decides between two paths with the same ends and score.
    """
    places = best_sharing(hsps, end)
    is_best = places == np.arange(len(hsps))
    if is_best.all():
        return hsps, hsps[:0]
    # HSPs that share an end come in the same order as their best ones.
    others = _by_end(hsps.compress(~is_best), end)
    rivals = _by_end(hsps.take(places[~is_best]), end)
    longer = others["q_end"] > rivals["q_end"] if end == "start" else others["q_start"] < rivals["q_start"]
    rest = others.compress(longer)
    cut(rest, rivals.compress(longer), gap_list, end == "start")
    return only(hsps, is_best), rest[::-1]
