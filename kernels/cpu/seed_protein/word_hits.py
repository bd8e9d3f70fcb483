"""The steps of the protein word scan, from a stretch of a subject to the anchors that may be extended.

Recurrence  A word hit is an anchor unless it overlaps the last anchor on its diagonal. If BLAST extends a hit, that hit
            overlaps an anchor which has another within the window plus a word. That holds too if the table lists some
            hits that are none.
Layout      The profile is cut into overlapping tiles, each with a table from subject words to its columns, in groups.
            The groups of many words go into a flat list, so the pass that finds anchors has no branch, and tests a
            group in one vector. Groups are filled up with a column so far past the tile that it is never flagged.
            A table of long words is too large for the nearer caches, so a bitmap first picks the words that it has.
Range       Times, which count subject letters, have 8 bits, so that a tile's diagonals stay in cache. When they run
            out, all are lowered.
Result      A bound: every hit that BLAST extends overlaps a queued anchor.
"""

from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.bits import count_ones, trailing_zeros
from gpublast.kernels.cpu.seed_protein.neighbours import list_neighbours
from gpublast.kernels.cpu.seed_protein.scan_costs import GROUP_SIZES, TILE, Costs
from gpublast.kernels.cpu.seed_protein.sifting import MARGIN, Anchors
from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD, MOST_DIGITS
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.byte_lanes import LANES, lowered, splat
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import I8, I32, I64, aligned, cgutils, load, primitive, store
from gpublast.kernels.instruction_sets import cpu_features
from gpublast.kernels.jit import any_int, inline, step, uint64
from gpublast.kernels.layout import Array, Profile, Seeding

STRETCH = 1 << 13
TIMES = 256
GROUPS = 1024  # that are listed before they are tested
MOST_HITS = GROUP_SIZES[-1] * (GROUPS + 1) + TILE
_AHEAD = 48
_AT_ONCE = 8
_BITS = 64
_CHAIN = 4
_CROWDED = 1 << 19  # entries in a table of short words, from which many a word has over _AT_ONCE groups
_MANY_NEIGHBOURS = 22  # of a column, from which many a run of _BITS hits has over _AT_ONCE / 2 to extend
_TIMES = ir.VectorType(I8, 16)  # the narrowest register


class Tile(NamedTuple):
    first: int
    width: int  # with the fillers' column
    group: int  # the columns in one
    firsts: Array  # int32: where each key's groups start
    columns: Array  # uint16
    has_key: Array  # uint64: a bit for each key of a long word. `firsts` then has only those whose bits are set
    ranks: Array  # uint32: the bits that are set before each item of `has_key`


class Room(NamedTuple):
    last: Array  # the time of each diagonal's last anchor
    keys: Array  # of the words of a stretch that are looked up
    words: Array  # where those start, if they are long
    groups: Array  # uint32: of each that is listed, its number in the table times TIMES, plus its word's time
    distances: Array  # of each listed hit from the last anchor on its diagonal
    numbers: Array  # of the listed hits that are anchors to extend


def make_room() -> Room:
    lists = (aligned(MOST_HITS + _BITS, kind) for kind in (np.uint32, np.uint8, np.uint32))
    keys, words = np.zeros((2, STRETCH + 2 * _AHEAD), np.uint32)
    return Room(aligned(TILE + TIMES + STRETCH + LANES, np.uint8), keys, words, *lists)


def make_tile(profile: Profile, seeding: Seeding, costs: Costs, width: int, first: int) -> Tile | None:
    """None if its table would have too many entries."""
    rows = profile.rows[first : first + width]
    neighbours = list_neighbours(rows, seeding, costs.most_entries, costs.group, len(rows) + TIMES - 1)
    if not neighbours:
        return None
    firsts, columns = neighbours
    firsts //= costs.group
    is_listed = firsts[1:] != firsts[:-1]
    bits = np.packbits(is_listed, bitorder="little")
    has_key = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view(np.uint64)
    counts = np.bitwise_count(has_key)
    ranks = counts.cumsum(dtype=np.uint32) - counts
    if seeding.word_size > LONGEST_SHORT_WORD:
        firsts = firsts[np.append(is_listed, True)]
    return Tile(first, len(rows) + TIMES, costs.group, firsts, columns, has_key, ranks)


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


