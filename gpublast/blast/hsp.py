"""Ordering and choosing among arrays of HSPs. A pair is one context with one subject."""

from typing import NamedTuple

import numpy as np

from gpublast.blast.hsp_store import only
from gpublast.kernels.cpu.hsp.common_endpoints import best_sharing
from gpublast.kernels.cpu.util.order import order_by, order_of_hsps, sorted_hsps
from gpublast.kernels.layout import Array

SMALLEST_EVALUE = 1e-180  # BLAST+ treats all below this as equal, and prints them as 0.0
_BY_SCORE = "-score", "s_start", "-s_end", "q_start", "-q_end"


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
    """Sort by pair, and then with the best score first. Every stage hands its HSPs on in this order."""
    return sort_hsps(hsps, *_BY_SCORE)


def order_by_score(hsps: Array) -> Array:
    """Return the places that `by_score` would take."""
    return order_of_hsps(hsps, "context", "subject", *_BY_SCORE)


def score_keys(hsps: Array) -> tuple[Array, ...]:
    """Return the sort keys of `by_score` that follow the pair.

    The frames of a repeat can tie in all of these. The context then decides, and not how the work was cut into units.
    """
    fields = [-hsps[name[1:]] if name.startswith("-") else hsps[name] for name in (*_BY_SCORE, "context")]
    return tuple(map(joined, fields[::2], fields[1::2]))


def by_frame_groups(hsps: Array, frame_group: FrameGroup) -> Array:
    """Sort HSPs that are in the order of `by_score` by frame group, and then by score."""
    if frame_group == FrameGroup():
        return hsps
    return hsps.take(order_by(frame_group.keys_of(hsps), *score_keys(hsps)))


def joined(high: Array, low: Array) -> Array:
    """Make one sort key from two 32-bit ones."""
    key: Array = np.left_shift(high, 32, dtype=np.int64) + low
    return key


def evalue_key(evalues: Array) -> Array:
    return np.where(evalues < SMALLEST_EVALUE, 0, evalues).view(np.int64)


def starts_run(hsps: Array, *fields: str) -> Array:
    """Return which HSPs differ from the one before in one of these fields."""
    differs = np.zeros(len(hsps), bool)
    differs[:1] = True
    for name in fields:
        differs[1:] |= hsps[name][1:] != hsps[name][:-1]
    return differs


def places_in_runs(starts: Array) -> Array:
    """Count 0, 1, 2 and so on, starting again wherever `starts` is true."""
    numbers = np.arange(len(starts))
    places: Array = numbers - np.maximum.accumulate(numbers * starts)
    return places


def ranks_within(groups: Array, *keys: Array) -> Array:
    """Rank the members of each group from 0, in ascending order of these keys. Groups are numbers from 0 up."""
    order = order_by(groups, *keys)
    ranks = np.empty_like(order)
    ranks[order] = places_in_runs(np.diff(groups[order], prepend=-1) != 0)
    return ranks


def purge_common_endpoints(hsps: Array) -> Array:
    """Keep the best of a pair's HSPs that start in the same cell, and then of those that end in the same cell."""
    for end in ("start", "end"):
        hsps = only(hsps, best_sharing(hsps, end) == np.arange(len(hsps)))
    return by_score(hsps)
