"""NCBI's alias files, which name other databases and may keep only some of their sequences."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.db.hdf5.manifest import damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline

_REFUSED = ("GILIST", "TILIST", "SEQIDLIST", "TAXIDLIST", "STATS_NSEQ", "STATS_TOTLEN")
_NUMBERS = ("NSEQ", "LENGTH", "FIRST_OID", "LAST_OID", "MEMB_BIT", "OID_MASK_TYPE")
_MODEL_PREFIXES = ("XM_", "XP_", "XR_")  # of RefSeq's predicted sequences
_LARGEST = 1 << 24


class DeflineFilter(NamedTuple):
    """Which of a merged record's deflines an alias shows."""

    membership: int = 0  # a defline needs one of these bits, if there are any
    hides_models: bool = False

    def shows(self, defline: Defline) -> bool:
        if self.hides_models and any(seqid.bare.startswith(_MODEL_PREFIXES) for seqid in defline.ids):
            return False
        return not self.membership or bool(defline.membership & self.membership)


class Alias(NamedTuple):
    path: Path
    names: list[str]
    title: str | None
    mask: Path | None
    numbers: dict[str, int]

    @property
    def filters(self) -> bool:
        return self.mask is not None or bool(self.numbers.keys() & {"FIRST_OID", "LAST_OID"})

    @property
    def membership(self) -> int:
        return (1 << min(self.numbers.get("MEMB_BIT", 0), 64)) >> 1

    @property
    def hides_models(self) -> bool:
        return self.mask is not None and bool(self.numbers.get("OID_MASK_TYPE", 0) & 1)

    def kept(self, first: int, count: int) -> Array:
        """Whether it keeps each sequence of a volume, whose first one has this number in the whole database."""
        is_kept = np.zeros(count, bool)
        low = self.numbers.get("FIRST_OID", 1) - 1
        high = self.numbers.get("LAST_OID", first + count)
        is_kept[max(low - first, 0) : max(high - first, 0)] = True
        if self.mask is not None:  # the last oid, and then a bit for each
            data = _read(self.mask, 1 << 29)
            if len(data) < 5 + (last := int.from_bytes(data[:4])) // 8:
                raise damaged(self.mask, "it has been cut short")
            bits = np.unpackbits(np.frombuffer(data, np.uint8, last // 8 + 1, 4))[:count]
            is_kept &= np.pad(bits, (0, count - len(bits))).view(bool)
        return is_kept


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
    if any(re.search(r"[\x01-\x1f\x7f]", name) for name in (*names, values.get("OIDLIST", ""))):
        raise damaged(path, "a file's name in it has a control character")
    mask = path.parent / values["OIDLIST"].strip('"') if values.get("OIDLIST") else None
    return Alias(path, names, values.get("TITLE"), mask, {key: int(values[key]) for key in _NUMBERS if key in values})


def _read(path: Path, most: int) -> bytes:
    try:
        if not path.is_file() or path.stat().st_size > most:
            raise damaged(path, "it is missing, or too large for its kind")
        return path.read_bytes()
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None
