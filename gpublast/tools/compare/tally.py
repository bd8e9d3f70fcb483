"""Count what two files share, a pair of query and subject at a time."""

import bisect
import collections
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from gpublast.tools.compare.rows import BIT_SCORE, EVALUE, IDENTITY, SCORE
from gpublast.tools.compare.sorting import Sorted

EVALUES = (1e-50, 1e-20, 1e-10, 1e-5, 1e-3, 1.0, 10.0)
IDENTITIES = (30.0, 50.0, 70.0, 90.0, 95.0, 99.0)
_PRINTED_AS_ZERO = 1e-180  # BLAST+'s tables have 0.0 for a smaller E-value
_MOST_AT_ONE_PLACE = 10_000  # rows of A that wait for their like in B

Alignment: TypeAlias = tuple[str, list[str]]  # its place and its scores
Verdict: TypeAlias = bool | None  # None if a file does not give what it takes


class Outcome(NamedTuple):
    """Of a pair. A band is a place among the limits, for the best alignment in A."""

    in_a: bool
    in_b: bool
    evalue_band: int | None = None
    identity_band: int | None = None
    best_overlap: Verdict = None
    best_score: Verdict = None


class Tally:
    def __init__(self) -> None:
        self.alignments = [0, 0]  # the number in each file
        self.placed = [0, 0]  # how many of those have coordinates
        self.pairs = collections.Counter[Outcome]()
        self.matches = collections.Counter[tuple[Verdict, ...]]()  # alignments at one place, by the scores that agree
        self._waiting = collections.deque[list[str]](maxlen=_MOST_AT_ONE_PLACE)

    def add(self, rows: Iterable[Sorted]) -> list[Alignment | None]:
        """Take a pair's sorted rows, and return its best alignment in each file."""
        bests: list[Alignment | None] = [None, None]
        last = None
        for _, _, place, side, text in rows:
            this = place, text.split("\t")
            bests[side] = min(best, this, key=rank) if (best := bests[side]) else this
            self.alignments[side] += 1
            if place != last:
                last = place
                self._waiting.clear()
            if place:
                self.placed[side] += 1
                if not side:
                    self._waiting.append(this[1])
                elif self._waiting:
                    self.matches[tuple(map(_is_same, self._waiting.popleft(), this[1]))] += 1
        self.pairs[_outcome(*bests)] += 1
        return bests


def rank(alignment: Alignment) -> tuple[float, ...]:
    """The best is least: by score where there is one, and otherwise by identical letters."""
    place, (evalue, bit_score, score, identity) = alignment
    start, end = map(int, place.split()[:2]) if place else (0, 0)
    return -float(bit_score or score or 0), float(evalue or 0), -float(identity or 100) * (end - start + 1)


def _outcome(a: Alignment | None, b: Alignment | None) -> Outcome:
    if not a:
        return Outcome(False, True)
    place, scores = a
    evalue_band = bisect.bisect_left(EVALUES, float(scores[EVALUE])) if scores[EVALUE] else None
    identity_band = bisect.bisect_right(IDENTITIES, float(scores[IDENTITY])) if scores[IDENTITY] else None
    if not b:
        return Outcome(True, False, evalue_band, identity_band)
    overlap = place == b[0] or _overlap(place, b[0]) if place and b[0] else None
    kind = BIT_SCORE if scores[BIT_SCORE] and b[1][BIT_SCORE] else SCORE
    return Outcome(True, True, evalue_band, identity_band, overlap, _is_same(scores[kind], b[1][kind]))


def _is_same(first: str, second: str) -> Verdict:
    """Whether the coarser number could be the finer one, rounded or cut short."""
    if not (first and second):
        return None
    if first == second:
        return True
    sizes = sorted(abs(float(text)) for text in (first, second))
    if sizes[0] < _PRINTED_AS_ZERO:
        return sizes[1] < _PRINTED_AS_ZERO
    a = Decimal(first)
    b = Decimal(second)
    return abs(a - b) < Decimal(1).scaleb(max(int(number.as_tuple().exponent) for number in (a, b)))


def _overlap(first: str, second: str) -> bool:
    """On one strand, with at least half of the longer range shared, in the query and in the subject."""
    a, b = ([*map(int, place.split()[:4])] for place in (first, second))
    return first[-1] == second[-1] and all(
        2 * (min(a[end], b[end]) - max(a[start], b[start]) + 1) >= max(a[end] - a[start], b[end] - b[start]) + 1
        for start, end in ((0, 1), (2, 3))
    )
