"""Cut a database into the stretches of DNA that `pcr` scans, a unit at a time."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.arrays import gather
from gpublast.db.store import Store
from gpublast.kernels.layout import Array

UNIT = 1 << 21  # letters


class Templates(NamedTuple):
    """Records or parts of them, side by side. Each goes on for as far as a product that starts in it can reach."""

    letters: Array  # read-only
    starts: Array  # in the letters, as are the next two
    own_ends: Array  # products that start from here on belong to another template
    ends: Array
    subjects: Array  # the records' numbers
    offsets: Array  # where in its record each starts
    lengths: Array  # of the whole records

    def at(self, positions: Array) -> Array:
        """Return the template that holds each position."""
        return self.starts.searchsorted(positions, "right") - 1


def template_readers(store: Store, reach: int, is_circular: bool) -> Iterator[Callable[[], Templates]]:
    """Yield a function for each unit, in the database's order. The reach must be under a unit."""
    for subjects in store.in_batches(UNIT):
        _, lengths = next(store.lengths(subjects[:1]))
        if lengths[0] <= UNIT:
            yield functools.partial(_whole_records, store, subjects, reach * is_circular)
            continue
        for offset in range(0, lengths[0], UNIT):
            yield functools.partial(_part, store, int(subjects[0]), int(lengths[0]), offset, reach, is_circular)


def _whole_records(store: Store, subjects: Array, reach: int) -> Templates:
    """With a reach, each record is followed by its own start. No product runs into a fourth turn of a circle."""
    letters, bounds = store.in_place.read(store.in_place.spans(subjects))
    starts = bounds[:-1]
    sizes = lengths = np.diff(bounds) - 1
    if reach:
        turns = np.column_stack([lengths, np.minimum(lengths, reach), (reach - lengths).clip(0, lengths)])
        letters = gather(letters, starts.repeat(3), (starts[:, None] + turns).ravel())
        letters.flags.writeable = False
        sizes = turns.sum(axis=1)
        starts = sizes.cumsum() - sizes
    return Templates(letters, starts, starts + lengths, starts + sizes, subjects, np.zeros_like(subjects), lengths)


def _part(store: Store, subject: int, length: int, offset: int, reach: int, is_circular: bool) -> Templates:
    own = min(UNIT, length - offset)
    stop = offset + own + reach
    past_the_end = max(stop - length, 0) * is_circular
    letters = np.append(store.part(subject, slice(offset, stop)), store.part(subject, slice(past_the_end)))
    letters.flags.writeable = False
    return Templates(letters, *np.array([0, own, len(letters), subject, offset, length])[:, None])
