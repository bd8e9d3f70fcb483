"""Build the FM-index from a database's finished chunks, a part at a time."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpublast.db.index.files import BuiltPart
from gpublast.db.index.fm import limits
from gpublast.db.index.fm.encode import Text, encode_part
from gpublast.db.index.fm.part import layout_for
from gpublast.db.index.fm.suffixes import sort_suffixes
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, TEXT
from gpublast.seqio.long_records import MAX_SEQUENCE

_STEP = 1 << 20  # positions that are read at once


class FmBuilder:
    """Indexes the positions from `first` on."""

    def __init__(self, store: Store, first: int, compact: bool, threads: int | None) -> None:
        if store.manifest.longest > MAX_SEQUENCE:
            raise DatabaseError(f"an FM-index takes sequences of up to {MAX_SEQUENCE:,} letters, not longer ones")
        self._store = store
        self._first = first
        self._compact = bool(compact)
        self._sort = functools.partial(sort_suffixes, threads=threads)

    def summary(self) -> dict[str, Any]:
        return {"compact": self._compact}

    def parts(self) -> Iterator[BuiltPart]:
        layout = layout_for(self._store.alphabet.name, self._compact)
        for start, stop in _parts(self._store, self._first):
            read = functools.partial(_read, self._store, start, stop)
            yield BuiltPart(start, stop, encode_part(read, self._sort, layout))


def _parts(store: Store, start: int) -> Iterator[tuple[int, int]]:
    """Ranges of positions: as many whole records as fit, and at least one."""
    total = store.first_positions[-1]
    most = limits.part_positions(store.alphabet)
    while start < total:
        stop = total
        if start + most < total:
            ((low, high),) = store.spans(store.subjects_at(np.array([start + most]))).tolist()
            stop = low if low > start else high
        yield start, stop
        start = stop


def _read(store: Store, start: int, stop: int) -> Text:
    steps = [(low, min(low + _STEP, stop)) for low in range(start, stop, _STEP)]
    matches = np.full(256, False)
    if store.alphabet is TEXT:
        for step in steps:
            matches[store.letters(*step)] = True
    else:
        matches[[1, 2, 4, 8] if store.alphabet is DNA else slice(1, len(store.alphabet.letters))] = True
    symbol_of = matches.cumsum() * matches
    symbols = np.empty(stop - start, ">u2" if matches.all() else np.uint8)
    for low, high in steps:
        symbols[low - start : high - start] = _translate(store.letters(low, high), symbol_of)
    for chunk in range(store.chunks):
        if store.first_positions[chunk] < stop and store.first_positions[chunk + 1] > start:
            ends = store.offsets(chunk)[1:]
            symbols[ends[(ends > start) & (ends <= stop)] - 1 - start] = 0
    return Text(symbols, symbol_of, start)


def _translate(codes: Array, symbol_of: Array) -> Array:
    if symbol_of.all():
        return codes.astype(np.uint16) + 1
    return np.frombuffer(codes.tobytes().translate(symbol_of.astype(np.uint8).tobytes()), np.uint8)
