"""The distinct queries that a search knows: those under way, and those whose results it has kept."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpublast.arrays import batches
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.kernels.layout import Array
from gpublast.seqio.records import Records

if TYPE_CHECKING:
    from gpublast.blast.duplicates.forecast import Forecast

ReadAhead = Callable[[int], tuple[int, Iterator[Records]]]  # as `Queries.blocks`, but from a reader of its own

NOT_KEPT = -1
_LONGEST_KEY = 1 << 16
_LETTERS_AT_ONCE = 1 << 18
_QUERIES_AT_ONCE = 1 << 11
_HASHED_AT_ONCE = 1 << 20
_FOR_AN_ORIGINAL = 250  # bytes, besides its key
_FOR_A_FORECAST_QUERY = 64
_MOST_FORECAST_QUERIES = 1 << 20
_MOST_HELD = 1 << 24
_LIMIT_FOR_THE_KEYS = 20  # they may take 1/20 of the memory limit
_FORECAST_SHARE = 0.875  # of the keys' room; the rest is for duplicates that have been read


@dataclass(slots=True, eq=False, repr=False)
class Original:
    """The first of some identical queries."""

    key: bytes
    last: int  # the number of its latest duplicate that is in a batch, or its own
    kept: int = NOT_KEPT  # the number that its results have among the kept ones
    is_hopeless: bool = False  # it has no statistics, which each duplicate is warned of too


class Originals:
    """Results are kept for the duplicates that have been read, and for those that a forecast sees coming.

    The first queries' results are all kept, while that costs less than reading ahead would. Queries that can be read
    only once have no forecast. Once the keys' room is full, those that it has stay for as long as most are still to
    come again. So a file that repeats more queries than fit still has that many found.
    """

    def __init__(self, plan: Plan, budget: Budget, read_ahead: ReadAhead | None) -> None:
        self.by_key: dict[bytes, Original] = {}
        self.capacity = min(budget.for_a_store // 4, _MOST_HELD)  # bytes, for each array of results that is in memory
        self.upcoming: int | None = 0  # the number of the first query that is in no batch, or None if there is none
        self.keys_of = functools.partial(_keys_of, plan.query.lcase_masking)
        self._budget = budget
        self._read_ahead = read_ahead
        self._key_bytes = 0  # of those whose results are kept
        self._key_room = _key_room(budget)
        self._review = 0  # the number of the query from which a full room is next looked through
        self._are_stale = False

    def choose(self, originals: list[Original], since: int, sizes: Array, kept_bytes: int) -> Array:
        """Say whose results to keep for the queries from number `since` on. They have these sizes."""
        is_wanted = np.array([original.last >= since for original in originals])
        if self.upcoming is None:
            return is_wanted
        key_sizes = np.array([_size_of(original) for original in originals])
        totals = self._key_bytes + kept_bytes + (key_sizes + sizes).cumsum()
        if totals[-1] <= self.capacity or not self._read_ahead:
            is_wanted |= totals <= self.capacity
            return is_wanted
        recur = self._forecast.recur([original.key for original in originals], self.upcoming)
        fits = self._key_bytes + (key_sizes * (is_wanted | recur)).cumsum() <= self._key_room * _FORECAST_SHARE
        if (recur & ~fits).any() and self.upcoming >= self._review:
            keys = [key for key, original in self.by_key.items() if original.kept != NOT_KEPT]
            self._are_stale = 2 * int(self._forecast.recur(keys, self.upcoming).sum()) < len(keys)
            self._review = self.upcoming + len(keys)
        is_wanted |= recur & fits
        return is_wanted

    def settle(self, originals: list[Original]) -> None:
        """These have been searched. Forget those whose results were not kept."""
        for original in originals:
            if original.kept == NOT_KEPT:
                self.forget(original)
            else:
                self._key_bytes += _size_of(original)

    def forget(self, original: Original) -> None:
        if self.by_key.get(original.key) is original:
            del self.by_key[original.key]

    def are_too_many(self, kept_bytes: int) -> bool:
        """The keys are in memory. The results are mostly on disk, where they may take as much as the memory limit."""
        return self._are_stale or self._key_bytes > self._key_room or kept_bytes > self._budget.limit

    def forget_all(self) -> None:
        self.by_key.clear()
        self._are_stale = False
        self._key_bytes = 0

    @functools.cached_property
    def _forecast(self) -> "Forecast":
        from gpublast.blast.duplicates.forecast import Forecast

        assert self._read_ahead
        first, blocks = self._read_ahead(self.upcoming or 0)
        keys_of = self.keys_of
        most = min(self._budget.for_a_store // _FOR_A_FORECAST_QUERY, _MOST_FORECAST_QUERIES)
        parts = (part for block in blocks for part in in_parts(block))
        return Forecast(((keys_of(part), len(part.letters)) for part in parts), first, most)


def in_parts(records: Records) -> Iterator[Records]:
    """Cut a block into parts whose keys take little memory."""
    return (records.part(run.start, run.stop) for run in batches(records.starts, _LETTERS_AT_ONCE, _QUERIES_AT_ONCE))


def _keys_of(minds_case: bool, records: Records) -> list[bytes]:
    """A key is all that a query's results depend on: its letters, and the length that they were cut from."""
    in_one_case = bytes if minds_case else bytes.upper
    if np.diff(records.starts).max(initial=0) <= _LONGEST_KEY:
        keys = in_one_case(records.letters).split(b"\0")[:-1]
    else:
        letters = memoryview(records.letters)
        spans = itertools.pairwise(records.starts.tolist())
        keys = [_key(letters[start : stop - 1], in_one_case) for start, stop in spans]
    return list(map(b"%d %b".__mod__, zip(records.lengths, keys, strict=True))) if records.lengths else keys


def _key(letters: memoryview, in_one_case: Callable[[bytes], bytes]) -> bytes:
    """A chromosome's key is its SHA-256, after a byte that no sequence has."""
    if len(letters) < _LONGEST_KEY:
        return in_one_case(letters.tobytes())
    import hashlib  # here, because it is slow to import

    digest = hashlib.sha256()
    for start in range(0, len(letters), _HASHED_AT_ONCE):
        digest.update(in_one_case(letters[start : start + _HASHED_AT_ONCE].tobytes()))
    return b"\0" + digest.digest()


def _key_room(budget: Budget) -> int:
    """Under a tight limit a store's share is tiny, and to forget a key costs a whole search."""
    return max(budget.for_a_store, (budget.limit - budget.held) // _LIMIT_FOR_THE_KEYS)


def _size_of(original: Original) -> int:
    return len(original.key) + _FOR_AN_ORIGINAL
