"""Divide the extension of one unit's many DNA HSPs among threads, with the results of extending them all in turn.

An HSP's extension depends on another's only if the other contains it or shares an end with it. So pairs are
independent, and so are the two sides of any place in a subject that no HSP touches, before or after its extension.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from gpublast.arrays import batches, joined_records
from gpublast.blast.hsp import starts_run
from gpublast.execution.joint_work import JointWork, team_size
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array

_Extra = TypeVar("_Extra")

_LEAST_COLUMNS = 1 << 19  # in a group
_COLUMNS_FOR_AN_HSP = 32  # what an extension costs besides its length
_GROUPS_FOR_A_THREAD = 2
_LEAST_GAP = 1000  # letters of a subject with no HSP; an extension seldom gets to the middle of so many
_FAR = 1 << 40


class _Group(NamedTuple):
    members: Array  # places among all the HSPs, in ascending order
    low: int = -_FAR  # its extensions must lie between these places in the subject
    high: int = _FAR


def extend_in_groups(
    hsps: Array, extend: Callable[[Array], tuple[Array, _Extra]]
) -> tuple[Array, list[_Extra], Array | None]:
    """Apply a function that extends some of the HSPs that it is given, and keeps their order. They are sorted by pair.

    Return the extended HSPs, the function's other result for each group, and each HSP's group if there are several.
    """
    groups = list(_groups(hsps))
    if len(groups) == 1:
        extended, extra = extend(hsps)
        return extended, [extra], None

    def extend_group(group: _Group) -> tuple[Array, _Extra]:
        members = hsps.take(group.members)
        members["adjustment"] = group.members  # DNA has no other use for the field
        return extend(members)

    results = JointWork(functools.partial(extend_group, group) for group in groups).results()
    while (stray := _first_stray(groups, results)) is not None:
        left, right = groups[stray : stray + 2]
        groups[stray : stray + 2] = [_Group(np.union1d(left.members, right.members), left.low, right.high)]
        results[stray : stray + 2] = [extend_group(groups[stray])]
    parts, extras = map(list, zip(*results, strict=True))
    extended = joined_records(parts)
    order = order_by(extended["adjustment"])
    extended["adjustment"] = 0
    return extended.take(order), extras, np.arange(len(parts)).repeat([len(part) for part in parts])[order]


def with_one_gap_list(hsps: Array, gap_lists: list[Array], groups: Array | None) -> tuple[Array, Array]:
    """Join the gap lists of groups that were traced apart. The HSPs are changed to point to the whole."""
    if groups is None:
        return hsps, gap_lists[0]
    starts = np.cumsum([0, *map(len, gap_lists)])[groups]
    hsps["script_start"] += starts
    hsps["script_end"] += starts
    return hsps, np.concatenate(gap_lists)


def _first_stray(groups: list[_Group], results: list[tuple[Array, _Extra]]) -> int | None:
    """Return the first of two neighbouring groups whose border an extension has touched."""
    for number, (group, (extended, _)) in enumerate(zip(groups, results, strict=True)):
        if (extended["s_start"] <= group.low).any():
            return number - 1
        if (extended["s_end"] >= group.high).any():
            return number
    return None


def _groups(hsps: Array) -> Iterator[_Group]:
    """Yield groups of like costs, as far as the HSPs allow."""
    before = np.append(0, _costs(hsps).cumsum())
    count = min(int(before[-1]) // _LEAST_COLUMNS, _GROUPS_FOR_A_THREAD * team_size())
    if count < 2 or team_size() == 1:
        yield _Group(np.arange(len(hsps)))
        return
    share = int(before[-1]) // count
    pairs = np.append(np.flatnonzero(starts_run(hsps, "context", "subject")), len(hsps))
    for run in batches(before[pairs], share * 9 // 8, len(hsps)):
        members = np.arange(pairs[run.start], pairs[run.stop])
        yield from _along_subject(hsps, members, round((before[members[-1] + 1] - before[members[0]]) / share))


def _along_subject(hsps: Array, members: Array, count: int) -> Iterator[_Group]:
    """Cut one pair's HSPs into at most so many groups, each time at the widest gap near the even place."""
    if count < 2:
        yield _Group(members)
        return
    members = members[order_by(hsps["s_start"][members])]
    listed = hsps.take(members)
    gaps = listed["s_start"][1:] - np.maximum.accumulate(listed["s_end"])[:-1]
    before = _costs(listed).cumsum()
    near = before[:-1].searchsorted(before[-1] * (np.arange(1, count)[:, None] + [-0.2, 0.2]) / count)
    widest = (first + int(gaps[first:stop].argmax()) for first, stop in near.tolist() if stop > first)
    cuts = [(at + 1, int(listed["s_start"][at + 1] - gaps[at] // 2)) for at in widest if gaps[at] >= _LEAST_GAP]
    for (first, low), (stop, high) in itertools.pairwise([(0, -_FAR), *cuts, (len(members), _FAR)]):
        yield _Group(np.sort(members[first:stop]), low, high)


def _costs(hsps: Array) -> Array:
    costs: Array = hsps["q_end"] - hsps["q_start"] + _COLUMNS_FOR_AN_HSP
    return costs
