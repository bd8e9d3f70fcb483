"""Read single or paired reads in batches, and check that mates are in step."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.blocks import HEADER, LETTERS, ReadBlock, split_blocks
from gpublast.seqio.spans import joined
from gpublast.seqio.streams import name_of, read_text

FileName: TypeAlias = str | os.PathLike[str]
Batch: TypeAlias = tuple[ReadBlock, ...]  # reads, and then as many mates if they have any


def input_paths(reads: FileName, mates: FileName | None) -> list[Path]:
    paths = [Path(name) for name in (reads, mates) if name is not None]
    if len(paths) == 2 and paths[0].resolve() == paths[1].resolve():
        raise SettingError(f"{name_of(paths[0])} is given twice; for pairs in one file, give `interleaved`")
    return paths


def read_batches(paths: list[Path], interleaved: bool) -> Iterator[Batch]:
    """Interleaved reads are numbered in steps of two."""
    if len(paths) == 2:
        return _side_by_side(*paths)
    return _alternating(paths[0]) if interleaved else zip(read_blocks(paths[0]))


def read_blocks(path: Path) -> Iterator[ReadBlock]:
    return split_blocks(read_text(path), name_of(path))


def _side_by_side(*paths: Path) -> Iterator[Batch]:
    files = [read_blocks(path) for path in paths]
    held = [next(file, None) for file in files]
    while len(blocks := [block for block in held if block]) == 2:
        size = min(block.size for block in blocks)
        yield tuple(block.part(slice(size)) for block in blocks)
        held = [
            block.part(slice(size, None)) if block.size > size else next(file, None)
            for block, file in zip(blocks, files, strict=True)
        ]
    if blocks:
        ended = name_of(paths[held.index(None)])
        raise InputError(f"{blocks[0].place(0)}: it has no mate, as {ended} has ended")


def _alternating(path: Path) -> Iterator[Batch]:
    odd = None  # a read whose mate is in the next block
    for block in read_blocks(path):
        if odd:
            yield odd, block.part(slice(0, 1, 2))
            block = block.part(slice(1, None))
        if block.size > 1:
            yield block.part(slice(0, -1, 2)), block.part(slice(1, None, 2))
        odd = block.part(slice(-1, None, 2)) if block.size % 2 else None
    if odd:
        raise InputError(f"{odd.place(0)}: it has no mate, as the file has ended")


def check_in_step(batch: Batch) -> None:
    """Mates have the same id, but that each may end in its own 1, 2 or 3."""
    if len(batch) == 1:
        return
    (ids, sizes), (other_ids, other_sizes) = map(_ids, batch)
    if np.array_equal(sizes, other_sizes) and np.array_equal(ids, other_ids):
        return
    texts = (np.split(text, np.cumsum(lengths)) for text, lengths in ((ids, sizes), (other_ids, other_sizes)))
    row = next(row for row, pair in enumerate(zip(*texts, strict=True)) if not np.array_equal(*pair))
    raise InputError(f"{batch[1].place(row)}: it is not the mate of {batch[0].place(row)}")


def _ids(block: ReadBlock) -> tuple[Array, Array]:
    """The ids end to end, each with its > or @ and with 1 for a last 2 or 3, and their lengths."""
    starts = block.lines[:, HEADER]
    heads, bounds = block.column(HEADER, LETTERS)
    spaces = np.flatnonzero(heads <= ord(" "))
    sizes = spaces[spaces.searchsorted(bounds[:-1])] - bounds[:-1]
    ids, bounds = joined(block.text, starts, sizes)
    ends = bounds[1:]
    last = ids[ends - 1]
    ids[ends - 1] = np.where((last == ord("2")) | (last == ord("3")), ord("1"), last)
    return ids, sizes
