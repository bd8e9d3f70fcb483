"""The best path through an alignment matrix, in linear memory.

The matrix is cut into a grid of at most 16 by 16 blocks, of which only the edges are kept. The path is then followed
back through the few blocks that it crosses, and each of those is cut up in the same way, until one is small enough to
keep whole. That computes about an eighth more cells than the score alone needs. Blocks of an antidiagonal run at once.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.simd.vectors import LANES
from gpublast.kernels.cpu.smith_waterman.pair_blocks import (
    Block,
    Cursor,
    Scoring,
    advance,
    make_strip,
    strip_width,
    walk,
)
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array

_CUTS = 16
_KEPT_ROWS = 512
_CALL_CELLS = 1 << 28  # between looks at whether to stop
_THREADED_CELLS = 1 << 26


class Path(NamedTuple):
    score: int
    i: int  # the letters of each sequence before it
    j: int
    script: Array


class _Filled(NamedTuple):
    block: Block
    bottom: Array
    right: Array
    best: tuple[int, int, int]  # a local score, and its row and column in the block


_Grid = dict[tuple[int, int], _Filled]  # by the letters of each sequence before the block


class PathFinder:
    """For one caller at a time."""

    def __init__(self, scores: Array, gap_open: int, gap_extend: int, mode: str, threads: int) -> None:
        self._scoring = Scoring(scores, gap_open, gap_extend, mode == "local")
        self._mode = mode
        self._threads = min(threads, _CUTS)
        self._width = strip_width(self._scoring)
        self._strip = make_strip(self._width, _KEPT_ROWS)

    def best_path(self, rows: Array, columns: Array) -> Path:
        grid = self._fill(Block(rows, columns, self._edge(len(columns))[1:], self._edge(len(rows))))
        end = self._end(grid, len(rows), len(columns))
        pieces = [np.empty(0, np.uint8)]
        i, j, *_ = self._follow(grid, end, pieces)
        if self._mode == "global":
            pieces.append(np.full(i + j, SUBJECT_GAP if i else QUERY_GAP, np.uint8))
            i = j = 0
        return Path(end.score, i, j, np.concatenate(pieces)[::-1])

    def _edge(self, letters: int) -> Array:
        edge = np.zeros((letters + 1, 2), np.int32)
        if self._mode == "global":
            edge[1:, 0] = -self._scoring.open - self._scoring.extend * np.arange(1, letters + 1, dtype=np.int32)
        edge[:, 1] = edge[:, 0] - self._scoring.open
        return edge

    def _end(self, grid: _Grid, height: int, width: int) -> Cursor:
        if self._mode == "global":
            return Cursor(height, width, int(grid[max(grid)].bottom[-1, 0]), MATCH)
        ends = self._local_ends(grid) if self._mode == "local" else self._outer_ends(grid, height, width)
        return min(Cursor(0, 0, 0, MATCH), *ends, key=lambda end: (-end.score, end.i, end.j))

    def _local_ends(self, grid: _Grid) -> Iterator[Cursor]:
        for (i, j), filled in grid.items():
            score, row, column = filled.best
            yield Cursor(i + row, j + column, score, MATCH)

    def _outer_ends(self, grid: _Grid, height: int, width: int) -> Iterator[Cursor]:
        for (i, j), (block, bottom, right, _) in grid.items():
            if i + len(block.rows) == height:
                yield Cursor(height, j + 1 + int(bottom[:, 0].argmax()), int(bottom[:, 0].max()), MATCH)
            if j + len(block.columns) == width:
                yield Cursor(i + int(right[:, 0].argmax()), width, int(right[:, 0].max()), MATCH)

    def _follow(self, grid: _Grid, cursor: Cursor, pieces: list[Array]) -> Cursor:
        """Go back to the grid's edge or to a local alignment's start, and add the columns to `pieces`, last first."""
        height = len(grid[0, 0].block.rows)
        width = len(grid[0, 0].block.columns)
        while cursor.i and cursor.j and not (self._scoring.is_local and cursor.score == 0):
            i = (cursor.i - 1) // height * height
            j = (cursor.j - 1) // width * width
            inner = cursor._replace(i=cursor.i - i, j=cursor.j - j)
            rows, columns, top, left = grid[i, j].block
            block = Block(rows[: inner.i], columns[: inner.j], top[: inner.j], left[: inner.i + 1])
            if inner.i <= _KEPT_ROWS and inner.j <= self._width:
                script = np.empty(inner.i + inner.j, np.uint8)
                written, *stop = walk(block, _copy(block), self._scoring, self._strip, inner.score, inner.state, script)
                pieces.append(script[:written])
                inner = Cursor(*stop)
            else:
                inner = self._follow(self._fill(block), inner, pieces)
            cursor = inner._replace(i=inner.i + i, j=inner.j + j)
        return cursor

    def _fill(self, whole: Block) -> _Grid:
        height = max(_block_side(len(whole.rows), len(whole.columns)), _KEPT_ROWS)
        width = max(-(-_block_side(len(whole.columns), len(whole.rows)) // LANES) * LANES, self._width)
        corners = [(i, j) for i in range(0, len(whole.rows), height) for j in range(0, len(whole.columns), width)]
        corners.sort(key=lambda corner: corner[0] // height + corner[1] // width)
        grid: _Grid = {}
        futures: dict[tuple[int, int], Future[None]] = {}
        stopped = threading.Event()

        def fill(i: int, j: int) -> None:
            for before in filter(None, map(futures.get, [(i - height, j), (i, j - width)])):
                before.result()  # the pool takes work in order, so this has started
            top = grid[i - height, j].bottom if i else whole.top[j : j + width]
            left = grid[i, j - width].right if j else whole.left[i : i + height + 1]
            block = Block(whole.rows[i : i + height], whole.columns[j : j + width], top, left)
            grid[i, j] = self._fill_one(block, stopped)

        if self._threads == 1 or len(whole.rows) * len(whole.columns) < _THREADED_CELLS:
            for corner in corners:
                fill(*corner)
            return grid
        pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpublast")
        try:
            for corner in corners:
                futures[corner] = pool.submit(fill, *corner)
            futures[corners[-1]].result()
        finally:
            stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
        return grid

    def _fill_one(self, block: Block, stopped: threading.Event) -> _Filled:
        rows, columns, bottom, right = _copy(block)
        strip = make_strip(self._width)
        bests = []
        span = max(_CALL_CELLS // (len(rows) * self._width), 1) * self._width
        for first in range(0, len(columns), span):
            if stopped.is_set():
                raise CancelledError
            part = Block(rows, columns[first : first + span], bottom[first : first + span], right)
            score, i, j = advance(part, self._scoring, strip)
            bests.append((score, i, first + j))
        return _Filled(block, bottom, right, min(bests, key=lambda best: (-best[0], *best[1:])))


def _block_side(side: int, other: int) -> int:
    """A much shorter side gets fewer cuts, since each keeps an edge as long as the other side."""
    cuts = min(max(4 * _CUTS * side // other, 2), _CUTS)
    return -(-side // cuts)


def _copy(block: Block) -> Block:
    return Block(block.rows, block.columns, block.top.copy(), block.left.copy())
