"""The masks that go into a new database: those of makeblastdb's `-mask_data`, and those of the databases it copies."""

import logging
import os
import re
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.db.masks.algorithms import OTHER, Algorithm, free_id
from gpublast.db.masks.column import blob_of
from gpublast.db.masks.gi_masks import GiMaskWriter
from gpublast.db.masks.mask_files import joined_ranges, key_of, read_mask_file
from gpublast.db.masks.stored import StoredMasks
from gpublast.db.store import Store
from gpublast.errors import BLAST_WARNS_TOO, InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import SeqId, ordinal_id

_log = logging.getLogger("gpublast")


class MaskFlags(NamedTuple):
    """makeblastdb's flags. The texts are lists with commas between."""

    mask_data: str | None = None
    mask_id: str | None = None
    mask_desc: str | None = None
    gi_mask: bool = False
    gi_mask_name: str | None = None


class MaskData:
    def __init__(
        self, flags: MaskFlags, old: Store | None = None, copied: Store | None = None, max_file_size: int = 1 << 32
    ) -> None:
        """`old` is the database that is appended to, whose masks by gi keep their names and places."""
        self._is_by_gi = flags.gi_mask
        self.files: list[Path] = []
        self.algorithms: list[Algorithm] = []
        self._of_files: list[tuple[int, Path, dict[str, array[int]]]] = []
        self._of_sources: dict[Store, tuple[StoredMasks, dict[int, int]]] = {}
        self._has_matched = False
        for path, name, description in _listed(flags):
            if os.path.exists(path):
                self._read(path, name, description)
            else:
                _log.warning("Ignoring mask file '%s' as it does not exist.", path, extra=BLAST_WARNS_TOO)
        stems: dict[str, str] = {}
        for store in filter(None, (old, copied)):
            stored = StoredMasks(store)
            if store is old:
                if stored.algorithms and bool(stored.by_gi) != flags.gi_mask:
                    made = "with" if stored.by_gi else "without"
                    raise SettingError(f"the masks were stored {made} `gi_mask`, and `append` cannot change that")
                stems = {each.algorithm.files: each.stem for each in stored.by_gi}
            new_ids = {each.id: self._carry_over(each, store is old) for each in stored.algorithms.values()}
            self._of_sources[store] = stored, new_ids
        self.by_gi: dict[int, GiMaskWriter] = {}
        for each in self.algorithms if flags.gi_mask else ():
            stem = stems.get(each.files, each.files)
            if not os.path.isdir(os.path.dirname(stem) or "."):
                raise SettingError(f"the masks cannot be written as {stem}, since there is no such folder")
            self.by_gi[each.id] = GiMaskWriter(each, stem, max_file_size)

    def __bool__(self) -> bool:
        return bool(self.algorithms)

    def blobs(
        self,
        ids: Sequence[Sequence[SeqId]],
        lengths: Array,
        source: Store | None = None,
        numbers: Array | None = None,
    ) -> list[bytes]:
        """Return what a volume's column holds for each of some records. Copied ones have `numbers` in their source.

        Masks that are kept by gi go to their own writers, and not to the column.
        """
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
        if not self._is_by_gi:
            return [blob_of(each) if each else b"" for each in masks]
        for found, seqids in zip(masks, ids, strict=True):
            gis = [int(each.accession) for each in seqids if each.kind == "gi"]
            for number, masked in found if gis else ():
                self.by_gi[number].add(gis, masked)
        return []

    def warn_if_unmatched(self) -> None:
        if not self._has_matched and any(ranges for _, _, ranges in self._of_files):
            advice = "give -parse_seqids both to the masker and to makeblastdb, or to neither"
            _log.warning("No sequences matched any of the masks provided: %s", advice, extra=BLAST_WARNS_TOO)
        elif self.by_gi and not any(self.by_gi.values()):
            _log.warning("No masked sequence has a gi, so no masks are kept by gi", extra=BLAST_WARNS_TOO)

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
        if name is not None and not self._is_by_gi:
            program = OTHER
        name = str(path) if name is None else name
        own_name = name if program == OTHER else None
        algorithm = Algorithm(0, program, options, own_name, description, name if self._is_by_gi else "")
        self.files.append(path)
        self._of_files.append((self._add(algorithm, str(path)), path, ranges))

    def _carry_over(self, algorithm: Algorithm, keeps_name: bool) -> int:
        """Databases that were masked alike share an algorithm. A copy's files are named as BLAST+ names them."""
        files = algorithm.files if keeps_name else algorithm.own_name or f"{algorithm.name}{algorithm.id}"
        algorithm = algorithm._replace(description="", files=files if self._is_by_gi else "")
        same = (each.id for each in self.algorithms[len(self.files) :] if each.key == algorithm.key)
        return next(same, None) or self._add(algorithm, "the input database")

    def _add(self, algorithm: Algorithm, origin: str) -> int:
        """Return the algorithm's number. BLAST+ would write two that are alike, but could then read neither."""
        if any(each.key == algorithm.key for each in self.algorithms):
            cause = "name" if algorithm.files else "program and options; name each set with -mask_id"
            raise InputError(f"{origin}: other masks have the same {cause}")
        number = free_id(algorithm.program, algorithm.options, {each.id for each in self.algorithms})
        if number is None:
            raise InputError(f"{origin}: a database has no number for these masks of program {algorithm.program}")
        self.algorithms.append(algorithm._replace(id=number))
        return number


def _listed(flags: MaskFlags) -> list[tuple[Path, str | None, str]]:
    """Return each file with its name and description."""
    mask_data, mask_id, mask_desc, gi_mask, gi_mask_name = flags
    if gi_mask and mask_id is not None:
        raise SettingError("`gi_mask` does not go with `mask_id`")
    if gi_mask_name is not None and (mask_data is None or not gi_mask):
        raise SettingError("`gi_mask_name` needs `gi_mask` and `mask_data`")
    if mask_id is not None and mask_data is None:
        raise SettingError("`mask_id` needs `mask_data`")
    if mask_desc is not None and mask_id is None:
        raise SettingError("`mask_desc` needs `mask_id`")
    if mask_data is None:
        return []
    if not mask_data.strip():
        raise SettingError("`mask_data` names no file")
    files = mask_data.strip().split(",")
    naming, listed = ("gi_mask_name", gi_mask_name) if gi_mask else ("mask_id", mask_id)
    names = [None] * len(files) if listed is None else listed.strip().split(",")
    descriptions = [""] * len(files) if mask_desc is None else mask_desc.strip().split(",")
    for flag, values in ((naming, names), ("mask_desc", descriptions)):
        if len(values) != len(files):
            raise SettingError(f"`{flag}` must have one entry for each of the {len(files)} files of `mask_data`")
    if gi_mask and "" in names:
        raise SettingError("`gi_mask_name` has an empty name")
    if not gi_mask and any(name is not None and re.fullmatch(r"[-+]?[0-9]+", name) for name in names):
        raise SettingError("`mask_id` takes names, not numbers")
    return list(zip(map(Path, files), names, descriptions, strict=True))
