"""Merge preliminary HSPs over the database, and over the pieces of long subjects and queries, into one hit list."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.checkpoint import State
from gpublast.blast.hsp import by_score, leaders, only, sort_hsps
from gpublast.blast.hsp_store import SpillFile
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_limits import cut_to_hit_list
from gpublast.blast.stages.hsp_filters import defers_filters, has_hsp_filter, in_database_order, make_hsp_filter
from gpublast.blast.stages.preliminary import PreliminaryResult, significant
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.subject_ranges import OVERLAP
from gpublast.kernels.layout import HSP, Array

_LEAST_HELD = 1 << 19
_HSPS_AT_ONCE = 1 << 16
_NEAR_DIAGONALS = 10


class HitList(NamedTuple):
    hsps: Array  # if there is a pile, only the leaders of the subjects that are listed
    pile: SpillFile | None = None  # all the HSPs of those subjects, and of others

    def blocks(self, plan: Plan, most: int) -> Iterator[Array]:
        """The pile's HSPs that are listed."""
        frames = plan.whole.subjects
        for hsps in self.pile.blocks(most) if self.pile else ():
            yield only(hsps, np.isin(hsps["subject"] // frames, self.hsps["subject"] // frames))


class PreliminaryHitList:
    """Takes the HSPs of subject ranges in database order, and holds at most about twice what it will keep."""

    def __init__(self, chunk: QueryChunk, plan: Plan, most: int) -> None:
        """It prunes before it holds many more than `most`."""
        self._chunk, self._plan, self._least_held = chunk, plan, min(_LEAST_HELD, most)
        self._hsp_filter = None if defers_filters(plan) else make_hsp_filter(plan, chunk.contexts, is_final=False)
        self._parts, self._held = [np.empty(0, HSP)], 0
        self._long_subject: tuple[int, int] | None = None  # the subject of its last piece, and its sequence's length
        self._its_pieces: list[Array] = []  # its HSPs, ending with those that may reach into the next piece
        self.pile: SpillFile | None = None

    @property
    def kept(self) -> int:
        """The HSPs that the last pruning left, and those of a long subject, which wait for its end."""
        return len(self._parts[0]) + sum(map(len, self._its_pieces))

    def spill(self) -> None:
        """From now on, put the HSPs in a file and hold their leaders, unless more than those decide what stays."""
        plan, is_whole = self._plan, self._chunk.is_last and not self._chunk.start
        if is_whole and not (self.pile or has_hsp_filter(plan) or defers_filters(plan)) and plan.settings.top is None:
            self.pile, parts, self._parts, self._held = SpillFile(HSP), self._parts, [np.empty(0, HSP)], 0
            for hsps in parts:
                self._hold(hsps)
            self._pass_on_pieces(len(self._its_pieces) - 1)

    def add(self, unit: PreliminaryResult) -> None:
        part, frames = unit.subject_chunk, self._plan.whole.subjects
        if self._long_subject and (not part or self._long_subject[0] // frames != part.numbers[0] // frames):
            self._finish_subject()
        if not part:
            self._hold(unit.hsps)
            return
        hsps, cut, earlier = unit.hsps, part.offset, self._its_pieces
        tails, next_cut = hsps[:0].copy(), cut + int(part.spans[0, 1] - part.spans[0, 0]) - 1 - OVERLAP
        if self._long_subject and self._long_subject[0] == part.numbers[0]:
            reaches = earlier[-1]["s_end"] > cut
            tails, earlier[-1] = by_score(earlier[-1][reaches]), only(earlier[-1], ~reaches)
        self._long_subject = int(part.numbers[0]), int(part.lengths[0])
        unfused, going_on = _fuse_heads(tails, hsps, hsps["s_start"] < cut + OVERLAP, self._plan), []
        spans = (slice(start, start + _HSPS_AT_ONCE) for start in range(0, len(hsps), _HSPS_AT_ONCE))
        for block in itertools.chain([tails], (only(hsps[span], unfused[span]) for span in spans)):
            reaches = block["s_end"] > next_cut
            earlier.append(only(block, ~reaches))
            going_on.append(block[reaches])
            self._pass_on_pieces(len(earlier))
        earlier.append(np.concatenate(going_on))

    def save(self) -> State:
        state = {"hits": self._prune(), **(self._hsp_filter.save() if self._hsp_filter else {})}
        if self._long_subject:
            *earlier, last = self._its_pieces
            state |= {"subject": np.array(self._long_subject), "earlier": np.concatenate([last[:0], *earlier])}
            state["last"] = last
        return state

    def restore(self, state: State) -> None:
        self._parts = [state["hits"]]
        if self._hsp_filter:
            self._hsp_filter.restore(state)
        if "subject" in state:
            self._long_subject, self._its_pieces = tuple(state["subject"].tolist()), [state["earlier"], state["last"]]

    def finish(self, earlier: Array) -> Array:
        """The HSPs of each query's best subjects, given those of a long query's earlier pieces."""
        self._finish_subject()
        hsps, chunk = self._prune(), self._chunk
        if self._hsp_filter:  # culling alone sets no limit on subjects
            hsps = by_score(hsps) if self._plan.settings.culling_limit else cut_to_hit_list(self._plan, by_score(hsps))
        for field in ("q_start", "q_end", "q_seed") if any(chunk.offsets) else ():
            hsps[field] += np.take(chunk.offsets, hsps["context"])
        if not len(earlier):
            return hsps
        # BLAST+ fuses on the plus strand alone. On the other, the traceback finds the same alignment twice.
        cuts = np.array(chunk.offsets)
        reaches = (earlier["q_end"] > cuts[earlier["context"]]) & (self._plan.strands_of(earlier["context"]) > 0)
        tails = earlier[reaches]
        unfused = _fuse_heads(tails, hsps, hsps["q_start"] < cuts[hsps["context"]] + chunk.overlap, self._plan)
        return cut_to_hit_list(self._plan, by_score(np.concatenate([earlier[~reaches], tails, only(hsps, unfused)])))

    def _pass_on_pieces(self, count: int) -> None:
        """A pile loses nothing, so a subject's HSPs need not wait for its end, unless they are weighed together."""
        if self.pile and not (self._plan.evaluator.links or self._plan.settings.subject_besthit):
            for _ in range(count):
                self._hold(self._significant(self._its_pieces.pop(0)))

    def _finish_subject(self) -> None:
        if self._long_subject:
            lots = [self._significant(by_score(hsps)) for hsps in self._its_lots()]
            self._hold(lots[0] if len(lots) == 1 else by_score(np.concatenate(lots)))
        self._long_subject = None

    def _its_lots(self) -> Iterator[Array]:
        """Linking takes several times the memory of its HSPs, so many are linked for one pair of strands at a time."""
        query_chunks, self._its_pieces, frame_group = self._its_pieces, [], self._plan.program.frame_group
        if self._plan.evaluator.links and sum(map(len, query_chunks)) > _HSPS_AT_ONCE:
            kinds = [
                (hsps["context"] // frame_group.contexts % 2 + hsps["subject"] // frame_group.subjects % 2 * 2).astype(
                    np.int8
                )
                for hsps in query_chunks
            ]
            for kind in range(1, 4):
                yield np.concatenate([hsps[its == kind] for hsps, its in zip(query_chunks, kinds, strict=True)])
            query_chunks = [hsps[its == 0] for hsps, its in zip(query_chunks, kinds, strict=True)]
        query_chunks = [joined_records(query_chunks)]
        yield query_chunks.pop()

    def _significant(self, hsps: Array) -> Array:
        assert self._long_subject
        return significant(self._plan, self._chunk.contexts, hsps, np.full(len(hsps), self._long_subject[1]))

    def _hold(self, hsps: Array) -> None:
        if self.pile:
            self.pile.add(hsps)
            hsps = leaders(hsps)
        self._parts.append(hsps)
        self._held += len(hsps)
        if self._held > max(self._least_held, len(self._parts[0])):
            self._prune()

    def _prune(self) -> Array:
        settled, hsps, self._parts = len(self._parts[0]), joined_records(self._parts), []
        if self._hsp_filter:
            hsps[settled:] = in_database_order(self._plan, hsps[settled:])
            hsps = hsps.compress(self._hsp_filter.keeps(hsps, settled))
        else:
            hsps = cut_to_hit_list(self._plan, sort_hsps(hsps))
        self._parts, self._held = [hsps], 0
        return hsps


def _fuse_heads(tails: Array, later: Array, are_heads: Array, plan: Plan) -> Array:
    """Extend the tails by the later piece's HSPs that continue them across the cut, and return which are left."""
    heads, unfused = np.flatnonzero(are_heads), np.ones(len(later), bool)
    contexts, subjects = later["context"][heads], later["subject"][heads]
    for tail in tails:
        for number in heads[(contexts == tail["context"]) & (subjects == tail["subject"])]:
            if unfused[number] and _continues(tail, later[number], _NEAR_DIAGONALS if plan.extender.has_gaps else 1):
                _fuse(tail, later[number])
                unfused[number] = False
    return unfused


def _continues(tail: Any, head: Any, diagonals: int) -> bool:
    shift = abs((tail["q_end"] - tail["s_end"]) - (head["q_start"] - head["s_start"]))
    return bool(shift < diagonals) and any(
        tail["q_start"] <= head[f"q_{end}"] <= tail["q_end"] and tail["s_start"] <= head[f"s_{end}"] <= tail["s_end"]
        for end in ("start", "end")
    )


def _fuse(tail: Any, head: Any) -> None:
    """The whole gets the two parts' mean score for each letter, and the better part's seed."""
    density = (tail["score"] + head["score"]) / (tail["q_end"] - tail["q_start"] + head["q_end"] - head["q_start"])
    for field, pick in (("q_start", min), ("s_start", min), ("q_end", max), ("s_end", max)):
        tail[field] = pick(tail[field], head[field])
    if head["score"] > tail["score"]:
        tail["score"], tail["q_seed"], tail["s_seed"] = head["score"], head["q_seed"], head["s_seed"]
    tail["score"] = max(tail["score"], int(density * (tail["q_end"] - tail["q_start"])))
