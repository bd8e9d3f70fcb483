"""The protein word scan on a CUDA device: which diagonals could hold an ungapped hit, at a cost that follows the hits.

Recurrence  A word hit is a mark unless it overlaps the last mark on its diagonal. If BLAST extends a hit, that hit
            overlaps a mark which has another within the window plus a word. Such a mark is an anchor, and an extension
            that may start anywhere in its next eight cells bounds all of theirs.
Layout      A block holds the scores of one tile of columns in shared memory, and each warp takes a stretch of letters
            through it. The warp looks up 32 words in the tile's table, and takes their hits 32 at a time, in order, so
            its lanes stay full however the hits are spread. It has a byte for each live diagonal, with the time of the
            last mark. Anchors queue up, and are extended 32 at a time.
Overlap     A stretch starts a window and two words early, and a tile has as many columns before its own. The outermost
            columns of a tile score so high that an extension which gets there is reported.
Range       Words of up to three letters, and scores of 8 bits: lower ones are raised, which keeps a bound. Times count
            letters, from 128 to 255, and are then all lowered by 128. A cutoff is lowered to 500 at most.
Result      A bound: for every ungapped hit that the replay keeps, a word hit that overlaps the one that starts it.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.cpu.seed_protein.neighbours import list_neighbours
from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD
from gpublast.kernels.cuda.global_memory import claim_rows, load, load_three, store
from gpublast.kernels.cuda.grid import MARGIN, WARPS, Grid, stretch_of, tile_of_block
from gpublast.kernels.cuda.lanes import (
    WARP,
    Emitter,
    Lanes,
    bit_at,
    emit_larger,
    exceeds,
    in_lanes,
    lane_numbers,
    larger,
    ones_in,
    primitive,
    tile_type,
    where,
)
from gpublast.kernels.cuda.shared_memory import (
    address_of,
    emit_load,
    load_byte,
    load_word,
    rewriter,
    store_byte,
    store_word,
)
from gpublast.kernels.cuda.warp import (
    Tiling,
    WarpKernel,
    agreed,
    any_lane,
    ballot,
    bits_of_all,
    from_last_lane,
    running_sum,
    sync_lanes,
    turn_counter,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import CODES, MASKED, NO_HIT, Array, Profile, Seeding

COLUMNS = 1792
_COLUMN_BITS = 11
_EDGE = 16  # the outermost columns on each side
_REACH = 56  # columns between those and the tile's own, in which nearly all extensions end
_CHUNK = 8  # cells that an extension takes between two tests of its X-drop
_HIGHEST_SCORE = 127
_HIGHEST_LIMIT = 500  # of a cutoff and of an X-drop: together they are less than a chunk of the highest scores
_NO_CUTOFF = 0x7FFF
_DEAD = -(1 << 20)
_KEYS = CODES**LONGEST_SHORT_WORD
_MOST_ENTRIES = 160 * COLUMNS  # in a tile's table. With more, the gapless scan has fewer instructions to run
_EPOCH = 128

# A warp's own shared memory, in bytes: a ring of diagonals, the words that have hits, and the anchors.
_DIAGONALS = 2048
_WORDS = _DIAGONALS
_QUEUE = _WORDS + 4 * WARP
_OWN = _QUEUE + 8 * WARP

_count_start, _count_epoch, _count_words, _count_hits, _count_tie = map(turn_counter, range(5))
_count_anchors, _count_left, _count_right, _count_report = map(turn_counter, range(5, 9))


class Tiles(NamedTuple):
    """A tile's row of scores has 28 bytes for a column's scores, and then its cutoff and X-drop in 16 bits each."""

    scores: Array  # uint32 [tile, 8 * column + word]
    lists: Array  # uint32 [tile, key]: where the key's columns start among the tile's, shifted over their number
    firsts: Array  # uint32 [tile]: where the tile's columns start
    columns: Array  # uint16, with some to spare for idle lanes
    word_size: Any
    reach: Any  # how far apart a mark and an anchor may be
    step: Any  # the columns from one tile to the next
    lead: Any  # the columns before a tile's own


def stretch_overlap(seeding: Seeding) -> int:
    return -(-(seeding.window + 2 * seeding.word_size) // WARP) * WARP


def make_tiles(profile: Profile, seeding: Seeding) -> Tiles | None:
    """None if the scan's range does not take this search."""
    size = seeding.word_size
    is_valid = seeding.cutoffs != NO_HIT
    if size > LONGEST_SHORT_WORD or seeding.window + size > _EPOCH or profile.scores.max() > _HIGHEST_SCORE:
        return None
    if seeding.xdrops[is_valid].max(initial=0) > _HIGHEST_LIMIT:
        return None
    lead = _EDGE + max(_REACH, seeding.window + 2 * size)
    step = COLUMNS - lead - _REACH - _EDGE
    columns = np.arange(0, len(profile.rows), step)[:, None] + np.arange(COLUMNS) - lead
    columns[(columns < 0) | (columns >= len(profile.rows))] = len(profile.rows) - 1  # a sentinel
    rows = profile.rows[columns]
    lists = np.zeros((len(rows), _KEYS), np.uint32)
    listed = []
    for tile, its_rows in enumerate(rows[:, _EDGE : lead + step + size - 1]):
        if not (neighbours := list_neighbours(its_rows, seeding, _MOST_ENTRIES)):
            return None
        lists[tile, : CODES**size] = neighbours.firsts[:-1] << _COLUMN_BITS | np.diff(neighbours.firsts)
        listed.append(neighbours.columns.astype(np.uint16) + np.uint16(_EDGE))
    scores = profile.scores.clip(-_HIGHEST_SCORE - 1).astype(np.int8)[rows]
    scores[:, :_EDGE] = scores[:, -_EDGE:] = _HIGHEST_SCORE
    limits = np.where(is_valid, seeding.cutoffs.clip(1, _HIGHEST_LIMIT) | seeding.xdrops << 16, _NO_CUTOFF)
    words = scores.view(np.uint32)
    own = slice(lead - size + 1, lead + step)
    words[:, :, MASKED // 4] = _NO_CUTOFF
    words[:, own, MASKED // 4] = np.repeat(limits, np.diff(profile.starts))[columns[:, own]]
    firsts = np.cumsum([0, *map(len, listed[:-1])], dtype=np.uint32)
    reach = seeding.window - 1 + size if seeding.window else 2 * _EPOCH
    numbers = map(np.int32, (size, reach, step, lead))
    columns = np.concatenate([*listed, np.zeros(WARP, np.uint16)])
    return Tiles(words.reshape(len(rows), -1), lists, firsts, columns, *numbers)


def _aged(e: Emitter, times: Any) -> Any:
    """Four times of a byte each, less 128, or zero if that is more."""
    if e.is_gpu:
        recent = e.ptx("prmt.b32 $0, $1, $1, 0xba98;", times)  # each byte's sign, in all its bits
    else:
        recent = e.builder.mul(e.builder.and_(e.builder.lshr(times, e.spread(7)), e.spread(0x01010101)), e.spread(0xFF))
    return e.builder.and_(e.builder.and_(times, recent), e.spread(0x7F7F7F7F))


_age_marks = rewriter(_DIAGONALS, _aged)
_forget_marks = rewriter(_DIAGONALS, lambda e, times: e.spread(0))


def _scores_of_chunk(e: Emitter, shared: Any, row: Any, words: list[Any], shift: Any) -> list[Any]:
    """Those of eight cells from this row on. Their letters start so many bits into the three words."""
    builder = e.builder
    scores = []
    for cell in range(_CHUNK):
        low, high = words[cell // 4 :][:2]
        if e.is_gpu:
            letters = e.ptx("shf.r.wrap.b32 $0, $1, $2, $3;", low, high, shift)
            address = e.ptx(f"dp4a.u32.u32 $0, $1, {1 << 8 * (cell % 4)}, $2;", letters, row)
        else:
            wide = ir.VectorType(ir.IntType(64), WARP)
            both = builder.or_(builder.zext(low, wide), builder.shl(builder.zext(high, wide), wide([32] * WARP)))
            bits = builder.add(builder.and_(shift, e.spread(31)), e.spread(8 * (cell % 4)))
            letter = builder.and_(builder.trunc(builder.lshr(both, builder.zext(bits, wide)), row.type), e.spread(0xFF))
            address = builder.add(row, letter)
        scores.append(emit_load(e, shared, address, "s8", CODES * cell))
    return scores


def _chunk_adder(way: int, is_floored: bool = False) -> Any:
    """A primitive that takes a score and the best so far through eight cells, to the right or to the left."""

    def add_chunk(e: Emitter, shared: Any, row: Any, words: list[Any], shift: Any, score: Any, best: Any) -> list[Any]:
        for cell in _scores_of_chunk(e, shared, row, words, shift)[::way]:
            score = e.builder.add(score, cell)
            score = emit_larger(e, score, e.spread(0)) if is_floored else score
            best = emit_larger(e, best, score)
        return [score, best]

    return primitive(tile_type(2))(add_chunk)


def _extender(way: int) -> Any:
    add_chunk = _chunk_adder(way)
    count_chunk = _count_right if way > 0 else _count_left

    def extend(
        shared: Array, turns: Array, words: Array, row: Lanes, position: Lanes, goal: Lanes, xdrop: Lanes
    ) -> Lanes:
        """The most that an extension gains from the chunk that starts in this cell. It may stop at the goal."""
        score = best = in_lanes(0)
        word = position >> 2
        shift = position << 3
        while True:
            count_chunk(turns)
            score, best = add_chunk(shared, row, load_three(words, word), shift, score, best)
            goes_on = exceeds(score + xdrop, best) & exceeds(goal, best)
            if not any_lane(goes_on):
                return best
            score = where(goes_on, score, _DEAD)
            steps = where(goes_on, way, 0)
            row = row + steps * (_CHUNK * CODES)
            word = word + steps * (_CHUNK // 4)

    extend.__name__ = extend.__qualname__ = "extend_right" if way > 0 else "extend_left"
    return inline(extend)


_extend_left = _extender(-1)
_extend_right = _extender(1)
_add_first_chunk = _chunk_adder(1, is_floored=True)


@inline
def _could_reach_cutoff(shared: Array, turns: Array, words: Array, column: Lanes, position: Lanes) -> Lanes:
    """An X-drop test that starts further out, or is made less often, stops no sooner than BLAST's."""
    row = address_of(shared) + column * CODES
    limits = load_word(shared, row + MASKED)
    cutoff = limits & 0xFFFF
    xdrop = limits >> 16
    left = _extend_left(shared, turns, words, row - _CHUNK * CODES, position - _CHUNK, cutoff, xdrop)
    score, best = _add_first_chunk(shared, row, load_three(words, position >> 2), position << 3, left, left)
    right = _extend_right(shared, turns, words, row + _CHUNK * CODES, position + _CHUNK, cutoff - score, xdrop)
    return exceeds(larger(best, score + right), cutoff - 1)


@inline
def _list_of_word(tiles: Tiles, tile: int, letters: Array, position: Lanes) -> Lanes:
    a, b, c = load_three(letters, position)
    key = ((a * CODES + b) * CODES + c) >> (LONGEST_SHORT_WORD - in_lanes(tiles.word_size)) * 5
    return load(tiles.lists, key + tile * _KEYS)


@inline
def _are_anchors(shared: Array, turns: Array, tiles: Tiles, diagonal: Lanes, time: Lanes, is_hit: Lanes) -> Lanes:
    """Note the marks among 32 hits that are in order of time. `diagonal` is the address of the last mark's time."""
    gap = time - load_byte(shared, diagonal)
    is_new = is_early = is_hit & (gap >= tiles.word_size)
    while True:  # until each diagonal has the time of the earliest
        _count_tie(turns)
        sync_lanes()
        store_byte(shared, diagonal, time, is_early)
        sync_lanes()
        earliest = load_byte(shared, diagonal)
        is_early = is_new & (time < earliest)
        if not any_lane(is_early):
            break
    # All of the later marks are anchors. They leave a time that the next hits are near to, and do not overlap.
    is_later = is_new & (time - earliest >= tiles.word_size)
    sync_lanes()
    store_byte(shared, diagonal, from_last_lane(time) - tiles.word_size, is_later)
    sync_lanes()
    return is_later | is_new & (time == earliest) & (gap <= tiles.reach)


@inline
def _extend_anchors(
    shared: Array,
    turns: Array,
    words: Array,
    anchors: Lanes,
    is_there: Lanes,
    corner: tuple[Lanes, Lanes],
    found: Array,
    count: Array,
) -> None:
    """`anchors` has their addresses, and `corner` the first column of the tile and position of the stretch."""
    _count_anchors(turns)
    sync_lanes()
    anchor = where(is_there, load_word(shared, anchors), _EDGE)  # that column has no cutoff
    column = anchor & (1 << _COLUMN_BITS) - 1
    position = (anchor >> _COLUMN_BITS) + corner[1]
    passes = _could_reach_cutoff(shared, turns, words, column, position)
    if any_lane(passes):
        _count_report(turns)
        place = claim_rows(count, passes)
        position = position - MARGIN
        store(found, place * 2, (position - column - corner[0], position), passes & (place < len(found)))


def scan_neighbours(
    warp: int,
    tile: int,
    shared: Array,
    own: int,
    turns: Array,
    scores: Array,
    grid: Grid,
    tiles: Tiles,
    letters: Array,
    words: Array,
    found: Array,
    count: Array,
) -> None:
    """Append cells to `found`, as kernels/common/stretches.py takes them.

    `letters` has the margins, and `words` is the same memory as uint32.
    """
    _count_start(turns)
    lane = lane_numbers()
    start, stop = stretch_of(warp, tile, grid)
    if agreed(start >= stop):
        return
    first = start + MARGIN - grid.overlap
    letter_count = stop - start + grid.overlap
    corner = (in_lanes(tile) * tiles.step - tiles.lead, first)
    mine = address_of(shared) + own
    below = bit_at(lane) - 1
    first_entry = load(tiles.firsts, tile)
    upcoming = _list_of_word(tiles, tile, letters, first + lane)
    _forget_marks(shared, mine + lane * 16)
    taken = queued = in_lanes(0)
    while agreed(taken < letter_count):
        if agreed(taken & _EPOCH - 1 == 0):
            _count_epoch(turns)
            _age_marks(shared, mine + lane * 16)
        _count_words(turns)
        listed = upcoming
        upcoming = _list_of_word(tiles, tile, letters, first + taken + lane + WARP)
        hits = listed & (1 << _COLUMN_BITS) - 1
        epoch = (taken & -_EPOCH) - _EPOCH
        ends = running_sum(hits)
        starts = ends - hits
        total = from_last_lane(ends)
        # A word that has hits leaves its time, below what turns the number of a hit into the place of its column.
        item = ((listed >> _COLUMN_BITS) - starts << 8) + (taken - epoch) + lane
        store_word(shared, mine + _WORDS + ones_in(ballot(hits != 0) & below) * 4, item, hits != 0)
        sync_lanes()
        starts = where(hits != 0, starts, -1)
        done = in_lanes(0)
        last_item = mine + (_WORDS - 4)
        while any_lane(done < total):
            _count_hits(turns)
            heads = bits_of_all(bit_at(starts - done))
            hit = done + lane
            item = load_word(shared, last_item + ones_in(heads & below * 2 + 1) * 4) + (hit << 8)
            time = item & 0xFF
            column = load(tiles.columns, first_entry + (item >> 8))
            diagonal = mine + (epoch + time - column & _DIAGONALS - 1)
            is_anchor = _are_anchors(shared, turns, tiles, diagonal, time, hit < total)
            anchors = ballot(is_anchor)
            anchor = (epoch + time << _COLUMN_BITS) + column
            store_word(shared, mine + _QUEUE + (queued + ones_in(anchors & below)) * 4, anchor, is_anchor)
            queued = queued + ones_in(anchors)
            done = done + WARP
            last_item = last_item + ones_in(heads) * 4
            if any_lane(queued >= WARP):
                queued = queued - WARP
                _extend_anchors(shared, turns, words, mine + _QUEUE + (queued + lane) * 4, True, corner, found, count)
        taken = taken + WARP
    _extend_anchors(shared, turns, words, mine + _QUEUE + lane * 4, lane < queued, corner, found, count)


SCAN = WarpKernel(inline(scan_neighbours), WARPS, 2, Tiling(tile_of_block, COLUMNS * CODES // 4, _OWN // 4))