@primitive(None)
def _note_groups(builder: Any, listed: Any, count: Any, first: Any, time: Any) -> None:
    """List _AT_ONCE groups from `first` on, after so many."""
    kind = ir.VectorType(I32, _AT_ONCE)
    item = builder.trunc(builder.add(builder.mul(first, I64(TIMES)), time), I32)
    items = builder.add(vectors.broadcast(builder, item, _AT_ONCE), kind([TIMES * n for n in range(_AT_ONCE)]))
    builder.store(items, vectors.address(builder, listed, count, kind), align=4)


@inline
def _list_key(tile: Tile, key: int, rounds: int, time: int, room: Room, count: int) -> int:
    """Add a key's groups to the list. To write too many costs less than a branch that is hard to predict."""
    first = any_int(tile.firsts[uint64(key)])
    stop = count + tile.firsts[uint64(key) + uint64(1)] - first
    while True:
        for _ in range(rounds):
            _note_groups(room.groups, count, first, time)
            count += _AT_ONCE
            first += _AT_ONCE
        if count >= stop:
            return int(stop)


@inline
def _list_words(tile: Tile, word: int, stop: int, rounds: int, zero: int, room: Room) -> tuple[int, int]:
    count = any_int(0)
    while word < stop and count < GROUPS:
        count = _list_key(tile, room.keys[uint64(word)], rounds, word - zero, room, count)
        word += 1
    return word, count


@step
def list_short_hits(tile: Tile, word: int, listed: int, zero: int, room: Room) -> tuple[int, int]:
    """List the groups from this word on, until there are enough or time is up. Returns the next word, and how many."""
    stop = min(listed, zero + TIMES)
    if len(tile.columns) > _CROWDED:
        return _list_words(tile, word, stop, any_int(2), zero, room)
    return _list_words(tile, word, stop, any_int(1), zero, room)


@step
def list_long_hits(tile: Tile, number: int, listed: int, zero: int, room: Room) -> tuple[int, int]:
    """The same for long words, which have few hits, and are counted among those that are listed."""
    count = any_int(0)
    while number < listed and count < GROUPS:
        word = any_int(room.words[uint64(number)])
        if word >= zero + TIMES:
            break
        prefetch(tile.firsts, room.keys[uint64(number + 2 * _AHEAD)])
        prefetch(tile.columns, tile.group * tile.firsts[room.keys[uint64(number + _AHEAD)]])
        count = _list_key(tile, room.keys[uint64(number)], any_int(1), word - zero, room, count)
        number += 1
    return number, count


