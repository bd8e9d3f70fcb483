"""The steps of the protein word scan, from a stretch of a subject to the anchors that may be extended.

Recurrence  A word hit is an anchor unless it overlaps the last anchor on its diagonal. If BLAST extends a hit, that hit
            overlaps an anchor which has another within the window plus a word. That holds too if the table lists some
            hits that are none.
Layout      The profile is cut into overlapping tiles, each with a table from subject words to its columns. Hits are
            copied a vector at a time into a flat list, so the pass that finds anchors has no branch. A table of long
            words is too large for the nearer caches, so a bitmap first picks the words that it has.
Range       Times, which count subject letters, have 8 bits, so that a tile's diagonals stay in cache. When they run
            out, all are lowered.
Result      A bound: every hit that BLAST extends overlaps a queued anchor.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.bits import count_ones, trailing_zeros
from gpublast.kernels.cpu.seed_protein.neighbours import list_neighbours
from gpublast.kernels.cpu.seed_protein.scan_costs import TILE
from gpublast.kernels.cpu.seed_protein.sifting import Anchors
from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD, MOST_DIGITS
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.byte_lanes import LANES, lowered, splat
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import I8, I64, aligned, cgutils, load, primitive, store
from gpublast.kernels.instruction_sets import cpu_features
from gpublast.kernels.jit import any_int, inline, step, uint64
from gpublast.kernels.layout import Array, Profile, Seeding

STRETCH = (1 << 15) - 1 - TILE  # with a tile's columns, its diagonals fit 15 bits
TIMES = 256
HITS = 2048  # that are listed before they are tested
_AHEAD = 24
_AT_ONCE = 8
_BITS = 64
_GROUP = 16  # hits, whose flags are one item


class Tile(NamedTuple):
    first: int
    width: int
    firsts: Array  # int32: where each key's columns start
    columns: Array  # int16, with a vector to spare
    has_key: Array  # uint64: a bit for each key of a long word. `firsts` then has only those whose bits are set
    ranks: Array  # uint32: the bits that are set before each item of `has_key`


class Room(NamedTuple):
    last: Array  # the time of each diagonal's last anchor
    keys: Array  # of the words of a stretch that are looked up
    words: Array  # where those start, if they are long
    diagonals: Array
    times: Array
    flags: Array  # a bit for each hit; of 64, the first has the highest
    numbers: Array  # of the listed hits that are anchors to extend, from last to first, with their bits inverted


def make_room() -> Room:
    lists = (aligned(HITS + TILE + 2 * _BITS, kind) for kind in (np.uint16, np.uint8, np.uint16, np.uint32))
    keys, words = np.zeros((2, STRETCH + 2 * _AHEAD), np.uint32)
    return Room(aligned(TILE + STRETCH + LANES, np.uint8), keys, words, *lists)


def make_tile(profile: Profile, seeding: Seeding, width: int, first: int) -> Tile:
    rows = profile.rows[first : first + width]
    neighbours = list_neighbours(rows, seeding)
    assert neighbours
    firsts, columns = neighbours
    is_listed = firsts[1:] != firsts[:-1]
    bits = np.packbits(is_listed, bitorder="little")
    has_key = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view(np.uint64)
    listed = np.flatnonzero(is_listed)
    ranks = listed.searchsorted(np.arange(0, len(is_listed), _BITS)).astype(np.uint32)
    if seeding.word_size > LONGEST_SHORT_WORD:
        firsts = np.append(firsts[listed], firsts[-1:])
    return Tile(first, len(rows), firsts, np.append(columns, np.zeros(LANES, np.int16)), has_key, ranks)


@inline
def _make_keys(digits: Array, places: Array, length: int, words: int, keys: Array) -> None:
    for word in range(uint64(words)):
        key = uint64(0)
        for digit in range(uint64(length)):
            key += uint64(digits[word + digit]) * places[digit]
        keys[word] = key


@step
def look_up(tile: Tile, digits: Array, places: Array, is_long: bool, words: int, room: Room) -> int:
    """List where so many words are in `firsts`, but for the long ones that it lacks. Returns how many there are."""
    keys = room.keys
    if not is_long:
        _make_keys(digits, places, LONGEST_SHORT_WORD, words, keys)
        return words
    _make_keys(digits, places, MOST_DIGITS, words, keys)
    count = uint64(0)
    for word in range(uint64(words)):
        key = uint64(keys[word])
        keys[count] = key
        room.words[count] = word
        count += tile.has_key[key >> uint64(6)] >> (key & uint64(_BITS - 1)) & uint64(1)
    for number in range(count):
        item = keys[number] >> uint64(6)
        below = tile.has_key[item] & (uint64(1) << (keys[number] & uint64(_BITS - 1))) - uint64(1)
        keys[number] = tile.ranks[item] + count_ones(any_int(below))
    keys[count : count + uint64(2 * _AHEAD)] = 0
    return any_int(count)


@inline
def age(last: Array, letters: int) -> None:
    for at in range(0, len(last), LANES):
        store(last, at, lowered(load(last, at), splat(letters)))


@primitive(vectors.VECTOR)
def _raised(builder: Any, times: Any) -> Any:
    """Each byte, which is below 255, plus 1."""
    return builder.add(times, times.type([0x101] * vectors.LANES))


@inline
def _copy_hits(tile: Tile, key: int, at_once: int, offsets: Array, times: Array, room: Room, count: int) -> int:
    """Add a key's hits to those that are listed. To copy too many costs less than a branch that is hard to predict."""
    entry = any_int(tile.firsts[uint64(key)])
    hits = tile.firsts[uint64(key) + uint64(1)] - entry
    for half in range(0, at_once, vectors.LANES):
        store(room.diagonals, count + half, vectors.add(load(tile.columns, entry + half), offsets))
    store(room.times, count, times)
    done = at_once
    while done < hits:
        for half in range(0, LANES, vectors.LANES):
            store(room.diagonals, count + done + half, vectors.add(load(tile.columns, entry + done + half), offsets))
        store(room.times, count + done, times)
        done += LANES
    return int(count + hits)


