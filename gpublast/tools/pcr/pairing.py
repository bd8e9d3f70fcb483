"""From the sites of primers to their products.

Primer 2p is pair p's forward one, and 2p + 1 its reverse one. Pattern 2n is primer n itself, which can start a product
on the plus strand, and 2n + 1 is its reverse complement, which can end one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending
from gpublast.errors import InputError
from gpublast.kernels.cpu.map.primer_scan import PATTERN_BITS, find_sites, plan_scan
from gpublast.kernels.layout import COMPLEMENTS, Array, Sequences
from gpublast.seqio.alphabets import DNA
from gpublast.tools.pcr.primers import PrimerPair
from gpublast.tools.pcr.templates import Templates

_SITES = 1 << 17  # in a round, unless it cannot be cut any shorter
_MOST_SITES = 1 << 20
_PRODUCTS = 10_000  # in a batch. With a power of two, its columns would compete for the same lines of the cache
_END_BITS = 32


class PcrRules(NamedTuple):
    mismatches: int
    exact_end: int
    min_length: int
    max_length: int
    circular: bool
    both_primers: bool


class Amplicons(NamedTuple):
    """Products, as ranges of the templates' letters, with the primers at their two ends."""

    starts: Array
    ends: Array
    lefts: Array
    rights: Array


class Round(NamedTuple):
    """The products that start in one range of letters. A row is a site, and a primer that faces it at some others."""

    sites: Array  # how many each primer has in the range
    starts: Array
    lefts: Array
    firsts: Array  # each row's range of `facing`
    stops: Array
    facing: Array  # sorted: a primer, and then the end of its site in _END_BITS

    def size(self) -> int:
        return sum(array.nbytes for array in self)

    def amplicons(self) -> Iterator[Amplicons]:
        totals = np.append(0, np.cumsum(self.stops - self.firsts))
        for first in range(0, totals[-1], _PRODUCTS):
            numbers = np.arange(first, min(first + _PRODUCTS, totals[-1]))
            rows = totals.searchsorted(numbers, "right") - 1
            rights, ends = np.divmod(self.facing[self.firsts[rows] + numbers - totals[rows]], 1 << _END_BITS)
            yield Amplicons(self.starts[rows], ends, self.lefts[rows], rights)


class Amplifier:
    """Threads may share it."""

    def __init__(self, pairs: list[PrimerPair], source: str, rules: PcrRules) -> None:
        self.pairs = pairs
        self.source = source
        self.rules = rules
        letters = [primer.letters for pair in pairs for primer in (pair.forward, pair.reverse)]
        starts = np.cumsum([0, *(len(each) + 1 for each in letters)])
        self.primers = Sequences(DNA.encode("\0".join([*letters, ""]).encode()), starts)
        self.sizes = np.diff(starts) - 1
        self.reach = max(rules.max_length, int(self.sizes.max()))
        patterns: list[Array] = []
        exact: list[range] = []
        for codes in (DNA.encode(each.encode()) for each in letters):
            fixed = min(rules.exact_end, len(codes))
            patterns += codes, COMPLEMENTS[codes[::-1]]
            exact += range(len(codes) - fixed, len(codes)), range(fixed)
        self._steps = plan_scan(patterns, exact, rules.mismatches)
        # Whether each primer may start a product that the forward primer ends, and one that the reverse primer ends.
        alone = not rules.both_primers
        distinct = [[alone, True], [True, alone]]
        twins = [[False, True], [False, False]]  # which would give each product four times
        self._may_face = np.concatenate([twins if f.letters == r.letters else distinct for _, f, r in pairs])

    def rounds(self, templates: Templates, start: int = 0, stop: int | None = None) -> Iterator[Round]:
        """Yield the products that start in this range, in order. A range that has too many sites is halved."""
        stop = len(templates.letters) if stop is None else stop
        reach = min(self.reach, int((templates.ends - templates.starts).max()) + 1)
        can_halve = stop - start > reach
        letters = templates.letters[start : stop + reach]
        sites = find_sites(letters, self._steps, _SITES if can_halve else _MOST_SITES)
        if sites is not None:
            positions, patterns = np.divmod(sites, 1 << PATTERN_BITS)
            yield self._paired(templates, start + positions, patterns, stop)
        elif can_halve:
            yield from self.rounds(templates, start, (start + stop) // 2)
            yield from self.rounds(templates, (start + stop) // 2, stop)
        else:
            raise InputError(
                f"{self.source}: the primers have over {_MOST_SITES:,} sites within {len(letters):,} bases; "
                "give fewer pairs, fewer mismatches or a shorter longest product"
            )

    def _paired(self, templates: Templates, positions: Array, patterns: Array, stop: int) -> Round:
        primers = patterns >> 1
        ends = positions + self.sizes[primers]
        owners = templates.at(positions)
        fits = (ends <= templates.ends[owners]) & (self.sizes[primers] <= templates.lengths[owners])
        is_own = fits & (positions < templates.own_ends[owners]) & (positions < stop)
        is_right = patterns & 1 == 1
        facing = ascending((primers << _END_BITS | ends)[fits & is_right])
        rows, sides = np.nonzero(self._may_face[primers] & (is_own & ~is_right)[:, None])
        starts = positions[rows]
        lefts = primers[rows]
        rights = lefts & ~1 | sides
        lowest, highest = self._ends(templates, owners[rows], starts, np.maximum(self.sizes[lefts], self.sizes[rights]))
        firsts = facing.searchsorted(rights << _END_BITS | lowest)
        stops = facing.searchsorted(rights << _END_BITS | highest, "right")
        kept = firsts < stops
        sites = np.bincount(primers[is_own], minlength=len(self.sizes))
        return Round(sites, starts[kept], lefts[kept], firsts[kept], stops[kept], facing)

    def _ends(self, templates: Templates, owners: Array, starts: Array, shortest: Array) -> tuple[Array, Array]:
        """The first and last end of a product. It holds both sites, and on a circle it meets each site only once."""
        longest = np.minimum(shortest + templates.lengths[owners] - 1, self.rules.max_length)
        return starts + np.maximum(shortest, self.rules.min_length), np.minimum(
            starts + longest, templates.ends[owners]
        )
