"""Read a PssmWithParameters in text or binary, which psiblast calls a checkpoint and makeprofiledb a scoremat."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.seqids import seqid_of
from gpublast.asn1.text import TextReader
from gpublast.asn1.values import NotationError
from gpublast.blast.pssm.pssm import Query
from gpublast.errors import InputError
from gpublast.kernels.layout import CODES, MASKED, NEVER, Array
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import decode_title
from gpublast.seqio.streams import as_plain_text, name_of, read_bytes

TYPE = "PssmWithParameters"
WEIGHTS = "weightedResFreqsPerPos"
FREQUENCIES = "freqRatios"
LARGEST_FILE = 1 << 28
_TABLES = {"scores", FREQUENCIES, WEIGHTS, "resFreqsPerPos", "numIndeptObsr"}
_OLD_ROWS = 26  # before O and J had codes
_BINARY_START = b"\x30\x80\xa0\x80"
_RAREST = 1e-20

Fields = dict[str, Any]


def has(fields: Fields, name: str) -> bool:
    """Say whether a table is there, and is not empty."""
    return isinstance(fields.get(name), np.ndarray) or bool(fields.get(name))


class Scoremat:
    """Its parts are kept by their names in ASN.1, and a value is checked when it is asked for."""

    def __init__(self, path: Path, needs_binary: bool = False) -> None:
        self.name = name_of(path)
        try:
            top = self.fields(self._parsed(self._whole(read_bytes(path)), needs_binary), TYPE)
        except NotationError as error:
            raise self.fault(str(error)) from None
        self._body = self.part(top, "pssm")
        self.settings = self.part(top, "params", [])
        self.scoring = self.part(self.settings, "rpsdbparams", [])
        self.between = self.part(self._body, "intermediateData", [])
        self.final = self.part(self._body, "finalData", [])
        if self._body.get("isProtein", "TRUE") != "TRUE":
            raise self.fault("it is no protein PSSM")
        self.sequence = self.part(self.part(self._body, "query"), "seq")
        self.query = self._query()
        self.length = len(self.query.letters)
        rows = self._body.get("numRows")
        if self._body.get("numColumns") != self.length or rows not in (_OLD_ROWS, MASKED):
            raise self.fault(
                f"numColumns must be the query's length, {self.length}, and numRows {MASKED} or {_OLD_ROWS}"
            )
        self._rows = int(rows)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def frequencies(self, most: float) -> Array:
        frequencies = self.table(self.between, FREQUENCIES, 0, 0, most)
        frequencies[frequencies < _RAREST] = 0
        return frequencies

    def scores(self, most: int) -> Array:
        return self.table(self.final, "scores", NEVER, -(2**31), most).clip(NEVER).astype(np.int16)

    def table(self, fields: Fields, name: str, elsewhere: float, low: float, high: float) -> Array:
        """Return [column, CODES], with `elsewhere` for whatever the file lacks."""
        full = np.full((self.length, CODES), elsewhere, float)
        if has(fields, name):
            numbers = self.numbers(fields, name, self._rows * self.length, low, high)
            order: Any = "F" if self._body.get("byRow") == "TRUE" else "C"
            full[:, : self._rows] = numbers.reshape((self.length, self._rows), order=order)
        return full

    def numbers(self, fields: Fields, name: str, count: int, low: float, high: float) -> Array:
        values = fields.get(name)
        if not isinstance(values, list | np.ndarray) or len(values) != count:
            raise self.fault(f"{name} must have {count:,} numbers")
        are_numbers = isinstance(values, np.ndarray) or set(map(type, values)) <= {int, float}
        numbers = np.asarray(values if are_numbers else np.nan, float)
        if not low <= numbers.min() <= numbers.max() <= high:
            raise self.fault(f"{name} must have numbers from {low:,} to {high:,}")
        return numbers

    def number(self, fields: Fields, name: str, default: float | None, low: float, high: float) -> float:
        value = fields.get(name, default)
        if not isinstance(value, int | float) or not low <= value <= high:
            raise self.fault(f"{name} must be a number from {low:,} to {high:,}")
        return value

    def part(self, fields: Fields, name: str, default: Any = None) -> Fields:
        return self.fields(fields.get(name, default), name)

    def fields(self, value: Any, name: str) -> Fields:
        """A choice has one field."""
        items = [value] if isinstance(value, tuple) else value
        if not isinstance(items, list) or not all(isinstance(item, tuple) for item in items):
            raise self.fault(f"its {name} is {'missing' if value is None else 'malformed'}")
        return dict(items)

    def _parsed(self, data: bytes, needs_binary: bool) -> Any:
        if needs_binary or data.startswith(_BINARY_START):
            return BinaryReader(data, tables=_TABLES).read(TYPE)
        text = decode_title(b"".join(as_plain_text(iter([data]), self.name)))
        if not text.lstrip().startswith((TYPE, "--")):
            what = "an ASCII table, and not" if "position-specific" in text[:80] else "not"
            raise self.fault(f"{what} a checkpoint in ASN.1, whose text starts with {TYPE}")
        return TextReader(text, tables=_TABLES).read_any()[1]

    def _whole(self, blocks: Iterable[bytes]) -> bytes:
        data = bytearray()
        for block in blocks:
            data += block
            if len(data) > LARGEST_FILE:
                raise self.fault(f"it is past a PSSM's limit of {LARGEST_FILE:,} bytes")
        return bytes(data)

    def _query(self) -> Query:
        coding, data = next(iter(self.part(self.part(self.sequence, "inst"), "seq-data").items()), ("", None))
        if coding in ("iupacaa", "ncbieaa") and isinstance(data, str):
            data = PROTEIN.encode(data.encode(errors="replace")).tobytes()
        if not isinstance(data, bytes) or not data or not 0 < min(data) <= max(data) < MASKED:
            raise self.fault("the query's seq-data is not a protein")
        try:
            ids = tuple(map(seqid_of, self.sequence["id"]))
        except (KeyError, TypeError, ValueError, IndexError):
            ids = ()
        if not ids:
            raise self.fault("the query's id is missing or malformed")
        defline = Defline(ids, str(self.part(self.sequence, "descr", []).get("title", "")))
        return Query.named(defline, np.frombuffer(data, np.uint8))
