"""Count what two files share, a pair of query and subject at a time."""

import collections
import itertools
import math
import operator
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from gpublast.comparing.rows import Place, Scores
from gpublast.comparing.sorting import PLACE, SCORES, SIDE

EVALUES = (1e-50, 1e-20, 1e-10, 1e-5, 1e-3, 1.0, 10.0)
IDENTITIES = (99.0, 95.0, 90.0, 70.0, 50.0, 30.0)
MEASURES = ("coordinates", *Scores._fields, "best_overlap", "best_score")
_PRINTED_AS_ZERO = 1e-180  # BLAST+'s tables have 0.0 for a smaller E-value
_MOST_AT_ONE_PLACE = 10_000  # rows of A that wait for their like in B


class Best(NamedTuple):
    """A pair's best alignment in a file is the least of these."""

    rank: tuple[float, ...]
    place: Place
    scores: Scores


class Tally:
    def __init__(self) -> None:
        self.alignments = [0, 0]
        self.pairs: collections.Counter[tuple[bool, bool]] = collections.Counter()  # by being in A, and in B
        self.agreed: collections.Counter[str] = collections.Counter()
        self.tested: collections.Counter[str] = collections.Counter()
        self.bands: collections.Counter[tuple[str, float, bool]] = collections.Counter()  # A's pairs, by being in B
        self.placed = [0, 0]  # alignments with coordinates

    def add(self, rows: Iterable[tuple[Any, ...]]) -> list[Best | None]:
        """Take a pair's sorted rows, and return its best alignment in each file."""
        bests: list[Best | None] = [None, None]
        for ends, here in itertools.groupby(rows, operator.itemgetter(PLACE)):
            place, waiting = Place._make(ends), collections.deque[Scores](maxlen=_MOST_AT_ONE_PLACE)
            for row in here:
                side, scores = row[SIDE], Scores._make(row[SCORES])
                self.alignments[side] += 1
                this = Best(_rank(place, scores), place, scores)
                bests[side] = min(bests[side] or this, this)
                if place.subject_end:
                    self.placed[side] += 1
                    if not side:
                        waiting.append(scores)
                    elif waiting:
                        self._add_matched(waiting.popleft(), scores)
        self._add_bests(*bests)
        return bests

    def _count(self, measure: str, agrees: bool) -> None:
        self.tested[measure] += 1
        self.agreed[measure] += agrees

    def _add_matched(self, a: Scores, b: Scores) -> None:
        self.agreed["coordinates"] += 1
        for measure, first, second in zip(Scores._fields, a, b, strict=True):
            if first and second:
                self._count(measure, first == second or _is_same(first, second))

    def _add_bests(self, a: Best | None, b: Best | None) -> None:
        self.pairs[bool(a), bool(b)] += 1
        if a and a.scores.evalue:
            evalue = float(a.scores.evalue)
            self.bands["evalue", next((limit for limit in EVALUES if evalue <= limit), math.inf), bool(b)] += 1
        if a and a.scores.identity:
            identity = float(a.scores.identity)
            self.bands["identity", next((limit for limit in IDENTITIES if identity >= limit), 0), bool(b)] += 1
        if a and b:
            if a.place.subject_end and b.place.subject_end:
                self._count("best_overlap", a.place == b.place or _overlap(a.place, b.place))
            for first, second in ((a.scores.bit_score, b.scores.bit_score), (a.scores.score, b.scores.score)):
                if first and second:
                    self._count("best_score", first == second or _is_same(first, second))
                    break


def _rank(place: Place, scores: Scores) -> tuple[float, ...]:
    """By score where there is one, and otherwise by identical letters."""
    identities = float(scores.identity or 100) * (place.query_end - place.query_start + 1)
    return -float(scores.bit_score or scores.score or 0), float(scores.evalue or 0), -identities


def _is_same(first: str, second: str) -> bool:
    """Whether the coarser number could be the finer one, rounded or cut short."""
    sizes = sorted(abs(float(text)) for text in (first, second))
    if sizes[0] < _PRINTED_AS_ZERO:
        return sizes[1] < _PRINTED_AS_ZERO
    a, b = Decimal(first), Decimal(second)
    return abs(a - b) < Decimal(1).scaleb(max(int(number.as_tuple().exponent) for number in (a, b)))


def _overlap(a: Place, b: Place) -> bool:
    """On one strand, with at least half of the longer range shared, in the query and in the subject."""
    return a.is_minus == b.is_minus and all(
        2 * (min(a[end], b[end]) - max(a[start], b[start]) + 1) >= max(a[end] - a[start], b[end] - b[start]) + 1
        for start, end in ((0, 1), (2, 3))
    )