@step
def look_back(tile: Tile, room: Room, groups: int, zero: int, size: int) -> None:
    """Find how far each listed hit is from the last anchor on its diagonal, and note the times of the new anchors."""
    for group in range(uint64(min(groups, _AHEAD))):
        prefetch(tile.columns, room.groups[group] // TIMES * tile.group)
    last = room.last[STRETCH - zero :]
    _test_groups(tile.group, groups, tile.columns, room.groups, last, room.distances, size)


@primitive(None)
def _test_groups(builder: Any, group: Any, *values: Any) -> None:
    """There is one copy of the loop for each size of group."""
    done = builder.append_basic_block("done")
    switch = builder.switch(group, done)
    for lanes in GROUP_SIZES:
        case = builder.append_basic_block(f"lanes{lanes}")
        switch.add_case(I64(lanes), case)
        builder.position_at_end(case)
        _emit_groups(builder, lanes, *values)
        builder.branch(done)
    builder.position_at_end(done)


def _emit_groups(
    builder: Any, lanes: int, count: Any, columns: Any, groups: Any, last: Any, distances: Any, size: Any
) -> None:
    """One word's hits lie on different diagonals, so all of a group's can be read before any is written."""

    def item(array: Any, index: Any) -> Any:
        return builder.zext(builder.load(builder.gep(array, [index])), I64)

    def group_at(index: Any) -> Any:
        return builder.gep(columns, [builder.mul(builder.udiv(item(groups, index), I64(TIMES)), I64(lanes))])

    last = _opaque(builder, last)
    sizes = vectors.broadcast(builder, builder.trunc(size, I8), _TIMES.count)
    with cgutils.for_range(builder, count) as loop:
        unwrap(prefetch)(builder, group_at(builder.add(loop.index, I64(_AHEAD))), I64(0))
        time = builder.urem(item(groups, loop.index), I64(TIMES))
        diagonals = _opaque(builder, builder.gep(last, [builder.neg(time)]))
        group = _opaque(builder, group_at(loop.index))
        places = [builder.gep(diagonals, [item(group, I64(lane))]) for lane in range(lanes)]
        now = vectors.broadcast(builder, builder.trunc(time, I8), _TIMES.count)
        before = _gathered(builder, places, now)
        distance = builder.sub(now, before)
        after = builder.select(builder.icmp_unsigned("<", distance, sizes), before, now)
        for lane, place in enumerate(places):
            builder.store(builder.extract_element(after, I64(lane)), place)
        found = vectors.shuffle(builder, distance, distance, range(lanes))
        to = vectors.address(builder, distances, builder.mul(loop.index, I64(lanes)), found.type)
        builder.store(found, to, align=1)


@primitive(np.uint64)
def _within(builder: Any, distances: Any, first: Any, least: Any, most: Any) -> Any:
    """A bit for each of _BITS distances from `first` on that is in this range."""
    kind = ir.VectorType(I8, _BITS)
    start, width = (vectors.broadcast(builder, builder.trunc(n, I8), _BITS) for n in (least, builder.sub(most, least)))
    beyond = builder.sub(builder.load(vectors.address(builder, distances, first, kind), align=1), start)
    return builder.bitcast(builder.icmp_unsigned("<=", beyond, width), I64)


def _gathered(builder: Any, places: list[Any], rest: Any) -> Any:
    """The bytes at these places, and then the rest. Each lane waits for the one before, so eight load in two chains."""
    chains = [rest, rest]
    for lane, place in enumerate(places):
        chains[lane // _CHAIN] = builder.insert_element(chains[lane // _CHAIN], builder.load(place), I64(lane))
    if len(places) <= _CHAIN:
        return chains[0]
    if "avx2" in cpu_features():  # or LLVM would join them again
        chains = [builder.asm(ir.FunctionType(_TIMES, [_TIMES]), "", "=x,0", [chain], False) for chain in chains]
    lanes = (lane + _TIMES.count * (lane // _CHAIN == 1) for lane in range(_TIMES.count))
    return vectors.shuffle(builder, chains[0], chains[1], lanes)


def _opaque(builder: Any, pointer: Any) -> Any:
    """The same address, which LLVM must now keep in a register, and cannot work out again for each lane."""
    return builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0", [pointer], False)


@inline
def queue_anchors(
    tile: Tile, room: Room, groups: int, seeding: Seeding, position: int, anchors: Anchors, waiting: int
) -> int:
    """Add the anchors that have another in their window. The position is that of time 0."""
    for spare in range(0, _BITS, LANES):
        store(room.distances, groups * tile.group + spare, splat(0))
    count = 0
    numbers = room.numbers
    usual = _AT_ONCE * (len(tile.columns) > _MANY_NEIGHBOURS * tile.width)
    for first in range(0, groups * tile.group, _BITS):
        chosen = _within(room.distances, first, seeding.word_size, seeding.word_size + seeding.window - 2)
        to = count
        count = count + count_ones(any_int(chosen))
        least = to + usual
        while True:  # to write too many costs less than a branch that is hard to predict
            for each in range(_AT_ONCE // 2):
                numbers[uint64(to + each)] = first + trailing_zeros(chosen)
                chosen = chosen & chosen - uint64(1)
            to += _AT_ONCE // 2
            if to >= max(count, least):
                break
    columns = anchors.columns[waiting:]
    positions = anchors.positions[waiting:]
    shift = uint64(trailing_zeros(uint64(tile.group)))
    for each in range(uint64(count)):
        group = uint64(room.groups[uint64(numbers[each]) >> shift])
        entry = (group // uint64(TIMES) << shift) + (numbers[each] & uint64(tile.group - 1))
        columns[each] = MARGIN + tile.first + tile.columns[entry]
        positions[each] = position + any_int(group % uint64(TIMES))
    return waiting + count
