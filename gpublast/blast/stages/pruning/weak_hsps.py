"""With `max_hsps`, skip the tracebacks that cannot be among the best of their subject."""

from collections.abc import Callable

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import joined, ranks_within, starts_run
from gpublast.blast.stages.extension.dna_extenders import GappedDnaExtender
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.kernels.cpu.bounds.bands import may_fit
from gpublast.kernels.cpu.bounds.losses import HALVES
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import Array, Sequences

_LEADERS = 2  # times `max_hsps`: so many of the best preliminary HSPs are traced to find the floor
_CROWDED = 3  # times the leaders: with fewer HSPs, tracing the leaders twice would cost more than it saves


def without_weak_hsps(
    extender: Extender,
    most: int,
    hsps: Array,
    contexts: Contexts,
    windows: Sequences,
    sequences: Array,
    align: Callable[[Array], tuple[Array, Array]],
) -> Array:
    """Return the HSPs that could change the `most` best alignments of their context with their database sequence.

    Their subjects are windows, which lie in these `sequences`. The HSPs of a context and a window are a pair, and
    since they can change each other, they stay or go together. They are sorted by pair.
    """
    assert isinstance(extender, GappedDnaExtender)
    pairs = starts_run(hsps, "context", "subject").cumsum() - 1
    keys = joined(hsps["context"], sequences[hsps["subject"]])
    examples, groups = distinct(keys)
    is_crowded = np.bincount(groups)[groups] >= _CROWDED * _LEADERS * most
    if not is_crowded.any():
        return hsps
    leads = _whole_pairs(pairs, is_crowded & (ranks_within(groups, -hsps["score"]) < _LEADERS * most))
    leaders, _ = align(hsps.compress(leads))
    their_groups = keys[examples].searchsorted(joined(leaders["context"], sequences[leaders["subject"]]))
    is_last = ranks_within(their_groups, -leaders["score"]) == most - 1
    floors = np.zeros(len(examples), np.int64)
    floors[their_groups[is_last]] = leaders["score"][is_last]

    losses = extender.losses
    perfect = losses.unmatched * contexts.karlin["length"][hsps["context"]].astype(np.int64)
    drifts = perfect // losses.extension + 1  # a best path pays for all its gaps with matches
    stays = leads | (floors[groups] == 0)
    tried = np.flatnonzero(~stays)
    allowed = (perfect - HALVES * floors[groups])[tried]
    stays[tried] = may_fit(hsps.take(tried), allowed, drifts[tried], contexts.profile, windows, losses)
    return hsps.compress(_whole_pairs(pairs, stays))


def _whole_pairs(pairs: Array, is_chosen: Array) -> Array:
    """Return which HSPs are in a pair that has a chosen one."""
    has_one: Array = np.bincount(pairs[is_chosen], minlength=pairs[-1] + 1)[pairs] > 0
    return has_one
