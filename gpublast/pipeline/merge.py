"""Merge preliminary hits over the whole database, and over the pieces of a long query, into one shortlist."""

import itertools
from typing import Any

import numpy as np

from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.hits import best_subjects, by_score
from gpublast.pipeline.prepare import Batch
from gpublast.pipeline.programs import Plan

_LEAST_HELD = 1 << 17
_NEAR_DIAGONALS = 10


class Shortlist:
    """Takes the hits of slices in database order, and holds at most about twice what it will keep."""

    def __init__(self, batch: Batch, plan: Plan) -> None:
        self._batch, self._plan, self._size = batch, plan, plan.extender.shortlist(plan.targets)
        self._parts, self._held = [np.empty(0, HIT)], 0

    def add(self, hits: Array) -> None:
        self._parts.append(hits)
        self._held += len(hits)
        if self._held > max(_LEAST_HELD, len(self._parts[0])):
            self._prune()

    def finish(self) -> Array:
        """The hits of each query's best subjects. Their contexts are now the queries."""
        hits = self._prune()
        if self._batch.pieces is self._batch.queries:
            return hits
        bounds = hits["context"].searchsorted(np.arange(len(self._batch.piece_origins) + 1))
        queries: list[Array] = []
        for (query, start), span in zip(self._batch.piece_origins.tolist(), itertools.pairwise(bounds), strict=True):
            piece = hits[slice(*span)]
            piece["context"] = query
            for field in ("q_start", "q_end", "q_seed"):
                piece[field] += start
            if start:
                piece = best_subjects(_join(queries.pop(), piece, start, self._plan), self._size)
            queries.append(piece)
        return np.concatenate(queries)

    def _prune(self) -> Array:
        hits = np.concatenate(self._parts)
        hits = best_subjects(hits.take(hits["context"].argsort(kind="stable")), self._size)
        self._parts, self._held = [hits], 0
        return hits


def _join(earlier: Array, later: Array, cut: int, plan: Plan) -> Array:
    """Fuse the hits of two pieces that are parts of one alignment across the cut."""
    unfused = np.ones(len(later), bool)
    heads = np.flatnonzero(later["q_start"] < cut + plan.program.overlap)
    for tail in (earlier[number] for number in np.flatnonzero(earlier["q_end"] > cut)):
        for number in heads[later["subject"][heads] == tail["subject"]]:
            if unfused[number] and _continues(tail, later[number]):
                _fuse(tail, later[number])
                unfused[number] = False
    return by_score(np.concatenate([earlier, later[unfused]]))


def _continues(tail: Any, head: Any) -> bool:
    shift = abs((tail["q_end"] - tail["s_end"]) - (head["q_start"] - head["s_start"]))
    return bool(shift < _NEAR_DIAGONALS) and any(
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
