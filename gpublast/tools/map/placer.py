"""From reads to their placements: seed in each part of the index, verify against the text, and apply the limit."""

from collections.abc import Iterator

import numpy as np

from gpublast.arrays import spread
from gpublast.db.index.fm.search import FmIndex
from gpublast.db.store import Store
from gpublast.errors import InputError
from gpublast.kernels.cpu.map.map_layout import POSITION_BITS, READ_SHIFT, UNPLACED, Reads, Reference
from gpublast.kernels.cpu.map.map_lines import Placements
from gpublast.kernels.cpu.map.map_seeds import MapRules, make_scratch, seeder
from gpublast.kernels.cpu.map.map_verify import verify
from gpublast.kernels.layout import Array
from gpublast.tools.map.reads import name_at, part_of

_CANDIDATES = 1 << 18  # in one part of the index; reads that do not fit wait for the next round
_MOST_CANDIDATES = 1 << 24  # for one read, which then has a round to itself


def load_reference(store: Store) -> Reference:
    total = store.first_positions[-1]
    chunks = range(store.chunks)
    starts = np.concatenate([*(store.offsets(chunk)[:-1] for chunk in chunks), [total]])
    barriers = np.concatenate([starts[1:, None] + [-1, 0], store.ambiguous_runs()])
    barriers.sort(axis=0)
    words = store.read_packed(np.array([[0, total]])).words
    return Reference(words, starts, np.append(0, barriers[:, 1]), barriers[:, 0].copy())


class Placer:
    """With a `limit`, it finds each read's best placements, and with none, all. Threads may share it."""

    def __init__(self, store: Store, index: FmIndex, source: str, errors: int, has_gaps: bool, limit: int | None):
        self.reference = load_reference(store)
        self.source = source
        self.limit = limit
        self._parts = index.parts
        self._has_gaps = has_gaps
        self._levels = range(0 if limit else errors, errors + 1)
        self._unique = (store.first_positions[-1] // len(self._parts)).bit_length() // 2

    def rounds(self, reads: Reads) -> Iterator[tuple[Reads, Placements]]:
        """The reads in order, as many at a time as memory allows."""
        count = len(reads.starts) - 1
        start = 0
        size = count
        while start < count:
            placed = self._place(part_of(reads, start, start + size))
            done = len(placed.totals)
            yield part_of(reads, start, start + done), placed
            start = start + done
            size = 2 * done

    def _place(self, reads: Reads) -> Placements:
        """The placements of one or more reads from the first on. Each level takes the reads that have none yet."""
        is_open = np.diff(reads.starts) > 0
        found = []
        for most in self._levels:
            candidates, stop = self._candidates(reads, np.flatnonzero(is_open), most)
            found.append(verify(self.reference, reads, candidates, most, self._has_gaps))
            is_open[found[-1] >> READ_SHIFT] = False
            is_open = is_open[:stop]
        totals = sum(np.bincount(level >> READ_SHIFT, minlength=len(is_open))[: len(is_open)] for level in found)
        assert isinstance(totals, np.ndarray)
        placements = np.concatenate([*found, np.flatnonzero(totals == 0) << READ_SHIFT | UNPLACED])
        placements.sort()
        firsts = np.append(0, np.maximum(totals, 1).cumsum())
        if not self.limit or int(totals.max()) <= self.limit:
            return Placements(placements[: firsts[-1]], firsts, totals)
        counts = totals.clip(1, self.limit)
        kept = np.append(0, counts.cumsum())
        return Placements(placements[spread(firsts[:-1], firsts[:-1] + counts)], kept, totals)

    def _candidates(self, reads: Reads, wanted: Array, most: int) -> tuple[Array, int]:
        """Sorted candidates, and the first read that had no room."""
        stop = len(reads.starts) - 1
        found = []
        rules = MapRules(most, self._has_gaps, self._unique)
        scratch = make_scratch(int(np.diff(reads.starts).max()))
        for part in self._parts:
            for capacity, these in zip((_CANDIDATES, _MOST_CANDIDATES), (wanted, wanted[:1]), strict=True):
                room = np.empty((2, capacity), np.int64)
                done, count = seeder(part.layout)(part.arrays, reads, these, rules, scratch, room)
                if done or not len(wanted):
                    break
            found.append(part.positions(room[0, :count]) + room[1, :count])
            if done < len(wanted):
                stop = int(wanted[done])
                wanted = wanted[: max(done, 1)]
            if len(wanted) and (not done or (len(wanted) == 1 and sum(map(len, found)) > _MOST_CANDIDATES)):
                raise InputError(
                    f"{self.source}: {name_at(reads, wanted[0])[:60]} may lie in over {_MOST_CANDIDATES:,} places; "
                    "it is too short, too ambiguous or too repetitive for so many errors"
                )
        candidates = np.concatenate(found)
        candidates.sort()
        return candidates[: candidates.searchsorted(2 * stop << POSITION_BITS)], stop
