"""Build the FM-index from a database's finished chunks, a part at a time, each in a volume of its own."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.db.hdf5.manifest import FM_GROUP, Manifest
from gpublast.db.hdf5.volume import VolumeWriter
from gpublast.db.index.fm import limits
from gpublast.db.index.fm.encode import Text, encode_part
from gpublast.db.index.fm.part import layout_for
from gpublast.db.index.fm.suffixes import sort_suffixes
from gpublast.db.store import Store
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, TEXT

_STEP = 1 << 20  # positions that are read at once


def add_index(store: Store, first: int, names: Iterator[Path], compact: bool, threads: int | None) -> Manifest:
    """Write the volumes that index the positions from `first` on, and return the manifest that has them too."""
    old = store.manifest
    layout = layout_for(store.alphabet.name, compact)
    volumes = list(old.volumes)
    sort = functools.partial(sort_suffixes, threads=threads)
    before = old.indexes.get("fm", {"bytes": 0, "volumes": []})
    size = before["bytes"]
    parts = list(before["volumes"])
    for start, stop in _parts(store, first):
        with contextlib.closing(VolumeWriter(next(names))) as writer:
            writer.add_group(FM_GROUP, encode_part(functools.partial(_read, store, start, stop), sort, layout))
            size += writer.bytes_of.total()
            parts.append(len(volumes))
            volumes.append(writer.finish())
    facts = {"bytes": size, "compact": bool(compact), "volumes": parts}
    return dataclasses.replace(old, volumes=volumes, indexes=old.indexes | {"fm": facts})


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
