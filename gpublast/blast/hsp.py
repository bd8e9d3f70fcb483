"""Ordering and choosing among arrays of hits. A pair is one context with one subject."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.cpu.util.order import distinct, order_by, sorted_hits
from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0


class Kin(NamedTuple):
    """How many neighbouring contexts, and how many neighbouring subjects, count as one. Their hits are a family."""

    contexts: int = 1
    subjects: int = 1


def sort_hits(hits: Array, *fields: str) -> Array:
    """Sort by pair and then by these 32-bit fields, descending where a name starts with a minus. It is stable."""
    return sorted_hits(hits, "context", "subject", *fields)


def by_score(hits: Array) -> Array:
    """The order that every stage hands on."""
    return sort_hits(hits, "-score", "s_start", "-s_end", "q_start", "-q_end")


def by_families(hits: Array, kin: Kin, choose: Callable[[Array], Array] = lambda hits: hits) -> Array:
    """The hits that `choose` keeps if it takes each family for a pair, by family and score.

    Where families are pairs, `choose` gets the hits in the order in which they are given.
    """
    if kin == Kin():
        return choose(hits)
    folded = joined_records([hits])
    folded["context"] //= kin.contexts
    folded["subject"] //= kin.subjects
    folded["q_seed"] = np.arange(len(hits))
    return hits.take(choose(by_score(folded))["q_seed"])


def only(hits: Array, kept: Array) -> Array:
    """It may be `hits` itself."""
    return hits if kept.all() else hits.compress(kept)


def joined(high: Array, low: Array) -> Array:
    """One sort key from two 32-bit ones."""
    key: Array = (high.astype(np.int64) << 32) + low
    return key


def evalue_key(evalues: Array) -> Array:
    return np.where(evalues < SMALLEST_EVALUE, 0, evalues).view(np.int64)


def starts_run(hits: Array, *fields: str) -> Array:
    """Which hits differ from the one before in one of these fields."""
    differs = np.zeros(len(hits), bool)
    differs[:1] = True
    for name in fields:
        differs[1:] |= hits[name][1:] != hits[name][:-1]
    return differs


def places_in_runs(starts: Array) -> Array:
    """0, 1, 2, ..., starting again wherever `starts` is true."""
    numbers = np.arange(len(starts))
    places: Array = numbers - np.maximum.accumulate(numbers * starts)
    return places


def drop_shared_ends(hits: Array) -> Array:
    """Keep the best of a pair's hits that start in the same cell, and then of those that end in the same cell."""
    for end in ("start", "end"):
        hits = only(hits, best_sharing(hits, end) == np.arange(len(hits)))
    return by_score(hits)


def leaders(hits: Array) -> Array:
    """One hit for each run of a pair, with the run's best E-value and best score. So subjects keep their ranks."""
    firsts = np.flatnonzero(starts_run(hits, "context", "subject"))
    best = hits.take(firsts)
    for name, choose in (("evalue", np.minimum), ("score", np.maximum)):
        best[name] = choose.reduceat(hits[name], firsts)
    return best


def subject_ranks(hits: Array, whole: Kin) -> Array:
    """The rank of each hit's sequence within its query: by best E-value, then best score, then the later entry."""
    new_pair = starts_run(hits, "context", "subject")
    firsts, kinds = np.flatnonzero(new_pair), new_pair.cumsum() - 1
    queries, sequences = hits["context"][firsts] // whole.contexts, hits["subject"][firsts] // whole.subjects
    if whole != Kin():
        firsts, of_pairs = distinct(joined(queries, sequences))
        queries, sequences, kinds = queries[firsts], sequences[firsts], of_pairs[kinds]
    evalues, scores = np.full(len(queries), np.inf), np.zeros(len(queries), np.int32)
    np.minimum.at(evalues, kinds, np.ascontiguousarray(hits["evalue"]))
    np.maximum.at(scores, kinds, np.ascontiguousarray(hits["score"]))
    order = order_by(queries, evalue_key(evalues), joined(-scores, -sequences))
    ranks = np.empty_like(order)
    ranks[order] = places_in_runs(np.diff(queries[order], prepend=-1) != 0)
    ranks_of_hits: Array = ranks[kinds]
    return ranks_of_hits


def best_subjects(hits: Array, count: int, whole: Kin) -> Array:
    """The hits of each query's best sequences, still in pair order."""
    queries = hits["context"] // whole.contexts
    crowded = (np.bincount(queries, starts_run(hits, "context", "subject")) > count)[queries]
    if not crowded.any():
        return hits
    kept = ~crowded
    kept[crowded] = subject_ranks(hits.compress(crowded), whole) < count
    return hits.compress(kept)
