"""A query's floor is a score that enough subjects have reached to fill its hit list. One below it cannot enter."""

from typing import NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, purge_common_endpoints
from gpublast.blast.stages.extension.dna_extenders import GappedDnaExtender
from gpublast.kernels.cpu.bounds.bands import MOST_ALLOWED, may_fit
from gpublast.kernels.cpu.extend.dna_gapped import STOPPED, score_dna
from gpublast.kernels.layout import Array, Sequences

_SLOTS = 1 << 21


class Floors(NamedTuple):
    """What a work unit knows of the hit lists. Each array has an entry for each query."""

    extender: GappedDnaExtender
    scores: Array
    allowed: Array  # the most that an HSP can lose, and still have that score
    words: Array | None  # the fewest that a subject with such an HSP can share with the query, if they are counted

    def score(self, seeds: Array, contexts: Contexts, subjects: Sequences) -> tuple[Array, int]:
        """Do what the extender's scorer does, but leave out each subject that stays below its query's floor."""
        strands = len(contexts.karlin) // len(self.scores)
        floors = self.scores.repeat(strands)

        def slots(hsps: Array) -> Array:
            """Pairs that share one are kept or extended again together, which costs only time."""
            pairs: Array = (hsps["context"] // strands).astype(np.int64) * len(subjects.starts) + hsps["subject"]
            return pairs & _SLOTS - 1

        def in_pairs_of(chosen: Array, hsps: Array) -> Array:
            """Return which of the HSPs have the query and the subject of a chosen one, or share a slot with one."""
            is_chosen = np.zeros(_SLOTS, bool)
            is_chosen[slots(chosen)] = True
            found: Array = is_chosen[slots(hsps)]
            return found

        seeds = by_score(seeds)
        may_reach = self._may_reach(seeds, strands, contexts, subjects)
        if not may_reach.all():
            seeds = seeds.compress(in_pairs_of(seeds.compress(may_reach), seeds))
        rules = self.extender.rules, self.extender.preliminary, contexts.cutoffs
        hsps, extensions = score_dna(seeds, contexts.profile, subjects, *rules, floors)
        hsps = hsps.compress(in_pairs_of(hsps.compress(hsps["score"] >= floors[hsps["context"]]), hsps))
        stopped = hsps.compress(hsps["score"] == STOPPED)
        if len(stopped):  # their subjects reach the floor with another HSP, so they are extended again in full
            again, more = score_dna(seeds.compress(in_pairs_of(stopped, seeds)), contexts.profile, subjects, *rules)
            hsps = by_score(joined_records([hsps.compress(~in_pairs_of(stopped, hsps)), again]))
            extensions += more
        return purge_common_endpoints(hsps), extensions

    def _may_reach(self, seeds: Array, strands: int, contexts: Contexts, subjects: Sequences) -> Array:
        """An extension goes through its seed's diagonal, and loses a gap's cost for each diagonal that it strays."""
        losses = self.extender.losses
        drifts = (self.allowed - losses.opening).clip(0) // losses.extension
        sure_scores = np.where(self.allowed > MOST_ALLOWED, 0, self.scores).repeat(strands)
        may_reach: Array = seeds["score"] >= sure_scores.take(seeds["context"])
        tried = seeds.compress(~may_reach)
        queries = tried["context"] // strands
        limits = self.allowed[queries], drifts[queries]
        may_reach[~may_reach] = may_fit(tried, *limits, contexts.profile, subjects, losses)
        return may_reach
