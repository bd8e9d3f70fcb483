"""The kernels that a card runs, each with arguments of the types that it is compiled for. No card is needed."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpublast.execution.gpu.devices import LEAST_TUNED
from gpublast.execution.gpu.known_answers import banana_index, dna_tables
from gpublast.execution.gpu.pair_scorer import tuned_cells
from gpublast.kernels.common.containment import COVER
from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import BASES, RRR, TREE
from gpublast.kernels.common.gapped import EXTENSION, FRAME_GROUP, GappedRules
from gpublast.kernels.common.stretches import find_stretches
from gpublast.kernels.common.twohit import replay_stretch
from gpublast.kernels.common.word_replay import replay_words
from gpublast.kernels.cuda import gapless, gapped, neighbour_scan, smith_waterman, xdrop
from gpublast.kernels.cuda.cells import PACKED, PORTABLE, Cells
from gpublast.kernels.cuda.fm_count import count_kernel
from gpublast.kernels.cuda.grid import Grid
from gpublast.kernels.cuda.sort import merge_runs
from gpublast.kernels.cuda.word_scan import scan_sample
from gpublast.kernels.layout import Array, Gaps, Packed, Profile, Samples, Seeding, Sequences

Launches = dict[Any, tuple[Any, ...]]


def _array(dtype: DTypeLike, dimensions: int = 1) -> Array:
    return np.empty((0,) * dimensions, dtype)


_LETTERS = _array("u1")
_WORDS = _array("u4")
_NUMBERS = _array("i4")
_COUNTS = _array("i8")
_ROWS = _array("i4", 2)
_TILES = _array("u4", 2)
_NUMBER = np.int32(0)
_PROFILE = Profile(_NUMBERS, _COUNTS, _array("i2", 2))
_SUBJECTS = Sequences(_LETTERS, _COUNTS)
_GAPS = Gaps(0, 0, 0)


def _scan(tiles: tuple[Any, ...]) -> tuple[Any, ...]:
    return _TILES, Grid(*[_NUMBER] * len(Grid._fields)), tiles, _LETTERS, _WORDS, _ROWS, _COUNTS


def _by_cells(for_scan: Cells, for_pairs: Cells) -> Launches:
    return {
        gapless.scan_kernel(for_scan): _scan(gapless.Tiles(_TILES, _TILES, _TILES, _WORDS)),
        smith_waterman.score_kernel(for_pairs): (_TILES, _ROWS, (0, 0), _ROWS, _ROWS, _LETTERS, 0, 0, _WORDS, _WORDS),
    }


def _protein_chain() -> Launches:
    seeding = Seeding(_ROWS, _NUMBERS, _NUMBERS, 0, 0, 0)
    rules = GappedRules(_GAPS, _NUMBERS, _NUMBERS, 0)
    halves = _array(EXTENSION, 2)
    rings = xdrop.Rings(_array("u4", 3), _NUMBER, _COUNTS)
    records = _array(FRAME_GROUP), _array(gapped.BOX), _array(COVER)
    room = gapped.GappedBuffers(_array(gapped.BOX), halves, *records, _NUMBERS, _array("i8", 2))
    return {
        xdrop.EXTEND: (_NUMBERS, halves, _PROFILE, _LETTERS, _GAPS, rings),
        gapped.judge_families: (room, rules, False, 0, _NUMBERS, _COUNTS, _ROWS, _COUNTS),
        gapped.aim_seeds: (_ROWS, _PROFILE, _SUBJECTS, room),
        find_stretches: (_ROWS, _PROFILE, seeding, _SUBJECTS, _ROWS, _COUNTS),
        replay_stretch: (_ROWS, _PROFILE, seeding, _SUBJECTS, _array(bool), _ROWS, _COUNTS),
        merge_runs: (_ROWS, _ROWS, 0, _ROWS),
    }


def _dna_and_counting() -> Launches:
    tables = dna_tables()
    subjects = Packed(_array("u8"), _COUNTS)
    index: FmArrays = banana_index()
    return {
        scan_sample: (*tables[:2], subjects, Samples(_COUNTS, _COUNTS), _COUNTS, _COUNTS),
        replay_words: (_COUNTS, _COUNTS, _COUNTS, *tables, subjects, _COUNTS, _ROWS, _COUNTS),
        **{count_kernel(layout): (index, _SUBJECTS, _COUNTS) for layout in (TREE, BASES, RRR)},
    }


def launches_for(capability: tuple[int, int], is_portable: bool = False) -> Launches:
    """The portable kernels too, which any card may fall back to. The slowest to compile come first."""
    tuned: Launches = {}
    if capability >= LEAST_TUNED and not is_portable:
        tiles = neighbour_scan.Tiles(_TILES, _TILES, _WORDS, _array("u2"), *[_NUMBER] * 4)
        tuned = {neighbour_scan.SCAN: _scan(tiles), **_by_cells(PACKED, tuned_cells(capability))}
    return tuned | _protein_chain() | _by_cells(PORTABLE, PORTABLE) | _dna_and_counting()
