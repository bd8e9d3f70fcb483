"""Write the binary lists of gis and of Seq-ids that blastdb_aliastool makes."""

import struct
from typing import NamedTuple

import numpy as np

_LONG_ID = 255  # in place of an id's length: four bytes of length follow
_START = struct.Struct("<xQQ")  # of a list of Seq-ids: a zero, the file's size and the number of ids


class CheckedAgainst(NamedTuple):
    """The database that has all of a list's ids."""

    letters: int
    date: str
    volumes: str  # their names, with spaces between


def gi_list(gis: list[int]) -> bytes:
    """Return a mark, the count, and the gis in ascending order. They take eight bytes each if one needs them."""
    is_wide = max(gis, default=0) >= 1 << 32
    ordered = np.sort(np.array(gis, np.int64)).astype(">u8" if is_wide else ">u4")
    return struct.pack(">iI", -2 if is_wide else -1, len(gis)) + ordered.tobytes()


def seqid_list(ids: list[str], title: str, date: str, database: CheckedAgainst | None) -> bytes:
    """Return the heading, and then the ids in ascending order, each once."""
    ordered = sorted({_encoded(name) for name in ids})
    parts = [_counted("<I", title), _counted("B", date), struct.pack("<Q", database.letters if database else 0)]
    if database:
        parts += [_counted("B", database.date), _counted("<I", database.volumes)]
    for name in ordered:
        parts += [bytes([len(name)]) if len(name) < _LONG_ID else struct.pack("<BI", _LONG_ID, len(name)), name]
    body = b"".join(parts)
    return _START.pack(_START.size + len(body), len(ordered)) + body


def _counted(layout: str, text: str) -> bytes:
    data = _encoded(text)
    return struct.pack(layout, len(data)) + data


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
