"""Join the HSPs that were found in the overlapping chunks of a long subject, or of a long query, as BLAST+ does.

An HSP that reaches into the next chunk is a tail, and one that starts in the overlap is a head.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score
from gpublast.blast.hsp_store import HspStore, only
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_limits import significant
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.subject_ranges import OVERLAP, SubjectRange
from gpublast.kernels.layout import HSP, Array

_NEAR_DIAGONALS = 10


class LongSubject:
    """The HSPs of one long database sequence, which wait here until all its frames and chunks have been searched."""

    def __init__(self, plan: Plan, hsps: HspStore) -> None:
        self._plan = plan
        self._hsps = hsps
        self._tails = np.empty(0, HSP)
        self._subject = -1  # of the last chunk
        self._length = 0  # of the sequence

    def __len__(self) -> int:
        return len(self._hsps) + len(self._tails)

    def has(self, part: SubjectRange | None) -> bool:
        frames = self._plan.whole.subjects
        return part is not None and bool(part.numbers[0] // frames == self._subject // frames)

    def add(self, part: SubjectRange, hsps: HspStore) -> None:
        tails = self._tails
        if self._subject != part.numbers[0]:
            self._hsps.add(tails)
            tails = tails[:0]
        self._subject = int(part.numbers[0])
        self._length = int(part.lengths[0])
        next_offset = part.offset + int(part.spans[0, 1] - part.spans[0, 0]) - 1 - OVERLAP
        blocks = _fused(self._plan, tails, hsps.blocks, lambda block: block["s_start"] < part.offset + OVERLAP)
        self._tails = _set_aside(blocks, lambda block: block["s_end"] > next_offset, self._hsps)

    def significant(self, contexts: Contexts, budget: Budget) -> Iterator[Array]:
        """Yield the HSPs that go on to the hit list, with their E-values."""
        self._hsps.add(self._tails)
        return significant(self._plan, contexts, self._hsps, self._lengths_of, budget)

    def _lengths_of(self, hsps: Array) -> Array:
        return np.broadcast_to(self._length, len(hsps))

    def save(self) -> dict[str, Array]:
        return {"subject": np.array([self._subject, self._length]), "earlier": self._hsps.whole(), "tails": self._tails}

    def restore(self, state: dict[str, Array]) -> None:
        self._subject, self._length = state["subject"].tolist()
        self._hsps.add(state["earlier"])
        self._tails = state["tails"]


def join_query_chunk(chunk: QueryChunk, earlier: HspStore, later: HspStore) -> HspStore:
    """Return the HSPs of a query's earlier chunks and of this one, with positions that count in the whole query.

    BLAST+ fuses HSPs on the plus strand alone. On the other, the traceback finds the same alignment twice.
    """
    plan = chunk.batch.plan
    offsets = np.array(chunk.offsets)

    def is_tail(hsps: Array) -> Array:
        is_tail: Array = (hsps["q_end"] > offsets[hsps["context"]]) & (plan.strands_of(hsps["context"]) > 0)
        return is_tail

    def is_head(hsps: Array) -> Array:
        is_head: Array = hsps["q_start"] < offsets[hsps["context"]] + chunk.overlap
        return is_head

    def in_whole_query() -> Iterator[Array]:
        for block in later.blocks():
            moved = joined_records([block])
            for name in ("q_start", "q_end", "q_seed"):
                moved[name] += offsets[moved["context"]]
            yield moved

    joined = earlier.holding()
    tails = _set_aside(earlier.blocks(), is_tail, joined)
    joined.extend(_fused(plan, tails, in_whole_query, is_head))
    return joined


def _set_aside(blocks: Iterable[Array], is_wanted: Callable[[Array], Array], rest: HspStore) -> Array:
    """Return a copy of the wanted HSPs in order of score, and add the others to `rest`."""
    wanted = [np.empty(0, HSP)]
    for block in blocks:
        are_wanted = is_wanted(block)
        wanted.append(block.compress(are_wanted))
        rest.add(only(block, ~are_wanted))
    return by_score(joined_records(wanted))


def _fused(
    plan: Plan, tails: Array, later: Callable[[], Iterable[Array]], is_head: Callable[[Array], Array]
) -> Iterator[Array]:
    """Yield the tails, extended by the heads that continue them, and then the later chunk's other HSPs."""
    heads = by_score(joined_records([tails[:0], *(block.compress(is_head(block)) for block in later())]))
    tails = joined_records([tails])
    is_unfused = np.ones(len(heads), bool)
    diagonals = _NEAR_DIAGONALS if plan.extender.has_gaps else 1
    for tail in tails:
        for number in np.flatnonzero((heads["context"] == tail["context"]) & (heads["subject"] == tail["subject"])):
            if is_unfused[number] and _continues(tail, heads[number], diagonals):
                _fuse(tail, heads[number])
                is_unfused[number] = False
    yield tails
    yield heads.compress(is_unfused)
    for block in later():
        yield only(block, ~is_head(block))


def _continues(tail: Any, head: Any, diagonals: int) -> bool:
    shift = abs((tail["q_end"] - tail["s_end"]) - (head["q_start"] - head["s_start"]))
    holds_start = _holds(tail, head["q_start"], head["s_start"])
    return bool(shift < diagonals) and (holds_start or _holds(tail, head["q_end"], head["s_end"]))


def _holds(hsp: Any, q: int, s: int) -> bool:
    return bool(hsp["q_start"] <= q <= hsp["q_end"] and hsp["s_start"] <= s <= hsp["s_end"])


def _fuse(tail: Any, head: Any) -> None:
    """The whole gets the two parts' mean score for each letter, and the better part's seed."""
    density = (tail["score"] + head["score"]) / (tail["q_end"] - tail["q_start"] + head["q_end"] - head["q_start"])
    for name, pick in (("q_start", min), ("s_start", min), ("q_end", max), ("s_end", max)):
        tail[name] = pick(tail[name], head[name])
    if head["score"] > tail["score"]:
        for name in ("score", "q_seed", "s_seed"):
            tail[name] = head[name]
    tail["score"] = max(tail["score"], int(density * (tail["q_end"] - tail["q_start"])))
