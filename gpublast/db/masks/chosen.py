"""The masks that a search applies to its subjects: one algorithm's of a database, or the lower case of a file."""

import functools
import logging
import re
from dataclasses import dataclass

import numpy as np
import xxhash

from gpublast.arrays import spread
from gpublast.db.masks.algorithms import Algorithm
from gpublast.db.masks.stored import StoredMasks
from gpublast.db.store import Store
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, SettingError
from gpublast.kernels.layout import Array
from gpublast.options.groups import SubjectOptions

_REMEMBERED = 4  # long sequences, whose many chunks are searched one after another
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class SubjectMasking:
    """It says which masks to apply, and can be sent to a worker. It has either an algorithm or lower case."""

    is_hard: bool = False
    algorithm: Algorithm | None = None
    lower_case: Array | None = None  # rows of a sequence's number, and a run's start and stop, in ascending order

    @property
    def digest(self) -> str:
        """A database's fingerprint does not cover this."""
        return repr(self.algorithm) if self.lower_case is None else xxhash.xxh3_128_hexdigest(self.lower_case.tobytes())

    def masks_in(self, store: Store) -> "SubjectMasks":
        return SubjectMasks(self, store)


class SubjectMasks:
    def __init__(self, masking: SubjectMasking, store: Store) -> None:
        self.is_hard = masking.is_hard
        self._masking = masking
        self._store = store
        self.unmasked_of_one = functools.lru_cache(_REMEMBERED)(self._unmasked_of_one)
        self._stored = StoredMasks(store)
        self._lower_case_owners = None if masking.lower_case is None else masking.lower_case[:, 0].copy()

    def masked(self, numbers: Array) -> tuple[Array, Array]:
        """For each mask of these sequences, return its sequence's place in `numbers`, and a row of start and stop.

        The numbers ascend, and so do each sequence's starts.
        """
        algorithm, lower_case = self._masking.algorithm, self._masking.lower_case
        if algorithm:
            owners, ranges = self._stored.ranges(algorithm.id, numbers)
            starts = owners << 32 | ranges[:, 0]
            return owners, ranges if (np.diff(starts) >= 0).all() else ranges[starts.argsort(kind="stable")]
        assert lower_case is not None
        assert self._lower_case_owners is not None
        firsts, stops = (self._lower_case_owners.searchsorted(numbers, side) for side in ("left", "right"))
        return np.arange(len(numbers)).repeat(stops - firsts), lower_case[spread(firsts, stops), 1:]

    def unmasked(self, numbers: Array, lengths: Array) -> tuple[Array, Array]:
        """Do the same for what lies before, between and after the masks.

        BLAST+ leaves the last letter of a run of lower case unmasked, though no word crosses the edge before it.
        """
        owners, masks = self.masked(numbers)
        if (masks[:, 1] > lengths[owners]).any():
            raise DatabaseError(f"{self._store.manifest.title}: a mask lies past its sequence's end, so it is damaged")
        all_owners = np.arange(len(numbers)).repeat(np.bincount(owners, minlength=len(numbers)) + 1)
        ranges = np.column_stack([np.zeros_like(all_owners), lengths[all_owners]])
        before = np.arange(len(owners)) + owners
        ranges[before, 1] = masks[:, 0]
        ranges[before + 1, 0] = masks[:, 1] - (self._masking.lower_case is not None)
        is_kept = ranges[:, 0] < ranges[:, 1]
        return all_owners[is_kept], ranges[is_kept]

    def _unmasked_of_one(self, number: int, length: int) -> Array:
        """Its columns are contiguous, so that they are searched in place."""
        return np.asfortranarray(self.unmasked(np.array([number]), np.array([length]))[1])


def database_masking(store: Store, name: str, options: SubjectOptions, as_blast: bool) -> SubjectMasking | None:
    """Look up the algorithm of `db_soft_mask` or `db_hard_mask`.

    BLAST+ knows no algorithm by its program's name, such as dust, and searches with no masks if a name is unknown.
    """
    setting = "db_soft_mask" if options.db_hard_mask is None else "db_hard_mask"
    wanted = getattr(options, setting)
    stored = StoredMasks(store)
    algorithm = stored.find(wanted)
    if algorithm is None and as_blast and not re.fullmatch(r"\+?[0-9]+", wanted):
        _log.warning("Subject mask not found in %s, proceeding without subject masking.", name, extra=BLAST_WARNS_TOO)
        return None
    named = [each for each in stored.algorithms.values() if each.name == wanted]
    if algorithm is None and len(named) != 1:
        known = ", ".join(f"{each.id} ({each.name})" for each in stored.algorithms.values())
        advice = f"choose one of {known}" if known else "it has no masks; add some with makeblastdb -mask_data"
        raise SettingError(f"`{setting}` {wanted} names no one set of masks in {name}: {advice}")
    return SubjectMasking(options.db_hard_mask is not None, algorithm or named[0])
