"""NCBI's alias files, which name other databases and may keep only some of their sequences."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.db.hdf5.manifest import damaged
from gpublast.db.subsets import Subset
from gpublast.errors import DatabaseError
from gpublast.seqio.deflines import Defline

_REFUSED = ("TILIST", "STATS_NSEQ", "STATS_TOTLEN")
_LISTS = ("GILIST", "SEQIDLIST", "TAXIDLIST")
_NUMBERS = ("NSEQ", "LENGTH", "FIRST_OID", "LAST_OID", "MEMB_BIT", "OID_MASK_TYPE")
_MODEL_PREFIXES = ("XM_", "XP_", "XR_")  # of RefSeq's predicted sequences
_LARGEST = 1 << 24


class Alias(NamedTuple):
    path: Path
    names: list[str]
    title: str | None
    mask: Path | None
    numbers: dict[str, int]
    lists: dict[str, Path]  # by the search's setting that takes such a list
    gi_masks: list[str]  # the names of files of masks that are kept by gi

    @property
    def filters(self) -> bool:
        return bool(self.mask or self.lists or self.numbers.keys() & {"FIRST_OID", "LAST_OID"} or self._membership)

    @property
    def has_totals(self) -> bool:
        return {"NSEQ", "LENGTH"} <= self.numbers.keys()

    @property
    def _membership(self) -> int:
        return (1 << min(self.numbers.get("MEMB_BIT", 0), 64)) >> 1

    def shows(self, defline: Defline) -> bool:
        """Whether its mask and its membership bit show one of a merged record's deflines."""
        hides_models = self.mask and self.numbers.get("OID_MASK_TYPE", 0) & 1
        if hides_models and any(seqid.bare.startswith(_MODEL_PREFIXES) for seqid in defline.ids):
            return False
        return not self._membership or bool(defline.membership & self._membership)

    def kept(self, first: int, count: int, volume: Path) -> Subset:
        """Return what its range and its mask keep of a volume, whose first oid has this number in the database."""
        low = self.numbers.get("FIRST_OID", 1) - 1
        high = self.numbers.get("LAST_OID", first + count)
        kept = Subset.of_range(count, low - first, high - first)
        if self.mask is None:
            return kept
        beside = volume.with_name(self.mask.name)
        path = beside if beside.is_file() and not self.mask.exists() else self.mask
        data = _read(path, 1 << 29)  # the last oid, and then a bit for each
        if len(data) < 5 + (last := int.from_bytes(data[:4])) // 8:
            raise damaged(path, "it has been cut short")
        return kept & Subset(count, np.frombuffer(data, np.uint8, last // 8 + 1, 4))


def split_names(text: str) -> list[str]:
    """Names are separated by spaces, and quoted if they hold one."""
    return [quoted or plain for quoted, plain in re.findall(r'"([^"]+)"|([^\s"]+)', text)]


def read_alias(path: Path) -> Alias:
    text = _read(path, _LARGEST).decode(errors="surrogateescape").replace("\0", " ")
    values = {key: value.strip() for key, value in re.findall(r"(?m)^[ \t]*([A-Z_]+)[ \t]+(.*)", text)}
    if refused := next((key for key in _REFUSED if values.get(key)), None):
        raise DatabaseError(f"{path}: alias files with {refused} are not supported; search the databases in its DBLIST")
    if not (names := split_names(values.get("DBLIST", ""))):
        raise damaged(path, "it has no DBLIST")
    if wrong := next((key for key in _NUMBERS if not re.fullmatch(r"[0-9]{1,18}", values.get(key, "0"))), None):
        raise damaged(path, f"its {wrong} is no number")
    files = {key: values[key].strip('"') for key in ("OIDLIST", *_LISTS) if values.get(key)}
    gi_masks = split_names(values.get("MASKLIST", ""))
    if any(re.search(r"[\x01-\x1f\x7f]", name) for name in (*names, *files.values(), *gi_masks)):
        raise damaged(path, "a file's name in it has a control character")
    lists = {key.lower(): path.parent / name for key, name in files.items()}
    mask = lists.pop("oidlist", None)
    numbers = {key: int(values[key]) for key in _NUMBERS if key in values}
    return Alias(path, names, values.get("TITLE"), mask, numbers, lists, gi_masks)


def _read(path: Path, most: int) -> bytes:
    try:
        if not path.is_file() or path.stat().st_size > most:
            raise damaged(path, "it is missing, or too large for its kind")
        return path.read_bytes()
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None
