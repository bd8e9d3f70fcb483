"""`trim_reads`: cut poor ends, drop reads that are too short or have too many Ns, and count what went."""

import dataclasses
import functools
import itertools
import math
import numbers
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.errors import InputError, SettingError
from gpublast.execution.limits import thread_count
from gpublast.execution.scheduler import within_threads
from gpublast.kernels.layout import Array
from gpublast.seqio import phred
from gpublast.seqio.blocks import END, HEADER, LETTERS, PLUS, QUALITIES, ReadBlock
from gpublast.seqio.phred import LOWEST_MARK
from gpublast.seqio.spans import copy_spans
from gpublast.tools.reads.ends import METHODS, cut_sizes
from gpublast.tools.reads.mates import Batch, FileName, check_in_step, input_paths, read_batches
from gpublast.tools.reads.outputs import all_or_none, packed

_HIGHEST_QUALITY = 93


class TrimSummary(NamedTuple):
    """A pair counts as one read, and its bases are those of both mates."""

    reads: int = 0
    too_short: int = 0
    too_many_n: int = 0  # of those that are long enough
    reads_written: int = 0
    bases: int = 0
    bases_trimmed: int = 0  # from all the reads, written or not
    bases_written: int = 0


def trim_reads(
    reads: FileName,
    mates: FileName | None = None,
    *,
    out: FileName,
    paired_out: FileName | None = None,
    quality: int | tuple[int, int] | None = None,
    method: str = "sum",
    min_length: int = 0,
    max_n: float | None = None,
    quality_base: int | None = None,
    interleaved: bool = False,
    threads: int | None = None,
) -> TrimSummary:
    """Trim FASTQ reads by `quality`, and write those that pass the limits. A pair goes if either mate fails.

    `quality` is the cutoffs of the 5' and 3' ends. One number is the 3' end's for the method "sum", and both ends' for
    "threshold". A `max_n` below 1 is a share of the trimmed read. The first reads tell the `quality_base`, 33 or 64,
    unless it is given.
    """
    inputs = input_paths(reads, mates)
    targets = [Path(name) for name in (out, paired_out) if name is not None]
    _check_files(inputs, targets, interleaved)
    _check_limits(quality is not None, min_length, max_n)
    cutoffs = _cutoffs(quality, method, quality_base)
    summary = TrimSummary()
    threads = thread_count(threads)
    with all_or_none(inputs) as outputs, within_threads(threads) as scheduler:
        for target, setting in zip(targets, ("out", "paired_out"), strict=False):
            outputs.add(target, setting)
        batches = read_batches(inputs, interleaved)
        first = list(itertools.islice(batches, 1))
        base = quality_base or (_base_of(first[0]) if first and cutoffs else 33)
        trimmer = _Trimmer([base + cutoff for cutoff in cutoffs], method, base, min_length, max_n, targets)
        batches = itertools.chain(first, batches)
        del first
        for pieces, counts in scheduler.map(functools.partial(trimmer, batch) for batch in batches):
            for target, piece in zip(targets, pieces, strict=True):
                outputs.write(target, piece)
            summary = TrimSummary(*map(sum, zip(summary, counts, strict=True)))
    return summary


def _check_files(inputs: list[Path], targets: list[Path], interleaved: bool) -> None:
    if len(inputs) > len(targets) and not interleaved:
        raise SettingError("two files of mates need `paired_out`, or `interleaved` to write them as one")
    if len(inputs) < len(targets) and not interleaved:
        raise SettingError("`paired_out` needs a file of mates, or `interleaved`")
    if len(inputs) == len(targets) == 2 and interleaved:
        raise SettingError("`interleaved` needs one input or one output")
    if len(targets) == 2 and targets[0].resolve() == targets[1].resolve() and not targets[0].is_char_device():
        raise SettingError(f"`out` and `paired_out` are the same file, {targets[0]}")


def _check_limits(has_quality: bool, min_length: int, max_n: float | None) -> None:
    if not isinstance(min_length, numbers.Integral) or min_length < 0:
        raise SettingError(f"`min_length` must be a whole number from 0 up, not {min_length!r}")
    if max_n is not None and not (isinstance(max_n, numbers.Real) and 0 <= max_n < math.inf):
        raise SettingError(f"`max_n` must be a count, or a share below 1, not {max_n!r}")
    if not has_quality and not min_length and max_n is None:
        raise SettingError("give `quality`, `min_length` or `max_n`")


def _cutoffs(quality: int | tuple[int, int] | None, method: str, base: int | None) -> list[int]:
    if method not in METHODS:
        raise SettingError(f"`method` must be {' or '.join(METHODS)}, not {method!r}")
    if base not in (None, *LOWEST_MARK):
        raise SettingError(f"`quality_base` must be 33 or 64, not {base!r}")
    if quality is None:
        if method != "sum":
            raise SettingError("`method` needs `quality`")
        return []
    cutoffs = quality if isinstance(quality, tuple | list) else (0 if method == "sum" else quality, quality)
    if len(cutoffs) != 2 or not all(cutoff in range(_HIGHEST_QUALITY + 1) for cutoff in cutoffs):
        raise SettingError(f"`quality` must be one or two whole numbers from 0 to {_HIGHEST_QUALITY}, not {quality!r}")
    return [int(cutoff) for cutoff in cutoffs]


