"""The deflines in NCBI's header files: ASN.1 in BER, where all that holds other values ends with two zero bytes.

A header is 30 80, its deflines, 00 00. A defline is 30 80, its fields, 00 00. Field n is A0+n 80, its value, 00 00.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.arrays import gather
from gpublast.db.ncbi import usual_headers
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import ARCHIVES, SeqId

MALFORMED = (AttributeError, IndexError, KeyError, TypeError, ValueError)  # what decoding a damaged header raises
KINDS = "lcl bbs bbm gim gb emb pir sp pat ref gnl gi dbj prf pdb tpg tpe tpd gpp nat".split()  # noqa: SIM905
_INTEGER = 2
_FIELD = 0xA0
_BEFORE_TITLE = np.frombuffer(bytes.fromhex("3080 3080 a080 1a"), np.uint8)
ORDINAL = "BL_ORD_ID"  # the database of the ids that makeblastdb makes up
_UNREVIEWED = b"unreviewed"
KEYWORDS = ORDINAL.encode(), _UNREVIEWED  # the only texts that decide how a header is decoded
_AFTER_TITLE = np.frombuffer(bytes.fromhex("0000 a180 3080 aa80 3080 a080 1a09") + ORDINAL.encode(), np.uint8)
_CONTROL = re.compile("[\n\x01]")


def decode(header: bytes) -> list[Defline]:
    return _usual_reader()(header) or decode_any(header)


@functools.cache
def _usual_reader() -> Callable[[bytes], list[Defline] | None]:
    @functools.lru_cache(1 << 14)
    def annotations(text: str) -> usual_headers.Annotations:
        return _annotations(_fields((0, _values(text.encode("latin-1")))))

    return usual_headers.reader(KINDS, annotations)


def decode_any(header: bytes) -> list[Defline]:
    deflines = [_defline(fields) for fields in _values(header)[0][1]]
    if not deflines or (len(deflines) > 1 and not all(each.ids for each in deflines)):
        return [deflines[0]._replace(ids=())]
    return deflines


def unparsed_titles(headers: Array, starts: Array, stops: Array) -> bytes | None:
    """The titles, with a line break after each, if every one is plain ASCII and has only a made-up id."""
    if (stops - starts).min() < len(_BEFORE_TITLE) + 3 + len(_AFTER_TITLE):
        return None
    heads = np.lib.stride_tricks.sliding_window_view(headers, 10)[starts]
    size, high, low = heads[:, 7:].astype(np.int64).T
    firsts = starts + 8 + (size == 0x81) + 2 * (size == 0x82)
    ends = firsts + np.where(size == 0x81, high, np.where(size == 0x82, high << 8 | low, size))
    if (heads[:, :7] != _BEFORE_TITLE).any() or (size > 0x82).any() or (ends + len(_AFTER_TITLE) > stops).any():
        return None
    if (np.lib.stride_tricks.sliding_window_view(headers, len(_AFTER_TITLE))[ends] != _AFTER_TITLE).any():
        return None
    lines = gather(headers, firsts, ends + 1).tobytes()
    is_plain = lines.isascii() and lines.count(0) == len(starts) and b"\n" not in lines
    return lines.replace(b"\0", b"\n") if is_plain else None


def as_stored(number: int) -> bytes:
    """Return a number that is not negative as a header has it."""
    value = number.to_bytes(number.bit_length() // 8 + 1)
    return bytes([_INTEGER, len(value)]) + value


def endings_of(fields: set[str]) -> set[bytes]:
    """How each of these ends in a header, as text or as a number, up to the zero bytes that follow it."""
    numbers = (int(field) for field in fields if field.isascii() and field.isdigit() and len(field) < 19)
    words = {as_stored(number).rstrip(b"\0") for number in numbers}
    return words | {field.encode(errors="replace") for field in fields}


def _values(data: bytes) -> list[Any]:
    """A sequence or a field becomes its tag and its values, a string stays bytes, and an integer becomes one."""
    values: list[Any] = []
    outer = []
    at = 0
    end = len(data)
    while at < end:
        tag = data[at]
        size = data[at + 1]
        at += 2
        if size == 0x80:
            outer.append(values)
            values.append((tag, values := []))
        elif tag:
            if size > 0x80:
                at, size = at + size - 0x80, int.from_bytes(data[at : at + size - 0x80])
            value = data[at : at + size]
            values.append(int.from_bytes(value, signed=True) if tag == _INTEGER else value)
            at += size
        else:
            values = outer.pop()
    if outer or at != end:
        raise ValueError
    return values


def _fields(sequence: tuple[int, list[Any]]) -> dict[int, Any]:
    return {tag - _FIELD: value for tag, (value,) in sequence[1]}


def _defline(sequence: tuple[int, list[Any]]) -> Defline:
    fields = _fields(sequence)
    ids = tuple(_seqid(KINDS[tag - _FIELD], value) for tag, (value,) in fields[1][1])
    title = _text(fields.get(0, b""))
    if ids[0][::2] == ("gnl", ORDINAL):
        ids = ()
    return Defline(ids, title, *_annotations(fields))


def _annotations(fields: dict[int, Any]) -> usual_headers.Annotations:
    memberships, leaves, groups = (fields.get(number, (0, []))[1] for number in (3, 4, 5))
    group = next((int(each) for each in groups if each != -1), -1)
    return _taxid(fields.get(2, 0)), tuple(map(_taxid, leaves)), sum(memberships), group


def _seqid(kind: str, value: Any) -> SeqId:
    if kind in ("gi", "bbs", "bbm"):
        return SeqId(kind, f"{value:d}")
    if kind == "lcl":
        return SeqId(kind, _chosen(value))
    fields = _fields(value)
    if kind in ARCHIVES:
        kind = "tr" if kind == "sp" and fields.get(2) == _UNREVIEWED else kind
        return SeqId(kind, _word(fields.get(1, b"")), _word(fields.get(0, b"")), int(fields.get(3, 0)))
    if kind == "gnl":
        return SeqId(kind, _chosen(fields[1]), _word(fields[0]))
    if kind == "pdb":
        return SeqId(kind, _word(fields[0]), _word(fields.get(3) or bytes([fields.get(1, 32)])).strip())
    if kind == "pat":
        patent = _fields(fields[1])
        return SeqId(kind, _chosen(patent[1]), _word(patent[0]), int(fields[0]))
    return SeqId(kind, f"{fields[0]:d}")


def _chosen(choice: tuple[int, list[Any]]) -> str:
    """A value that is either a number or a string."""
    (value,) = choice[1]
    return str(value) if isinstance(value, int) else _word(value)


def _text(value: bytes) -> str:
    text = decode_title(value)
    return text if text.isprintable() else _CONTROL.sub(" ", text)


def _word(value: bytes) -> str:
    return _text(value).replace("\t", " ")


def _taxid(value: int) -> int:
    if not -(2**31) <= value < 2**31:
        raise ValueError
    return value
