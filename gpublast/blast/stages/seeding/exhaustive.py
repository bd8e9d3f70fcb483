"""Exhaustive search: the scan gives every pair its Smith-Waterman score, and only the hit list is aligned.

Until the traceback, a pair has one hit, which has the score of its best alignment and spans both sequences.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import starts_run
from gpublast.blast.hsp_store import only
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.extension.protein_extenders import Adjusting
from gpublast.blast.stages.seeding.seeders import BYTES_FOR_A_RESIDUE, Seeder, UnitTooLarge
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import PairScorer, pair_scorer
from gpublast.kernels.cpu.extend.gap_lists import with_gap_list
from gpublast.kernels.cpu.smith_waterman.local_rescore import rescore_pairs
from gpublast.kernels.cpu.smith_waterman.local_rows import align_pairs
from gpublast.kernels.layout import HSP, Array, Gaps, Sequences
from gpublast.stats.statistics import GappedStatistics

# A unit takes about 0.2 s, since it needs enough subjects for the longest to fit in one lane's share.
_UNIT_CELLS = 1 << 34
_LEAST_UNIT_LETTERS = 1 << 19
_MOST_PAIRS = 1 << 20
_CELLS_A_SECOND = 8e10
_LENGTHS = np.append(np.geomspace(1, 1000, 40).round(), 1e9)
_MARGIN = 1.2  # for the lengths in between


def least_scores(statistics: GappedStatistics, evalue: float, karlin: Array) -> Array:
    """For each context, a score below which no subject reaches this E-value.

    The usual cutoff will not do. It is for one subject length, and others can have a lower E-value at the same score.
    """
    scores = statistics.cutoffs(karlin, evalue).clip(1)
    unsettled = np.flatnonzero(scores > 1)
    while len(unsettled):
        each = unsettled.repeat(len(_LENGTHS))
        evalues = statistics.evalues(karlin[each], scores[each] - 1, np.tile(_LENGTHS, len(unsettled)))
        unsettled = unsettled[evalues.reshape(-1, len(_LENGTHS)).min(axis=1) <= evalue * _MARGIN]
        scores[unsettled] -= 1
        unsettled = unsettled[scores[unsettled] > 1]
    return scores


@dataclass(frozen=True)
class EveryPair:
    """In place of seeding."""

    batch_size: ClassVar[tuple[int, int]] = 32_000, 500
    window: ClassVar[int] = 0
    exact_word: ClassVar[None] = None
    gaps: Gaps

    def too_short(self, length: int) -> None:
        return None

    def most_columns(self, table_bytes: int) -> float:
        return table_bytes / BYTES_FOR_A_RESIDUE

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        return _PairSeeder(contexts, pair_scorer(contexts.profile, self.gaps.open, self.gaps.extend))


@dataclass(frozen=True)
class _PairSeeder:
    contexts: Contexts
    scorer: PairScorer

    def unit_letters(self) -> float:
        return max(_UNIT_CELLS / len(self.contexts.profile.rows), _LEAST_UNIT_LETTERS)

    def seconds_for_each_letter(self) -> float:
        return len(self.contexts.profile.rows) / _CELLS_A_SECOND

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[Sequences, Array]:
        """The context, subject and score of each pair that may be significant."""
        if (pairs := len(self.contexts.karlin) * len(part.numbers)) > _MOST_PAIRS:
            raise UnitTooLarge(pairs // _MOST_PAIRS + 1)
        subjects = database.read_for_seeding(part.spans)
        scores = self.scorer.all_pairs(subjects)
        context, subject = np.nonzero(scores >= self.contexts.ungapped_cutoffs[:, None])
        return subjects, np.column_stack([context, subject, scores[context, subject]])

    def extend(self, subjects: Sequences, word_hits: Array, most: int) -> Iterator[Array]:
        hits = np.zeros(len(word_hits), HSP)
        hits["context"], hits["subject"], hits["score"] = word_hits.T
        hits["q_end"] = self.contexts.karlin["length"][hits["context"]]
        hits["s_end"] = np.diff(subjects.starts)[hits["subject"]] - 1
        yield hits

    def letters(self, subjects: Sequences, seeds: Array) -> Sequences:
        return subjects


@dataclass(frozen=True)
class OptimalExtender(Extender):
    has_gaps: ClassVar[bool] = True
    gaps: Gaps

    def hit_list_size(self, targets: int) -> int:
        return targets  # the scores are final already

    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        return with_gap_list(*align_pairs(_one_to_a_pair(hits), contexts.profile, subjects, self.gaps))


@dataclass(frozen=True)
class OptimalCompositionExtender(Adjusting, OptimalExtender):
    def align(self, hits: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        hits = _one_to_a_pair(hits)
        traced, script = rescore_pairs(hits, contexts.profile, subjects, self.gaps, self.adjuster(), self.gapped_lambda)
        return with_gap_list(traced, script)


def _one_to_a_pair(hits: Array) -> Array:
    """A subject that was scored in pieces has a hit for each."""
    return only(hits, starts_run(hits, "context", "subject"))
