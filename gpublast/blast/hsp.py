"""Ordering and choosing among arrays of HSPs. A pair is one context with one subject."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.hsp_store import only
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.cpu.util.order import sorted_hsps
from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0


class FrameGroup(NamedTuple):
    """How many neighbouring contexts, and how many neighbouring subjects, count as one.

    Their HSPs are a frame group.
    """

    contexts: int = 1
    subjects: int = 1

    def keys_of(self, hsps: Array) -> Array:
        """Return a key for each HSP's group, which sorts by context and then by subject."""
        return joined(hsps["context"] // self.contexts, hsps["subject"] // self.subjects)


def sort_hsps(hsps: Array, *fields: str) -> Array:
    """Sort by pair and then by these 32-bit fields, descending where a name starts with a minus. It is stable."""
    return sorted_hsps(hsps, "context", "subject", *fields)


def by_score(hsps: Array) -> Array:
    """The order that every stage hands on."""
    return sort_hsps(hsps, "-score", "s_start", "-s_end", "q_start", "-q_end")


def score_keys(hsps: Array) -> tuple[Array, Array, Array]:
    """Return the sort keys of `by_score` that follow the pair."""
    return joined(-hsps["score"], hsps["s_start"]), joined(-hsps["s_end"], hsps["q_start"]), -hsps["q_end"]


def by_frame_groups(
    hsps: Array, frame_group: FrameGroup, choose: Callable[[Array], Array] = lambda hsps: hsps
) -> Array:
    """The HSPs that `choose` keeps if it takes each frame group for a pair, by frame group and score.

    Where frame groups are pairs, `choose` gets the HSPs in the order in which they are given.
    """
    if frame_group == FrameGroup():
        return choose(hsps)
    folded = joined_records([hsps])
    folded["context"] //= frame_group.contexts
    folded["subject"] //= frame_group.subjects
    folded["q_seed"] = np.arange(len(hsps))
    return hsps.take(choose(by_score(folded))["q_seed"])


def joined(high: Array, low: Array) -> Array:
    """One sort key from two 32-bit ones."""
    key: Array = (high.astype(np.int64) << 32) + low
    return key


def evalue_key(evalues: Array) -> Array:
    return np.where(evalues < SMALLEST_EVALUE, 0, evalues).view(np.int64)


def starts_run(hsps: Array, *fields: str) -> Array:
    """Which HSPs differ from the one before in one of these fields."""
    differs = np.zeros(len(hsps), bool)
    differs[:1] = True
    for name in fields:
        differs[1:] |= hsps[name][1:] != hsps[name][:-1]
    return differs


def places_in_runs(starts: Array) -> Array:
    """0, 1, 2, ..., starting again wherever `starts` is true."""
    numbers = np.arange(len(starts))
    places: Array = numbers - np.maximum.accumulate(numbers * starts)
    return places


def purge_common_endpoints(hsps: Array) -> Array:
    """Keep the best of a pair's HSPs that start in the same cell, and then of those that end in the same cell."""
    for end in ("start", "end"):
        hsps = only(hsps, best_sharing(hsps, end) == np.arange(len(hsps)))
    return by_score(hsps)
