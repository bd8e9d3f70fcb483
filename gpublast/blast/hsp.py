"""Ordering and choosing among arrays of HSPs. A pair is one context with one subject."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.cpu.util.order import distinct, order_by, sorted_hsps
from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0


class FrameGroup(NamedTuple):
    """How many neighbouring contexts, and how many neighbouring subjects, count as one.

    Their HSPs are a frame group.
    """

    contexts: int = 1
    subjects: int = 1


def sort_hsps(hsps: Array, *fields: str) -> Array:
    """Sort by pair and then by these 32-bit fields, descending where a name starts with a minus. It is stable."""
    return sorted_hsps(hsps, "context", "subject", *fields)


def by_score(hsps: Array) -> Array:
    """The order that every stage hands on."""
    return sort_hsps(hsps, "-score", "s_start", "-s_end", "q_start", "-q_end")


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


def only(hsps: Array, kept: Array) -> Array:
    """It may be `hsps` itself."""
    return hsps if kept.all() else hsps.compress(kept)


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


def leaders(hsps: Array) -> Array:
    """One HSP for each run of a pair, with the run's best E-value and best score. So subjects keep their ranks."""
    firsts = np.flatnonzero(starts_run(hsps, "context", "subject"))
    best = hsps.take(firsts)
    for name, choose in (("evalue", np.minimum), ("score", np.maximum)):
        best[name] = choose.reduceat(hsps[name], firsts)
    return best


def subject_ranks(hsps: Array, whole: FrameGroup) -> Array:
    """The rank of each HSP's sequence within its query: by best E-value, then best score, then the later entry."""
    new_pair = starts_run(hsps, "context", "subject")
    firsts, kinds = np.flatnonzero(new_pair), new_pair.cumsum() - 1
    queries, sequences = hsps["context"][firsts] // whole.contexts, hsps["subject"][firsts] // whole.subjects
    if whole != FrameGroup():
        firsts, of_pairs = distinct(joined(queries, sequences))
        queries, sequences, kinds = queries[firsts], sequences[firsts], of_pairs[kinds]
    evalues, scores = np.full(len(queries), np.inf), np.zeros(len(queries), np.int32)
    np.minimum.at(evalues, kinds, np.ascontiguousarray(hsps["evalue"]))
    np.maximum.at(scores, kinds, np.ascontiguousarray(hsps["score"]))
    order = order_by(queries, evalue_key(evalues), joined(-scores, -sequences))
    ranks = np.empty_like(order)
    ranks[order] = places_in_runs(np.diff(queries[order], prepend=-1) != 0)
    ranks_of_hsps: Array = ranks[kinds]
    return ranks_of_hsps


def best_subjects(hsps: Array, count: int, whole: FrameGroup) -> Array:
    """The HSPs of each query's best sequences, still in pair order."""
    queries = hsps["context"] // whole.contexts
    crowded = (np.bincount(queries, starts_run(hsps, "context", "subject")) > count)[queries]
    if not crowded.any():
        return hsps
    kept = ~crowded
    kept[crowded] = subject_ranks(hsps.compress(crowded), whole) < count
    return hsps.compress(kept)