@step
def list_short_hits(tile: Tile, word: int, listed: int, zero: int, room: Room) -> tuple[int, int]:
    """List the hits from this word on, until there are enough or time is up. Returns the next word, and the hits."""
    count = 0
    keys = room.keys
    stop = min(listed, zero + TIMES)
    offsets = vectors.splat(STRETCH - word)
    times = splat(word - zero)
    while word < stop and count < HITS:
        coming = tile.firsts[keys[uint64(word + _AHEAD)]]
        prefetch(tile.columns, coming)
        prefetch(tile.columns, coming + 31)
        count = _copy_hits(tile, keys[uint64(word)], LANES, offsets, times, room, count)
        offsets = vectors.add(offsets, vectors.splat(-1))
        times = _raised(times)
        word += 1
    return word, count


@step
def list_long_hits(tile: Tile, number: int, listed: int, zero: int, room: Room) -> tuple[int, int]:
    """The same for long words, which have few hits, and are counted among those that are listed."""
    count = 0
    while number < listed and count < HITS:
        word = any_int(room.words[uint64(number)])
        if word >= zero + TIMES:
            break
        prefetch(tile.firsts, room.keys[uint64(number + 2 * _AHEAD)])
        coming = tile.firsts[room.keys[uint64(number + _AHEAD)]]
        prefetch(tile.columns, coming)
        prefetch(tile.columns, coming + vectors.LANES - 1)
        offsets = vectors.splat(STRETCH - word)
        count = _copy_hits(tile, room.keys[uint64(number)], vectors.LANES, offsets, splat(word - zero), room, count)
        number += 1
    return number, count


@step
def look_back(last: Array, diagonals: Array, times: Array, flags: Array, hits: int, back: int, window: int) -> None:
    """Flag the anchors that have another in their window. No address depends on `last`, so the loads can run ahead.

    `back` is the word size, negated, since a sum takes an instruction less than a difference.
    """
    store(diagonals, hits, vectors.splat(len(last) - LANES))  # a spare one
    for group in range(uint64(-(-hits // _GROUP))):
        bits = uint64(0)
        for each in range(uint64(_GROUP)):
            diagonal = diagonals[group * uint64(_GROUP) + each]
            time = uint64(times[group * uint64(_GROUP) + each])
            before = uint64(last[diagonal])
            overlaps, bits = _note_distance(time + uint64(back), before, window - 1, bits)
            last[diagonal] = before if overlaps else time
        flags[group ^ uint64(_BITS // _GROUP - 1)] = bits


@primitive((bool, np.uint64))
def _note_distance(builder: Any, time: Any, before: Any, limit: Any, bits: Any) -> Any:
    """Whether `time` is below `before`, and the bits with one more: whether it is from 0 to under `limit` above it.

    Both come straight from a carry flag, if LLVM is not given the chance to rearrange them.
    """
    difference = builder.usub_with_overflow(time, before)
    is_near = builder.icmp_unsigned("<", builder.extract_value(difference, 0), limit)
    if "avx2" in cpu_features():
        kind = ir.LiteralStructType([I8, I64])
        bits = builder.extract_value(
            vectors.call(builder, "x86.addcarry.64", kind, builder.zext(is_near, I8), bits, bits), 1
        )
    else:
        bits = builder.add(builder.add(bits, bits), builder.zext(is_near, I64))
    return cgutils.pack_struct(builder, [builder.extract_value(difference, 1), bits])


@inline
def queue_anchors(room: Room, hits: int, column: int, position: int, anchors: Anchors, waiting: int) -> int:
    """Add the hits that are flagged. The column and position are those of diagonal and time 0."""
    count = 0
    numbers = room.numbers
    spare = uint64(-hits % _BITS)
    for end in range(hits + any_int(spare), 0, -_BITS):
        chosen = load_eight(room.flags, (end - _BITS) // _GROUP) >> spare << spare
        spare = uint64(0)
        to = count
        count = count + count_ones(any_int(chosen))
        while True:  # to write too many costs less than a branch that is hard to predict
            for each in range(_AT_ONCE):
                numbers[uint64(to + each)] = trailing_zeros(chosen) - end
                chosen = chosen & chosen - uint64(1)
            to += _AT_ONCE
            if not chosen:
                break
    columns = anchors.columns[waiting:]
    positions = anchors.positions[waiting:]
    for each in range(count):
        hit = ~numbers[uint64(count - 1 - each)]
        time = room.times[hit]
        columns[uint64(each)] = column + room.diagonals[hit] + time
        positions[uint64(each)] = position + time
    return waiting + count
