"""Ordering and choosing among arrays of hits. A pair is one context with one subject."""

import numpy as np

from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0


def sort_hits(hits: Array, *fields: str) -> Array:
    """Sort by pair and then by these 32-bit fields, descending where a name starts with a minus. It is stable."""
    keys = [-hits[name[1:]] if name[0] == "-" else hits[name] for name in ("context", "subject", *fields)]
    keys += keys[-1:] * (len(keys) % 2)
    packed = [(high.astype(np.int64) << 32) + low for high, low in zip(keys[::2], keys[1::2], strict=True)]
    return hits.take(np.lexsort(packed[::-1]))


def by_score(hits: Array) -> Array:
    """The order that every stage hands on."""
    return sort_hits(hits, "-score", "s_start", "-s_end", "q_start", "-q_end")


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
    for cell, other in (("start", "end"), ("end", "start")):
        hits = sort_hits(hits, f"q_{cell}", f"s_{cell}", "-score", f"-q_{other}", f"-s_{other}")
        hits = hits.compress(starts_run(hits, "context", "subject", f"q_{cell}", f"s_{cell}"))
    return by_score(hits)


def subject_ranks(hits: Array) -> Array:
    """The rank of each hit's subject within its context: by best E-value, then best score, then the later entry."""
    new_pair = starts_run(hits, "context", "subject")
    best = hits.compress(new_pair)
    evalues = np.where(best["evalue"] < SMALLEST_EVALUE, 0, best["evalue"])
    order = np.lexsort((-best["subject"], -best["score"], evalues, best["context"]))
    ranks = np.empty_like(order)
    ranks[order] = places_in_runs(starts_run(best, "context"))
    ranks_of_hits: Array = ranks.take(new_pair.cumsum() - 1)
    return ranks_of_hits


def best_subjects(hits: Array, count: int) -> Array:
    """The hits of each context's best subjects, still in pair order."""
    return hits.compress(subject_ranks(hits) < count)
