"""The scan for discontiguous words where two hits are needed, which leaves out most hits that have no neighbour.

Method      The replay extends a hit only if the one before on its diagonal is within the window. A hit with no other so
            near is never extended, and what it leaves in the replay's state has expired before the next hit. So it can
            be left out. Hits come in the subject's order, and a small table keeps the latest one of each slot of
            diagonals. Two that follow each other in a slot within the window are both reported. Of two true neighbours,
            the first is then followed that soon, and the second is preceded that soon. Hits within a window of either
            end of a run of samples are all reported, since their neighbours may be another scan's.
Layout      A hit is position << 32 | column << 1, plus 1 once it has been reported.
Range       As in kernels/common/words.py, with a stride of 1.
Result      Some of the cells that kernels/cpu/seed_dna/word_scan.py gives, from which the replay finds the same HSPs.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.cpu.seed_dna.template_table import GROUP, TemplateTable, list_keys
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import Array, Packed, Samples

_SLOTS = 1 << 15
_AHEAD = 16  # memory is prefetched this many positions before its use
_LONG_AGO = -(1 << 62)
_LOWER = 0xFFFFFFFF


class _Work(NamedTuple):
    windows: Array
    keys: Array  # [template, position]
    entries: Array  # [template, position]: the first of the key's entries, and the end of them
    latest: Array  # for each slot


def scan(table: TemplateTable, reach: int, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
    """Return the cells that fit, and their full count. `reach` is the window."""
    cells = np.empty(most, np.int64)
    shape = len(table.templates.runs), GROUP + _AHEAD
    rooms = np.empty(GROUP, np.uint64), np.zeros(shape, np.uint32), np.zeros((*shape, 2), np.uint32)
    count = _scan(table, reach, subjects, samples, _Work(*rooms, np.full(_SLOTS, _LONG_AGO)), cells)
    return cells[:count], count


@inline
def _report(hit: int, span: int, starts: Array, cells: Array, count: int) -> int:
    """A word that runs past its subject's end is no hit."""
    position = hit >> 32
    if hit & 1 or position + span >= starts[uint64(owner(starts, position) + 1)]:
        return count
    if count < len(cells):
        cells[uint64(count)] = position - ((hit & _LOWER) >> 1) << 32 | position
    return count + 1


@inline
def _look_up(table: TemplateTable, words: Array, first: int, size: int, work: _Work) -> None:
    for template in range(len(work.keys)):
        keys = work.keys[template]
        list_keys(table.templates, template, words, first, work.windows, keys[:size])
        for at in range(_AHEAD):
            prefetch(table.firsts, keys[at])
        for at in range(uint64(size)):
            prefetch(table.firsts, keys[at + uint64(_AHEAD)])
            work.entries[template, at, 0] = entry = table.firsts[uint64(keys[at])]
            work.entries[template, at, 1] = table.firsts[uint64(keys[at]) + uint64(1)]
            prefetch(table.columns, entry)


@kernel
def _scan(table: TemplateTable, reach: int, subjects: Packed, samples: Samples, work: _Work, cells: Array) -> int:
    count = any_int(0)
    span = table.templates.span
    for run in range(len(samples.firsts)):
        stop = samples.firsts[run] + samples.before[run + 1] - samples.before[run]
        inner = samples.firsts[run] + reach, stop - reach
        for first in range(samples.firsts[run], stop, GROUP):
            size = min(GROUP, stop - first)
            _look_up(table, subjects.words, first, size, work)
            for at in range(size):
                position = first + at
                since = position - reach << 32 if inner[0] <= position < inner[1] else _LONG_AGO
                for template in range(len(work.keys)):
                    entries = work.entries[uint64(template), uint64(at)]
                    for entry in range(uint64(entries[0]), uint64(entries[1])):
                        column = any_int(table.columns[entry])
                        slot = uint64(position - column & _SLOTS - 1)
                        hit = position << 32 | column << 1
                        before = work.latest[slot]
                        if before >= since:
                            if before >> 32 >= position - reach:
                                count = _report(before, span, subjects.starts, cells, count)
                            count = _report(hit, span, subjects.starts, cells, count)
                            hit |= 1
                        work.latest[slot] = hit
    return count
