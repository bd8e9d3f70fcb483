"""The masks that go into a new database: those of makeblastdb's `-mask_data`, and those of the databases it copies."""

import logging
import os
import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpublast.db.masks.algorithms import OTHER, Algorithm, free_id
from gpublast.db.masks.column import blob_of
from gpublast.db.masks.mask_files import joined_ranges, key_of, read_mask_file
from gpublast.db.masks.stored import StoredMasks
from gpublast.db.store import Store
from gpublast.errors import BLAST_WARNS_TOO, InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import SeqId, ordinal_id

_log = logging.getLogger("gpublast")


class MaskData:
    """The first three arguments are the texts of makeblastdb's flags, which are lists with commas between."""

    def __init__(
        self, mask_data: str | None, mask_id: str | None, mask_desc: str | None, sources: Sequence[Store] = ()
    ) -> None:
        self.files: list[Path] = []
        self.algorithms: list[Algorithm] = []
        self._of_files: list[tuple[int, Path, dict[str, array[int]]]] = []
        self._of_sources: dict[Store, tuple[StoredMasks, dict[int, int]]] = {}
        self._has_matched = False
        for path, name, description in _listed(mask_data, mask_id, mask_desc):
            if os.path.exists(path):
                self._read(path, name, description)
            else:
                _log.warning("Ignoring mask file '%s' as it does not exist.", path, extra=BLAST_WARNS_TOO)
        for store in sources:
            stored = StoredMasks(store)
            self._of_sources[store] = stored, {each.id: self._carry_over(each) for each in stored.algorithms.values()}

    def __bool__(self) -> bool:
        return bool(self.algorithms)

    def blobs(
        self,
        ids: Sequence[Sequence[SeqId]],
        lengths: Array,
        source: Store | None = None,
        numbers: Array | None = None,
    ) -> list[bytes]:
        """Return what a volume's column holds for each of some records. Copied ones have `numbers` in their source."""
        masks: list[list[tuple[int, array[int]]]] = [[] for _ in ids]
        if source is not None and numbers is not None:
            stored, new_ids = self._of_sources[source]
            for old_id, new_id in new_ids.items():
                owners, ranges = stored.ranges(old_id, numbers)
                for owner, first, count in zip(*np.unique(owners, return_index=True, return_counts=True), strict=True):
                    masks[owner].append((new_id, array("I", ranges[first : first + count].ravel().tolist())))
            ids = [each or [ordinal_id(oid)] for each, oid in zip(ids, source.oids(numbers).tolist(), strict=True)]
        for found, seqids, length in zip(masks, ids, lengths.tolist(), strict=True) if self._of_files else ():
            found += self._from_files(seqids, length)
        return [blob_of(each) if each else b"" for each in masks]

    def warn_if_unmatched(self) -> None:
        if not self._has_matched and any(ranges for _, _, ranges in self._of_files):
            advice = "give -parse_seqids both to the masker and to makeblastdb, or to neither"
            _log.warning("No sequences matched any of the masks provided: %s", advice, extra=BLAST_WARNS_TOO)

    def _from_files(self, seqids: Sequence[SeqId], length: int) -> list[tuple[int, "array[int]"]]:
        keys = list(map(key_of, seqids))
        masks = []
        for number, path, by_key in self._of_files:
            if not (parts := [by_key[key] for key in keys if key in by_key]):
                continue
            ranges = parts[0] if len(parts) == 1 else joined_ranges(*parts)
            if max(ranges) > length:
                raise InputError(
                    f"{path}: a mask of {seqids[0].fasta} ends at letter {max(ranges):,}, but it has {length:,} letters"
                )
            masks.append((number, ranges))
            self._has_matched = True
        return masks

    def _read(self, path: Path, name: str | None, description: str) -> None:
        if path in self.files and name is None:
            raise SettingError(f"`mask_data` names {path} twice")
        program, options, ranges = read_mask_file(path)
        if name is not None:
            program = OTHER
        elif program == OTHER:
            name = str(path)
        self.files.append(path)
        self._of_files.append((self._add(Algorithm(0, program, options, name, description), str(path)), path, ranges))

    def _carry_over(self, algorithm: Algorithm) -> int:
        """Databases that were masked alike share an algorithm."""
        same = (each.id for each in self.algorithms[len(self.files) :] if each.key == algorithm.key)
        return next(same, None) or self._add(algorithm._replace(description=""), "the input database")

    def _add(self, algorithm: Algorithm, origin: str) -> int:
        """Return the algorithm's number. BLAST+ would write two that are alike, but could then read neither."""
        if any(each.key == algorithm.key for each in self.algorithms):
            raise InputError(f"{origin}: other masks have the same program and options; name each set with -mask_id")
        number = free_id(algorithm.program, algorithm.options, {each.id for each in self.algorithms})
        if number is None:
            raise InputError(f"{origin}: a database has no number for these masks of program {algorithm.program}")
        self.algorithms.append(algorithm._replace(id=number))
        return number


def _listed(mask_data: str | None, mask_id: str | None, mask_desc: str | None) -> list[tuple[Path, str | None, str]]:
    """Return each file with its name and description."""
    if mask_id is not None and mask_data is None:
        raise SettingError("`mask_id` needs `mask_data`")
    if mask_desc is not None and mask_id is None:
        raise SettingError("`mask_desc` needs `mask_id`")
    if mask_data is None:
        return []
    if not mask_data.strip():
        raise SettingError("`mask_data` names no file")
    files = mask_data.strip().split(",")
    names = [None] * len(files) if mask_id is None else mask_id.strip().split(",")
    descriptions = [""] * len(files) if mask_desc is None else mask_desc.strip().split(",")
    for flag, values in (("mask_id", names), ("mask_desc", descriptions)):
        if len(values) != len(files):
            raise SettingError(f"`{flag}` must have one entry for each of the {len(files)} files of `mask_data`")
    if any(name is not None and re.fullmatch(r"[-+]?[0-9]+", name) for name in names):
        raise SettingError("`mask_id` takes names, not numbers")
    return list(zip(map(Path, files), names, descriptions, strict=True))