@dataclasses.dataclass(frozen=True)
class _Trimmer:
    cutoffs: list[int]  # as bytes, for the two ends, if they are trimmed
    method: str
    base: int
    min_length: int
    max_n: float | None
    targets: list[Path]

    def __call__(self, batch: Batch) -> tuple[list[bytes], TrimSummary]:
        for block in batch:
            self._check(block)
        check_in_step(batch)
        mates = [(block, *self._window(block)) for block in batch]
        is_short = np.any([size < self.min_length for _, _, size in mates], axis=0)
        has_ns = np.any([self._has_too_many_ns(*mate) for mate in mates], axis=0) & ~is_short
        kept = np.flatnonzero(~(is_short | has_ns))
        groups = [mates] if len(self.targets) == 1 else [[mate] for mate in mates]
        pieces = [packed(_written(group, kept), target) for group, target in zip(groups, self.targets, strict=True)]
        bases = sum(_lengths(block).sum() for block in batch)
        left, written = (sum(size[which].sum() for _, _, size in mates) for which in (slice(None), kept))
        counts = batch[0].size, is_short.sum(), has_ns.sum(), len(kept), bases, bases - left, written
        return pieces, TrimSummary(*map(int, counts))

    def _check(self, block: ReadBlock) -> None:
        if not block.is_fastq:
            raise InputError(f"{block.source}: this is FASTA, which has no qualities to trim by")
        lowest = _extremes(block, np.minimum, ord("~"))
        for row in np.flatnonzero(lowest < LOWEST_MARK[self.base]).tolist():
            shown = ascii(chr(int(lowest[row]) % 256))
            raise InputError(f"{block.place(row)}: {shown} is not a quality in Phred+{self.base}")

    def _window(self, block: ReadBlock) -> tuple[Array, Array]:
        """Where what is left of each read starts, and its length."""
        lengths = _lengths(block)
        if not self.cutoffs:
            return np.zeros_like(lengths), lengths
        front = cut_sizes(block.text, block.lines[:, QUALITIES], 1, self.cutoffs[0], self.method)
        back = cut_sizes(block.text, block.lines[:, END] - 2, -1, self.cutoffs[1], self.method)
        return front, np.maximum(lengths - front - back, 0)

    def _has_too_many_ns(self, block: ReadBlock, starts: Array, sizes: Array) -> Array:
        if self.max_n is None:
            return np.zeros(block.size, bool)
        ns = np.flatnonzero(block.text | ord(" ") == ord("n"))
        firsts = block.lines[:, LETTERS] + starts
        counts = ns.searchsorted(firsts + sizes) - ns.searchsorted(firsts)
        is_over: Array = (counts / np.maximum(sizes, 1) if self.max_n < 1 else counts) > self.max_n
        return is_over


def _extremes(block: ReadBlock, choose: np.ufunc, if_empty: int) -> Array:
    """Find the least or the greatest byte among each read's qualities. One that is not ASCII is below zero."""
    edges = (block.lines[:, QUALITIES:] - [0, 1]).ravel()
    text = block.text[: edges[-1] + 1].view(np.int8)
    return np.where(_lengths(block), choose.reduceat(text, edges)[::2], if_empty)


def _base_of(batch: Batch) -> int:
    if not all(block.is_fastq for block in batch):
        return 33
    lowest = min(int(_extremes(block, np.minimum, ord("~")).min()) for block in batch)
    highest = max(int(_extremes(block, np.maximum, 0).max()) for block in batch)
    return phred.quality_base(lowest, highest, batch[0].source)


def _lengths(block: ReadBlock) -> Array:
    lengths: Array = block.lines[:, PLUS] - block.lines[:, LETTERS] - 1
    return lengths


def _written(mates: list[tuple[ReadBlock, Array, Array]], kept: Array) -> bytes:
    """The kept records of each mate in turn, with a bare + for their third line."""
    headers = [block.lines[kept, LETTERS] - block.lines[kept, HEADER] for block, _, _ in mates]
    totals = np.column_stack([header + 2 * size[kept] + 4 for header, (_, _, size) in zip(headers, mates, strict=True)])
    text = np.full(totals.sum(), ord("\n"), np.uint8)
    places = totals.cumsum().reshape(totals.shape) - totals
    for (block, starts, sizes), header, place in zip(mates, headers, places.T, strict=True):
        lines = block.lines[kept]
        start = starts[kept]
        size = sizes[kept]
        copy_spans(text, place, block.text, lines[:, HEADER], header)
        copy_spans(text, place + header, block.text, lines[:, LETTERS] + start, size)
        text[place + header + size + 1] = ord("+")
        copy_spans(text, place + header + size + 3, block.text, lines[:, QUALITIES] + start, size)
    return text.tobytes()
