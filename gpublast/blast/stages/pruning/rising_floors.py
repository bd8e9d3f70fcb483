"""Follow the best scores of a pass, and tell each work unit of the floors that they have reached."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import FrameGroup
from gpublast.blast.hsp_store import HspStore, only
from gpublast.blast.stages.extension.dna_extenders import GappedDnaExtender
from gpublast.blast.stages.pruning.floors import Floors
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subject_table import tabulate
from gpublast.kernels.cpu.bounds.best_lists import BestLists
from gpublast.kernels.cpu.bounds.losses import HALVES
from gpublast.kernels.cpu.bounds.word_counts import words_needed
from gpublast.kernels.layout import Array

_MOST_PAIRS = 1 << 21  # of a query and a subject, each of which takes a few bytes


class RisingFloors:
    """It must be told of each subject only once."""

    def __init__(self, contexts: Contexts, whole: FrameGroup, extender: GappedDnaExtender, size: int) -> None:
        self.counts_words = False  # whether the units are to count the words that subjects share with queries
        self._whole = whole
        self._extender = extender
        self._size = size
        profile = contexts.profile
        self._lengths = np.diff(profile.starts)[:: whole.contexts] - 1
        ambiguities = np.add.reduceat(np.bitwise_count(profile.rows) > 1, profile.starts[:-1], dtype=np.int64)
        self._ambiguities = ambiguities[:: whole.contexts]
        self._hsps = np.zeros_like(self._lengths)  # of each query so far
        self._scores = BestLists(np.zeros_like(self._lengths), size)

    def add(self, hsps: HspStore) -> None:
        """These are all the preliminary HSPs of some whole subjects.

        Most queries never fill their lists, so a query's scores count only once it has had enough HSPs to do that.
        """
        subjects = tabulate(self._whole, map(self._of_crowded, hsps.blocks()))
        self._scores.offer(subjects.queries, subjects.scores)

    def _of_crowded(self, hsps: Array) -> Array:
        queries = hsps["context"] // self._whole.contexts
        self._hsps += np.bincount(queries, minlength=len(self._hsps))
        return hsps if self.counts_words else only(hsps, (self._hsps > self._size)[queries])

    def start_again(self) -> None:
        """Keep the floors, but forget the subjects, which may then come again."""
        self._scores = BestLists(self._scores.lowest, self._size)

    def now(self) -> Floors:
        """An odd score can have the E-value of the even one below it, so the floors are one lower than the lists'."""
        scores = (self._scores.lowest - 1).clip(0)
        losses = self._extender.losses
        allowed = losses.unmatched * self._lengths - HALVES * scores
        words = words_needed(self._lengths, self._ambiguities, allowed, losses) if self.counts_words else None
        return Floors(self._extender, scores, allowed, words)

    def given_to(self, parts: Iterable[SubjectRange]) -> Iterator[SubjectRange]:
        """Each range gets the floors of the moment. A subject chunk gets none, since its HSPs are not yet whole."""
        for part in with_few_pairs(parts, len(self._lengths)) if self.counts_words else parts:
            is_pruned = not part.is_subject_chunk and self._scores.lowest.any()
            yield dataclasses.replace(part, floors=self.now()) if is_pruned else part


def with_few_pairs(parts: Iterable[SubjectRange], queries: int) -> Iterator[SubjectRange]:
    """Split the subject ranges that have too many subjects for a table of all their pairs with the queries."""
    for part in parts:
        count = -(-len(part.numbers) * queries // _MOST_PAIRS)
        yield from part.split(count) if count > 1 else [part]
