"""Ordering and choosing among arrays of hits. A pair is one context with one subject."""

import numpy as np

from gpublast.kernels.cpu.order import distinct, order_by, sorted_hits
from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0


def sort_hits(hits: Array, *fields: str) -> Array:
    """Sort by pair and then by these 32-bit fields, descending where a name starts with a minus. It is stable."""
    return sorted_hits(hits, "context", "subject", *fields)


def by_score(hits: Array) -> Array:
    """The order that every stage hands on."""
    return sort_hits(hits, "-score", "s_start", "-s_end", "q_start", "-q_end")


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


def sharing_an_end(hits: Array, end: str) -> tuple[Array, Array]:
    """The hits sorted by the cell at their "start" or "end", and which is the best of its pair in that cell."""
    other = "end" if end == "start" else "start"
    hits = sort_hits(hits, f"q_{end}", f"s_{end}", "-score", f"-q_{other}", f"-s_{other}")
    return hits, starts_run(hits, "context", "subject", f"q_{end}", f"s_{end}")


def drop_shared_ends(hits: Array) -> Array:
    """Keep the best of a pair's hits that start in the same cell, and then of those that end in the same cell."""
    for end in ("start", "end"):
        hits, is_best = sharing_an_end(hits, end)
        hits = only(hits, is_best)
    return by_score(hits)


def subject_ranks(hits: Array, strands: int) -> Array:
    """The rank of each hit's subject within its query: by best E-value, then best score, then the later entry."""
    new_pair = starts_run(hits, "context", "subject")
    best = hits.compress(new_pair)
    queries = best["context"] // strands
    order = order_by(queries, evalue_key(best["evalue"]), joined(-best["score"], -best["subject"]))
    queries = queries[order]
    leaders = np.arange(len(order))  # in that order, the first pair of the same query and subject
    if strands > 1:
        firsts, kinds = distinct(joined(queries, best["subject"][order]))
        leaders = firsts[kinds]
    counts, ranks = (leaders == np.arange(len(order))).cumsum(), np.empty_like(order)
    ranks[order] = counts[leaders] - np.maximum.accumulate(counts * (np.diff(queries, prepend=-1) != 0))
    ranks_of_hits: Array = ranks.take(new_pair.cumsum() - 1)
    return ranks_of_hits


def best_subjects(hits: Array, count: int, strands: int) -> Array:
    """The hits of each query's best subjects, still in pair order."""
    queries = hits["context"] // strands
    crowded = (np.bincount(queries, starts_run(hits, "context", "subject")) > count)[queries]
    if not crowded.any():
        return hits
    kept = ~crowded
    kept[crowded] = subject_ranks(hits.compress(crowded), strands) < count
    return hits.compress(kept)
