"""Extension of DNA seeds. Seeding and scoring see a drawn base for each ambiguity code; alignments see the code."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, drop_shared_ends, only, sort_hits
from gpublast.blast.stages.extension.extenders import Extender, around_seeds, ungapped_script
from gpublast.kernels.common.containment import drop_covered
from gpublast.kernels.cpu.extend.dna_gapped import score_dna
from gpublast.kernels.cpu.extend.dna_rescoring import cut, mark_ambiguities, rescore
from gpublast.kernels.cpu.extend.dna_traceback import trace_dna
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.layout import LONG_SUBJECT, MOST_GAPS, Array, DnaRules, Gaps, Sequences


@dataclass(frozen=True)
class DnaExtender(Extender):
    scores_true_letters: ClassVar[bool] = True
    rules: DnaRules

    def reach(self, hits: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        return around_seeds(hits, query_lengths, 0)

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        hits = seeds.compress(seeds["score"] >= contexts.cutoffs[seeds["context"]])
        return self._rescored(hits, contexts, subjects)[0], 0

    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        return self._rescored(hits, contexts, subjects)  # only a hit that was fused across a cut can change

    def _rescored(self, hits: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, Array]:
        sequences = contexts.profile, contexts.letters, subjects
        hits, script = rescore(hits, ungapped_script(hits), *sequences, self.rules, None, contexts.seed_cutoffs)
        return by_score(hits), script


@dataclass(frozen=True)
class GappedDnaExtender(Extender):
    has_gaps: ClassVar[bool] = True
    scores_true_letters: ClassVar[bool] = False
    rules: DnaRules
    preliminary: Gaps
    final: Gaps

    def reach(self, hits: Array, query_lengths: Array, subject_lengths: Array) -> tuple[Array, Array]:
        """A path pays for its gaps with matches, or dies."""
        cost = self.final.extend or -self.rules.penalty
        affordable = (query_lengths * self.rules.reward + 2 * self.final.xdrop) // cost + 16
        diagonals = np.where(subject_lengths >= LONG_SUBJECT, np.minimum(affordable, MOST_GAPS), affordable)
        return around_seeds(hits, query_lengths, diagonals)

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        hits, extensions = score_dna(seeds, contexts.profile, subjects, self.rules, self.preliminary, contexts.cutoffs)
        return drop_shared_ends(hits), extensions

    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        sequences = contexts.profile, contexts.letters, mark_ambiguities(subjects)
        hits, script = trace_dna(hits, *sequences, lengths >= LONG_SUBJECT, self.rules, self.final)
        hits, tails = _cut_shared(hits, script, "start")
        hits, heads = _cut_shared(hits, script, "end")
        # If two hits become the same in being rescored, BLAST+ keeps the one that ended first.
        final, changed = (
            ([], [_by_end(hits, "end"), heads, tails]) if self.rules.is_greedy else ([hits], [heads, tails])
        )
        hits, script = rescore(joined_records(changed), script, *sequences, self.rules, self.final, contexts.cutoffs)
        return drop_covered(drop_shared_ends(joined_records([*final, hits])), self.rules.separation), script


def _by_end(hits: Array, end: str) -> Array:
    other = "end" if end == "start" else "start"
    return sort_hits(hits, f"q_{end}", f"s_{end}", "-score", f"-q_{other}", f"-s_{other}")


def _cut_shared(hits: Array, script: Array, end: str) -> tuple[Array, Array]:
    """The best of the hits that share this end, and what the others have past its other end.

    BLAST+ sets those aside last first, which decides between two paths with the same ends and score.
    """
    places = best_sharing(hits, end)
    is_best = places == np.arange(len(hits))
    # Hits that share an end come in the same order as their best ones.
    others, rivals = _by_end(hits.compress(~is_best), end), _by_end(hits.take(places[~is_best]), end)
    longer = others["q_end"] > rivals["q_end"] if end == "start" else others["q_start"] < rivals["q_start"]
    rest = others.compress(longer)
    cut(rest, rivals.compress(longer), script, end == "start")
    return only(hits, is_best), rest[::-1]
