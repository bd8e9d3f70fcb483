"""BLAST+'s two best-hit filters, which drop an HSP whose range of the query a better one holds. Exact."""

import numpy as np

from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array

# `slack` widens the range on each side.
RIVAL = np.dtype(
    [*((name, "i8") for name in ("group", "strand", "start", "end", "slack")), ("density", "f8"), ("evalue", "f8")]
)
_NEAR = 3


def best_of_query(rivals: Array, is_settled: Array, overhang: float, edge: float, crowds: Array) -> Array:
    """Which HSPs stay. A group's are neighbours, and come in turn; those that are settled are not tested on arrival.

    An HSP loses to one that has no worse an E-value, and a score for each letter that is better by the edge.
    `crowds` has the length of each group's list at which BLAST+ next rebuilds it. It changes, and so do the slacks.
    """
    kept = np.zeros(len(rivals), bool)
    _best_of_query(rivals, is_settled, overhang, 1 - edge, crowds, np.empty(len(rivals), np.int64), kept)
    return kept


@kernel
def _best_of_query(
    rivals: Array, is_settled: Array, overhang: float, share: float, crowds: Array, held: Array, kept: Array
) -> None:
    count = 0
    for number in range(len(rivals)):
        new = rivals[number]
        if number and new.group != rivals[number - 1].group:
            count = 0
        is_beaten = False
        for at in range(0 if is_settled[number] else count):
            old = rivals[held[at]]
            if old.start - old.slack <= new.start and old.end + old.slack >= new.end and old.evalue <= new.evalue:
                is_beaten |= old.density > new.density / share
        if is_beaten:
            continue
        length = new.end - new.start
        reach = int(2.0 * length * overhang / (1.0 - 2.0 * overhang))
        if not is_settled[number]:
            new.slack = int(length * overhang)
        for at in range(-1 if is_settled[number] else count - 1, -1, -1):
            old = rivals[held[at]]
            is_within = old.start >= new.start - new.slack and old.end <= new.end + new.slack
            is_near = new.start - reach <= old.start - old.slack < new.end + reach
            if is_within and is_near and old.evalue >= new.evalue and old.density < new.density * share:
                kept[held[at]], held[at], count = False, held[count - 1], count - 1
        kept[number] = True
        held[count] = number
        count += 1
        if count > crowds[new.group]:  # BLAST+ then rebuilds its list, and forgets the overhangs
            for at in range(count):
                rivals[held[at]].slack = 0
            crowds[new.group] = 2 * count


def best_of_subject(rivals: Array, across_strands: bool) -> Array:
    """Which HSPs stay. A group's come best first. Each is compared with those of its own strand, or of the others."""
    kept = np.ones(len(rivals), bool)
    _best_of_subject(rivals, across_strands, np.empty(len(rivals), np.int64), kept)
    return kept


@kernel
def _best_of_subject(rivals: Array, across_strands: bool, held: Array, kept: Array) -> None:
    count = 0
    for number in range(len(rivals)):
        new = rivals[number]
        if number and new.group != rivals[number - 1].group:
            count = 0
        for at in range(count):
            better = rivals[held[at]]
            is_within = new.start >= better.start - _NEAR and new.end <= better.end + _NEAR
            if is_within and (new.strand != better.strand) == across_strands:
                kept[number] = False
                break
        if kept[number]:
            held[count] = number
            count += 1
