"""Merge preliminary hits over the database, and over the pieces of long subjects and queries, into one shortlist."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.checkpoint import State
from gpublast.blast.hsp import by_score, leaders, only, sort_hits
from gpublast.blast.hsp_store import Pile
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_limits import shortlisted
from gpublast.blast.stages.hsp_filters import defers_filters, has_sieve, in_database_order, make_sieve
from gpublast.blast.stages.preliminary import Scored, significant
from gpublast.blast.stages.query_setup import Piece
from gpublast.blast.subject_ranges import OVERLAP
from gpublast.kernels.layout import HIT, Array

_LEAST_HELD = 1 << 19
_HITS_AT_ONCE = 1 << 16
_NEAR_DIAGONALS = 10


class Merged(NamedTuple):
    hits: Array  # if there is a pile, only the leaders of the subjects that are shortlisted
    pile: Pile | None = None  # all the hits of those subjects, and of others

    def blocks(self, plan: Plan, most: int) -> Iterator[Array]:
        """The pile's hits that are shortlisted."""
        frames = plan.whole.subjects
        for hits in self.pile.blocks(most) if self.pile else ():
            yield only(hits, np.isin(hits["subject"] // frames, self.hits["subject"] // frames))


class Shortlist:
    """Takes the hits of slices in database order, and holds at most about twice what it will keep."""

    def __init__(self, piece: Piece, plan: Plan, most: int) -> None:
        """It prunes before it holds many more than `most`."""
        self._piece, self._plan, self._least_held = piece, plan, min(_LEAST_HELD, most)
        self._sieve = None if defers_filters(plan) else make_sieve(plan, piece.contexts, is_final=False)
        self._parts, self._held = [np.empty(0, HIT)], 0
        self._long_subject: tuple[int, int] | None = None  # the subject of its last piece, and its sequence's length
        self._its_pieces: list[Array] = []  # its hits, ending with those that may reach into the next piece
        self.pile: Pile | None = None

    @property
    def kept(self) -> int:
        """The hits that the last pruning left, and those of a long subject, which wait for its end."""
        return len(self._parts[0]) + sum(map(len, self._its_pieces))

    def spill(self) -> None:
        """From now on, put the hits in a file and hold their leaders, unless more than those decide what stays."""
        plan, is_whole = self._plan, self._piece.is_last and not self._piece.start
        if is_whole and not (self.pile or has_sieve(plan) or defers_filters(plan)) and plan.settings.top is None:
            self.pile, parts, self._parts, self._held = Pile(HIT), self._parts, [np.empty(0, HIT)], 0
            for hits in parts:
                self._hold(hits)
            self._pass_on_pieces(len(self._its_pieces) - 1)

    def add(self, unit: Scored) -> None:
        part, frames = unit.piece, self._plan.whole.subjects
        if self._long_subject and (not part or self._long_subject[0] // frames != part.numbers[0] // frames):
            self._finish_subject()
        if not part:
            self._hold(unit.hits)
            return
        hits, cut, earlier = unit.hits, part.offset, self._its_pieces
        tails, next_cut = hits[:0].copy(), cut + int(part.spans[0, 1] - part.spans[0, 0]) - 1 - OVERLAP
        if self._long_subject and self._long_subject[0] == part.numbers[0]:
            reaches = earlier[-1]["s_end"] > cut
            tails, earlier[-1] = by_score(earlier[-1][reaches]), only(earlier[-1], ~reaches)
        self._long_subject = int(part.numbers[0]), int(part.lengths[0])
        unfused, going_on = _fuse_heads(tails, hits, hits["s_start"] < cut + OVERLAP, self._plan), []
        spans = (slice(start, start + _HITS_AT_ONCE) for start in range(0, len(hits), _HITS_AT_ONCE))
        for block in itertools.chain([tails], (only(hits[span], unfused[span]) for span in spans)):
            reaches = block["s_end"] > next_cut
            earlier.append(only(block, ~reaches))
            going_on.append(block[reaches])
            self._pass_on_pieces(len(earlier))
        earlier.append(np.concatenate(going_on))

    def save(self) -> State:
        state = {"hits": self._prune(), **(self._sieve.save() if self._sieve else {})}
        if self._long_subject:
            *earlier, last = self._its_pieces
            state |= {"subject": np.array(self._long_subject), "earlier": np.concatenate([last[:0], *earlier])}
            state["last"] = last
        return state

    def restore(self, state: State) -> None:
        self._parts = [state["hits"]]
        if self._sieve:
            self._sieve.restore(state)
        if "subject" in state:
            self._long_subject, self._its_pieces = tuple(state["subject"].tolist()), [state["earlier"], state["last"]]

    def finish(self, earlier: Array) -> Array:
        """The hits of each query's best subjects, given those of a long query's earlier pieces."""
        self._finish_subject()
        hits, piece = self._prune(), self._piece
        if self._sieve:  # culling alone sets no limit on subjects
            hits = by_score(hits) if self._plan.settings.culling_limit else shortlisted(self._plan, by_score(hits))
        for field in ("q_start", "q_end", "q_seed") if any(piece.offsets) else ():
            hits[field] += np.take(piece.offsets, hits["context"])
        if not len(earlier):
            return hits
        # BLAST+ fuses on the plus strand alone. On the other, the traceback finds the same alignment twice.
        cuts = np.array(piece.offsets)
        reaches = (earlier["q_end"] > cuts[earlier["context"]]) & (self._plan.strands_of(earlier["context"]) > 0)
        tails = earlier[reaches]
        unfused = _fuse_heads(tails, hits, hits["q_start"] < cuts[hits["context"]] + piece.overlap, self._plan)
        return shortlisted(self._plan, by_score(np.concatenate([earlier[~reaches], tails, only(hits, unfused)])))

    def _pass_on_pieces(self, count: int) -> None:
        """A pile loses nothing, so a subject's hits need not wait for its end, unless they are weighed together."""
        if self.pile and not (self._plan.evaluator.links or self._plan.settings.subject_besthit):
            for _ in range(count):
                self._hold(self._significant(self._its_pieces.pop(0)))

    def _finish_subject(self) -> None:
        if self._long_subject:
            lots = [self._significant(by_score(hits)) for hits in self._its_lots()]
            self._hold(lots[0] if len(lots) == 1 else by_score(np.concatenate(lots)))
        self._long_subject = None

    def _its_lots(self) -> Iterator[Array]:
        """Linking takes several times the memory of its hits, so many are linked for one pair of strands at a time."""
        pieces, self._its_pieces, kin = self._its_pieces, [], self._plan.program.kin
        if self._plan.evaluator.links and sum(map(len, pieces)) > _HITS_AT_ONCE:
            kinds = [
                (hits["context"] // kin.contexts % 2 + hits["subject"] // kin.subjects % 2 * 2).astype(np.int8)
                for hits in pieces
            ]
            for kind in range(1, 4):
                yield np.concatenate([hits[its == kind] for hits, its in zip(pieces, kinds, strict=True)])
            pieces = [hits[its == 0] for hits, its in zip(pieces, kinds, strict=True)]
        pieces = [joined_records(pieces)]
        yield pieces.pop()

    def _significant(self, hits: Array) -> Array:
        assert self._long_subject
        return significant(self._plan, self._piece.contexts, hits, np.full(len(hits), self._long_subject[1]))

    def _hold(self, hits: Array) -> None:
        if self.pile:
            self.pile.add(hits)
            hits = leaders(hits)
        self._parts.append(hits)
        self._held += len(hits)
        if self._held > max(self._least_held, len(self._parts[0])):
            self._prune()

    def _prune(self) -> Array:
        settled, hits, self._parts = len(self._parts[0]), joined_records(self._parts), []
        if self._sieve:
            hits[settled:] = in_database_order(self._plan, hits[settled:])
            hits = hits.compress(self._sieve.keeps(hits, settled))
        else:
            hits = shortlisted(self._plan, sort_hits(hits))
        self._parts, self._held = [hits], 0
        return hits


def _fuse_heads(tails: Array, later: Array, are_heads: Array, plan: Plan) -> Array:
    """Extend the tails by the later piece's hits that continue them across the cut, and return which are left."""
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
