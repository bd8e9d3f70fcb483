"""Gather blocks of reads into parts that fit in memory, and keep parts on disk."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.errors import ClusterError
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.overlap.overlap_layout import RECORD_BITS, PackedReads, SeedIndex
from gpublast.kernels.layout import Array

_SEED_BYTES = 24  # while the index is built
LARGEST = 16 << RECORD_BITS  # bytes of a part, so that places of records and of seeds fit their bits


class ReadPart(NamedTuple):
    reads: PackedReads
    seeds: SeedIndex


def cut_into_parts(
    files: Iterable[Iterable[PackedReads]], room: int, scheduler: Scheduler
) -> Iterator[tuple[PackedReads, bool]]:
    """Each part, and whether it is the last. It ends with its file, or with the read that fills `room` bytes."""
    held = list[PackedReads]()
    free = 0
    for blocks in files:
        free = 0
        for block in blocks:
            costs = _costs(block)
            start = 0
            while start < len(costs) - 1:
                if free <= 0:
                    if held:
                        yield _joined(held, scheduler), False
                    free = room
                stop = min(int(costs.searchsorted(costs[start] + free)), len(costs) - 1)
                held.append(PackedReads(block.records, *(column[start : stop + 1] for column in block[1:])))
                free -= int(costs[stop] - costs[start])
                start = stop
    if held:
        yield _joined(held, scheduler), True


def _costs(block: PackedReads) -> Array:
    """A running count of bytes. Reads are held twice while they are joined."""
    costs: Array = 16 * block.starts + 32 * np.arange(len(block.starts)) + _SEED_BYTES * block.seeds_before
    return costs


def _joined(blocks: list[PackedReads], scheduler: Scheduler) -> PackedReads:
    """Empties the list."""
    sizes = [(b.starts[-1] - b.starts[0], len(b.starts) - 1, b.seeds_before[-1] - b.seeds_before[0]) for b in blocks]
    *firsts, (words, count, _) = np.cumsum([(0, 0, 0), *sizes], axis=0).tolist()
    whole = PackedReads(np.empty(words, np.uint64), *np.zeros((2, count + 1), np.int64))

    def copy(block: PackedReads, word: int, read: int, seed: int) -> None:
        records = block.records[block.starts[0] : block.starts[-1]]
        span = slice(read + 1, read + len(block.starts))
        whole.records[word : word + len(records)] = records
        np.add(block.starts[1:], word - block.starts[0], out=whole.starts[span])
        np.add(block.seeds_before[1:], seed - block.seeds_before[0], out=whole.seeds_before[span])

    list(scheduler.map((functools.partial(copy, b, *first) for b, first in zip(blocks, firsts, strict=True))))
    blocks.clear()
    return whole


def save_part(part: ReadPart, folder: Path) -> Path:
    folder.mkdir()
    with naming(folder):
        for name, array in (part.reads._asdict() | part.seeds._asdict()).items():
            (folder / name).write_bytes(array.data)
    return folder


@contextlib.contextmanager
def naming(folder: Path) -> Iterator[None]:
    """A full disk is blamed on this folder, and not on the output."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(folder)
        raise


def load_part(folder: Path) -> ReadPart:
    """It is mapped, so the processes of one machine share it."""
    if not folder.is_dir():
        raise ClusterError(f"{folder}: a worker cannot see this part; give --scratch a folder that all of them share")

    def load(name: str, kind: type) -> Array:
        path = folder / name
        return np.asarray(np.memmap(path, kind, "c")) if path.stat().st_size else np.empty(0, kind)

    reads = PackedReads(load("records", np.uint64), load("starts", np.int64), load("seeds_before", np.int64))
    return ReadPart(reads, SeedIndex(load("firsts", np.uint32), load("seeds", np.int64)))
