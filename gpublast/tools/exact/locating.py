"""`locate`: where each pattern occurs."""

import functools
import itertools
import logging
import numbers
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from gpublast.db.database import Database
from gpublast.errors import SettingError
from gpublast.options.settings import DEFAULT_LIMIT, Settings
from gpublast.seqio.patterns import Patterns, PatternSource
from gpublast.seqio.sources import Source
from gpublast.tools.exact.finder import Finder, other_strand
from gpublast.tools.exact.places import Occurrences, Places

_Result = TypeVar("_Result")
_UNIT_PLACES = 1 << 16
_NAMED_WARNINGS = 3
_log = logging.getLogger("gpublast")


def locate(
    patterns: PatternSource,
    database: Source | Database,
    *,
    both_strands: bool = False,
    limit: int = DEFAULT_LIMIT,
    threads: int | None = None,
) -> Iterator[Occurrences]:
    """Each pattern, in order, with up to `limit` of the places where it occurs.

    With `both_strands`, the reverse complement's places are added, so a palindrome has each of its own on both.
    """
    return itertools.chain.from_iterable(located(patterns, database, both_strands, limit, threads, Places.occurrences))


def located(
    patterns: PatternSource,
    database: Source | Database,
    both_strands: bool,
    limit: int,
    threads: int | None,
    finish: Callable[[Places], _Result],
) -> Iterator[_Result]:
    """What `finish` makes of each batch's places."""
    if not isinstance(limit, numbers.Integral) or limit < 1:
        raise SettingError(f"`limit` must be a whole number from 1 up, not {limit!r}")
    finder = Finder(patterns, database, both_strands, Settings(threads=threads))
    return _results(finder, min(int(limit), 2 * finder.store.manifest.letters), finish)


def _results(finder: Finder, limit: int, finish: Callable[[Places], _Result]) -> Iterator[_Result]:
    """Patterns are counted first, so that a unit can be cut to a bounded number of places."""
    capped = 0

    def unit(patterns: Patterns) -> tuple[Places, _Result]:
        places = _find(finder, patterns, limit)
        return places, finish(places)

    with finder.scheduler:
        sized = finder.map(functools.partial(_sized, finder, limit), finder.batches)
        for places, result in finder.map(unit, itertools.chain.from_iterable(sized)):
            over = np.flatnonzero(places.counts > limit)
            for number in over[: max(_NAMED_WARNINGS - capped, 0)].tolist():
                name = places.name(number)
                total = int(places.counts[number])
                _log.warning("%s occurs %s times, past the limit of %s", name, f"{total:,}", f"{limit:,}")
            capped += len(over)
            yield result
    if capped:
        _log.warning("places were left out for %s pattern%s; raise the limit", f"{capped:,}", "s" * (capped > 1))


def _sized(finder: Finder, limit: int, patterns: Patterns) -> Iterator[Patterns]:
    return patterns.split(np.minimum(finder.count(patterns), limit).cumsum() // _UNIT_PLACES)


def _find(finder: Finder, patterns: Patterns, limit: int) -> Places:
    counts, owners, positions = finder.index.locate(patterns.codes, limit)
    keys = 2 * positions.astype(np.int64)  # the lowest bit is the strand
    if finder.both_strands:
        other_counts, other_owners, positions = finder.index.locate(other_strand(patterns.codes), limit)
        counts = counts + other_counts[::-1]
        owners = np.append(owners, len(patterns) - 1 - other_owners)
        keys = np.append(keys, 2 * positions.astype(np.int64) + 1)
    order = np.lexsort((keys, owners))
    owners = owners[order]
    keys = keys[order]
    is_kept = np.arange(len(owners)) - owners.searchsorted(owners) < limit
    return Places(finder.store, patterns, counts, owners[is_kept], keys[is_kept] >> 1, keys[is_kept] & 1)
