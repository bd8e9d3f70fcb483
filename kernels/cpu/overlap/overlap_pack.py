"""Pack reads into records, and mark their seeds. Exact.

A *window* is `least` letters with no unknown one. Its seeds are its words of least hash, all of them if they tie, and
a word hashes as its reverse complement does. So reads that share a window share its seeds, on either strand. A read's
first seed is one of its first window's, and its last one of its last window's. Words are odd, of up to 31 letters.

Words of microsatellites and homopolymers hash highest, since unrelated reads all over a genome share them.
"""

import itertools

import numpy as np

from gpublast.kernels.common.bits import count_ones, window
from gpublast.kernels.cpu.map.map_layout import UNCALLED, Reads
from gpublast.kernels.cpu.overlap.overlap_layout import HAS_UNKNOWNS, LONGEST, PackedReads, length_of, marks_of, name_of
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import DNA_LETTERS, Array

_UNKNOWN = 4
_BASES = np.full(UNCALLED + 1, _UNKNOWN, np.uint8)
_BASES[[DNA_LETTERS.index(base) for base in "ACGT"]] = range(4)
_LETTERS = np.array(list(b"ACGT"), np.uint8)
_MIXER = 0x5851F42D4C957F2D
# A word is simple if it differs in at most _FEW_BITS bits from itself shifted by _PERIOD letters.
_PERIOD = 12
_FEW_BITS = 5


def pack_reads(reads: Reads, word: int, least: int) -> PackedReads:
    count = len(reads.starts) - 1
    lengths = np.diff(reads.starts)
    room = np.zeros(int(lengths.sum()) // 16 + len(reads.names) // 8 + 5 * count + 1, np.uint64)
    starts, seeds_before = np.zeros((2, count + 1), np.int64)
    hashes = np.empty(lengths.max(initial=0), np.int64)
    _pack(reads, word, least, hashes, PackedReads(room, starts, seeds_before))
    return PackedReads(room[: starts[-1]].copy(), starts, seeds_before)


def spell(records: Array, reads: Array) -> list[str]:
    """The letters of these reads, with N for each unknown one."""
    bounds = np.append(0, (records[reads].view(np.int64) & LONGEST).cumsum())
    _spell(records, reads, letters := np.empty(bounds[-1], np.uint8))
    text = letters.tobytes().decode()
    return [text[start:stop] for start, stop in itertools.pairwise(bounds.tolist())]


@kernel
def _spell(records: Array, reads: Array, letters: Array) -> None:
    filled = 0
    for read in reads:
        unknowns = marks_of(records, read)[1]
        has_unknowns = records[read] & uint64(HAS_UNKNOWNS)
        for at in range(length_of(records, read)):
            is_unknown = has_unknowns and records[unknowns + (at >> 6)] >> uint64(at & 63) & uint64(1)
            letters[filled] = ord("N") if is_unknown else _LETTERS[window(records, 32 * read + at) >> uint64(62)]
            filled += 1


@inline
def _take_letters(codes: Array, word: int, letters: Array, hashes: Array) -> bool:
    """Pack them, and hash the word that ends at each. Returns whether any is unknown."""
    forward = backward = seen = uint64(0)
    spare = uint64(64 - 2 * word)
    repeated = uint64((1 << 2 * max(word - _PERIOD, 0)) - 1)
    for first in range(0, len(codes), 32):
        stop = min(first + 32, len(codes))
        for at in range(first, stop):
            code = uint64(_BASES[codes[uint64(at)]])
            seen = seen | code
            base = code & uint64(3)
            forward = forward << uint64(2) | base
            backward = backward >> uint64(2) | ~base << uint64(62)
            lesser = min(forward & ~uint64(0) >> spare, backward >> spare)
            is_simple = count_ones(any_int((lesser ^ lesser >> uint64(2 * _PERIOD)) & repeated)) <= _FEW_BITS
            hashes[uint64(at)] = lesser * uint64(_MIXER) >> uint64(2) | uint64(is_simple) << uint64(62)
        letters[uint64(first >> 5)] = forward << uint64(2 * (first + 32 - stop))
    return bool(seen & uint64(_UNKNOWN))


@inline
def _set(bits: Array, at: int) -> None:
    bits[uint64(at >> 6)] |= uint64(1) << uint64(at & 63)


@inline
def _mark(hashes: Array, first: int, stop: int, width: int, marks: Array) -> None:
    """Of the words that start from `first` to `stop`, mark the least in each run of `width`."""
    while first + width <= stop:
        least = hashes[uint64(first)]
        place = first
        for at in range(first + 1, first + width):
            least = min(least, hashes[uint64(at)])
        for at in range(first, first + width):
            if hashes[uint64(at)] == least:
                place = at
                _set(marks, at)
        at = first + width
        while at < min(stop, place + width):
            if hashes[uint64(at)] <= least:
                least = hashes[uint64(at)]
                place = at
                _set(marks, at)
            at += 1
        first = place + 1


@kernel
def _pack(reads: Reads, word: int, least: int, hashes: Array, packed: PackedReads) -> None:
    records, starts, seeds_before = packed
    for number in range(len(starts) - 1):
        read = starts[number]
        codes = reads.codes[reads.starts[number] : reads.starts[number + 1]]
        name = reads.names[reads.name_starts[number] : reads.name_starts[number + 1]]
        has_unknowns = _take_letters(codes, word, records[read + 1 :], hashes)
        records[read] = len(name) << 32 | HAS_UNKNOWNS * has_unknowns | len(codes)
        named = name_of(records, read)[0]
        marks, unknowns = marks_of(records, read)
        for at in range(len(name)):
            records[uint64(named + (at >> 3))] |= uint64(name[at]) << uint64(8 * (at & 7))
        start = seeds = any_int(0)
        for stop in range(0 if has_unknowns else len(codes), len(codes) + 1):
            if stop == len(codes) or _BASES[codes[stop]] == _UNKNOWN:
                _mark(hashes[word - 1 :], start, stop - word + 1, least - word + 1, records[marks:])
                start = stop + 1
                if stop < len(codes):
                    _set(records[unknowns:], stop)
        for at in range(marks, unknowns):
            seeds += count_ones(any_int(records[uint64(at)]))
        starts[number + 1] = unknowns + (unknowns - marks) * has_unknowns
        seeds_before[number + 1] = seeds_before[number] + seeds
