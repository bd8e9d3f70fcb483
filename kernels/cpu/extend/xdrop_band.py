"""Many protein extensions, for their scores alone. Most seeds are chance HSPs, whose extensions soon die.

Recurrence  As in kernels/cpu/extend/xdrop.py.
Layout      An extension keeps to a band of diagonals (kernels/cpu/extend/band_row.py), which moves when a live cell
            touches its edge. A row waits long for the one before, so several extensions take turns, each in a slot.
Range       8 bits below the best score, one band, and _SIZE rows and columns.
Result      Exact, or UNFINISHED for an extension that passes that range. So is one that may not be wanted, if it scores
            so well that it is no chance HSP.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import leading_zeros, trailing_zeros
from gpublast.kernels.common.gapped import GRID, UNFINISHED, Extension
from gpublast.kernels.cpu.extend.band_row import DEAD, GAP, LEVEL, WIDTH, copy_band, next_row
from gpublast.kernels.cpu.simd.byte_lanes import TILE, copy_tile
from gpublast.kernels.cpu.simd.vectors import aligned
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Gaps, Profile

_SLOTS = 4
_SIZE = 4096
_LETTERS = 256  # that are copied at a time
_MOST_SCORE = 120
_NO_LIMIT = 1 << 62
_ROOM = WIDTH + _SIZE + WIDTH  # for columns, with a margin before the first
_BAND = 2 * GAP
_FIRST_ROW = WIDTH + 2 * _SLOTS * _BAND  # after the last two rows of each slot
_OPEN = 127
_SLOT = np.dtype(
    [
        (name, "i8")
        for name in ("number", "row", "stop", "q", "way", "column", "copied", "gates", "live", "best", "most")
    ]
)


class _Room(NamedTuple):
    slots: Array
    bands: Array
    letters: Array  # _ROOM for each slot
    gates: Array  # _ROOM for full extensions, and as much for restricted ones; they serve rows and columns
    constants: Array
    origin: int  # the cell of the seed's diagonal in row 0
    last: int  # the column after row 0's last live one


def extend_all(extensions: Array, is_wanted: Array, profile: Profile, letters: Array, gaps: Gaps) -> None:
    """Fill in the results. An extension goes from letters q and s, which it includes, and may take no letter.

    `is_wanted` flags those whose results are sure to be used.
    """
    extensions["score"] = UNFINISHED
    if room := _make_room(gaps, max(int(profile.scores.max()), 1)):
        in_bytes = profile._replace(scores=profile.scores.clip(DEAD).astype(np.int8))
        _extend_all(extensions, is_wanted, in_bytes, np.pad(letters, 2 * TILE), gaps, room)


def _make_room(gaps: Gaps, highest: int) -> _Room | None:
    """None if a dead cell could come to life, a live one overflow, or the first row fill the band."""
    level = DEAD + highest + gaps.xdrop + 1
    last = (gaps.xdrop - gaps.open) // gaps.extend
    slope = gaps.extend * np.arange(WIDTH)
    origin = min(WIDTH // 2, WIDTH - 2 - last - highest)
    if max(slope[-1] + gaps.open, level + highest + slope[-1], gaps.xdrop + highest + 1) > _OPEN or origin < 2:
        return None
    constants = aligned(6 * WIDTH, np.int8)
    bands = aligned(_FIRST_ROW + _BAND, np.int8)
    constants[:] = np.append(
        [slope, slope + gaps.open], np.repeat([gaps.open, gaps.extend, level, gaps.xdrop + 1], WIDTH)
    )
    first_row = level - np.append(0, gaps.open + slope[1:last])
    bands[:] = DEAD
    bands[_FIRST_ROW + origin :][:last] = first_row
    bands[_FIRST_ROW + GAP + origin :][:last] = (first_row - gaps.open - gaps.extend).clip(DEAD)
    is_open = np.append(np.ones(_ROOM, bool), (np.arange(_ROOM) - WIDTH) % GRID == 0)
    gates = np.where(is_open, _OPEN, DEAD).astype(np.int8)
    letters = np.zeros(_SLOTS * _ROOM, np.uint8)
    return _Room(np.zeros(_SLOTS, _SLOT), bands, letters, gates, constants, origin, last)


@inline
def _band_of(slot: int, row: int) -> int:
    return WIDTH + (2 * slot + (row & 1)) * _BAND


@inline
def _copy_letters(room: _Room, place: int, extension: Extension, letters: Array) -> None:
    slot = room.slots[place]
    first = place * _ROOM + WIDTH + 1
    for more in range(0, _LETTERS, TILE):
        done = slot.copied + more
        taken = min(done, extension.width)
        at = 2 * TILE + extension.s + extension.way * taken
        copy_tile(letters, at, extension.way, min(extension.width - taken, TILE), room.letters, first + done)
    slot.copied = slot.copied + _LETTERS


@inline
def _begin(room: _Room, place: int, extension: Extension, is_wanted: bool, letters: Array) -> None:
    slot = room.slots[place]
    slot.copied = 0
    _copy_letters(room, place, extension, letters)
    slot.most = _NO_LIMIT if is_wanted else _MOST_SCORE
    copy_band(room.bands, _FIRST_ROW, _band_of(place, 0))
    slot.row = 1
    slot.stop = 1
    slot.q = extension.q
    slot.way = extension.way
    slot.best = 0
    slot.column = WIDTH + 1 - room.origin
    slot.gates = extension.is_restricted * _ROOM
    slot.live = (1 << room.last) - 1 << room.origin
    extension.q_taken = extension.s_taken = 0


@inline
def _move_band(room: _Room, place: int, live: int) -> bool:
    """Put the cells that the row needs in the middle, so that it can be done again. False if they do not fit."""
    slot = room.slots[place]
    needed = uint64(live) | uint64(slot.live) | uint64(slot.live) >> uint64(1)
    spare = trailing_zeros(needed) + leading_zeros(needed)
    shift = trailing_zeros(needed) - spare // 2
    band = _band_of(place, slot.row - 1)
    copy_band(room.bands, band + shift, band)
    slot.live = uint64(slot.live) >> uint64(max(shift, 0)) << uint64(max(-shift, 0))
    slot.column = slot.column + shift
    slot.stop = slot.row
    return bool(spare >= 2 and slot.column <= slot.copied)


@inline
def _spill_first_row(room: _Room, place: int, scores: Array, gaps: Gaps) -> None:
    """As in kernels/cpu/extend/xdrop.py."""
    slot = room.slots[place]
    band = _band_of(place, 1)
    level = room.constants[LEVEL * WIDTH]
    cell = WIDTH + 1 + room.last - slot.column
    letter = room.letters[place * _ROOM + WIDTH + 1 + room.last]
    score = scores[letter] - gaps.open - room.last * gaps.extend - slot.best
    while slot.live >> cell - 1 & 1 and score >= -gaps.xdrop:
        room.bands[band + cell] = level + score
        room.bands[band + GAP + cell] = max(level + score - gaps.open - gaps.extend, DEAD)
        slot.live = slot.live | 1 << cell
        cell = cell + 1
        score = score - gaps.extend


@kernel
def _extend_all(extensions: Array, is_wanted: Array, profile: Profile, letters: Array, gaps: Gaps, room: _Room) -> None:
    waiting = 0
    running = 0
    place = 0
    while running or waiting < len(extensions):
        place = (place + 1) % _SLOTS
        slot = room.slots[uint64(place)]
        if not slot.row:
            if waiting < len(extensions):
                slot.number = waiting
                waiting = waiting + 1
                if min(extensions[slot.number].height, extensions[slot.number].width) > 0:
                    _begin(room, place, extensions[slot.number], is_wanted[slot.number], letters)
                    running += 1
            continue
        row = slot.row
        score_row = profile.rows[uint64(slot.q)]
        live, rise, cell = next_row(
            room.bands,
            _band_of(place, row - 1),
            _band_of(place, row),
            profile.scores,
            score_row,
            room.letters,
            place * _ROOM + slot.column,
            room.gates,
            slot.gates + slot.column,
            room.gates[uint64(slot.gates + WIDTH + row)],
            room.constants,
        )
        if live & uint64(1) or live >> uint64(WIDTH - 1):
            if not _move_band(room, place, live):
                slot.row = 0
                running = running - 1
            continue
        if rise:
            extension = extensions[uint64(slot.number)]
            slot.best = slot.best + rise
            extension.q_taken = row
            extension.s_taken = slot.column + cell - WIDTH
            slot.stop = row if slot.best > slot.most else slot.stop
        slot.live = live
        if row == slot.stop or not live:
            extension = extensions[slot.number]
            if row == 1 and extension.is_restricted:
                _spill_first_row(room, place, profile.scores[score_row], gaps)
            if slot.live and slot.column + WIDTH >= slot.copied and slot.copied < _SIZE:
                _copy_letters(room, place, extension, letters)
            slot.stop = min(extension.height, _SIZE, row + max(slot.copied - WIDTH - slot.column, 0))
            if not slot.live or row == extension.height:
                extension.score = slot.best
            if not slot.live or row == slot.stop or slot.best > slot.most:
                slot.row = 0
                running = running - 1
                continue
        slot.row = row + 1
        slot.q = slot.q + slot.way
        slot.column = slot.column + 1
