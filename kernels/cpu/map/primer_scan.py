"""Find every site of some primers by trying each position, 512 at a time.

Recurrence  A position's counter starts at 7 - K and gains one for each letter of the pattern that mismatches. The
            position is dead once that carries out of three bits, or if a letter that must be exact mismatches. First a
            *sieve* counts in the same way over *couples* of the least degenerate letters, each of which mismatches if
            either letter does. It can only count too few, yet it mostly leaves all 512 dead.
Layout      A tile is eight segments of the text. Each DNA code has a *plane*, in which bit k of byte i says that letter
            i of segment k mismatches that code. So a pattern's letter is one unaligned load, whatever it stands for.
            Patterns share their couples, whose bits are worked out once and then cost one aligned load. A counter's
            three bits lie in three vectors, and four loads are added at once by full adders.
Range       K is at most 7, and a pattern has at most LONGEST_PRIMER letters. The scan stops when its output is full.
Result      Exact, but a site may span two sequences. Two codes match if they share a base, except that the text's N
            matches only N.
"""

import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.cpu.simd.bytes import load_eight, store_eight
from gpublast.kernels.cpu.simd.vectors import I64, Opaque, address, aligned, broadcast, call, primitive
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

MOST_MISMATCHES = 7
LONGEST_PRIMER = 192
PATTERN_BITS = 20  # a site is its position, and then its pattern's number in so many bits
ANY_BASE = 15
_VECTOR = 64  # bytes
_SEGMENT = 2048
_PLANE = _SEGMENT + LONGEST_PRIMER
_TILE = 8 * _SEGMENT
_GROUP = 4  # letters that are added at once
_LOW_BITS = np.uint64(0x0101010101010101)
_EMPTY = ANY_BASE * _PLANE  # the place of a letter that matches everywhere
_SIEVE_COUPLES = (4, 8, 8, 8, 12, 12, 12, 12)  # by K: whole groups, after which few vectors have a live position
_WORDS = ir.VectorType(I64, _VECTOR // 8)
_BITS = Opaque("gpublast_bits", _WORDS)

_Counter = tuple[Any, Any, Any, Any]  # its ones, twos and fours, and the dead positions


class ScanSteps(NamedTuple):
    places: Array  # uint32: where each letter's bits are in the planes, for a tile's first position
    bounds: Array  # int64 [pattern]: where its exact letters and its others start, and where those end
    couples: Array  # uint32 [couple]: the places of its two letters
    sieves: Array  # uint32: where the bits of each pattern's couples are. All patterns have as many
    mismatches: int


def plan_scan(patterns: Sequence[Array], exact: Sequence[range], mismatches: int) -> ScanSteps:
    """Lay out these patterns of DNA codes. Each has a range of letters that may not mismatch."""
    sifted = 2 * _SIEVE_COUPLES[mismatches]
    places = array.array("I")
    bounds = []
    couples: dict[tuple[int, int], int] = {}
    sieves = array.array("I")
    for codes, fixed in zip(patterns, exact, strict=True):
        letters = [code * _PLANE + at for at, code in enumerate(codes.tolist())]
        others = letters[: fixed.start] + letters[fixed.stop :]
        start = len(places)
        places.extend(letters[fixed.start : fixed.stop] + _padded(others, len(others) + -len(others) % _GROUP))
        bounds.append((start, start + len(fixed), len(places)))
        best = _padded(sorted(letters, key=lambda place: (place // _PLANE).bit_count()), sifted)
        for couple in zip(best[::2], best[1::2], strict=True):
            sieves.append(_VECTOR * couples.setdefault(couple, len(couples)))
    return ScanSteps(
        np.array(places, np.uint32),
        np.array(bounds, np.int64),
        np.array(list(couples), np.uint32),
        np.array(sieves, np.uint32),
        mismatches,
    )


def _padded(places: list[int], count: int) -> list[int]:
    return (places + [_EMPTY] * count)[:count]


def find_sites(letters: Array, steps: ScanSteps, most: int) -> Array | None:
    """Return the sorted sites that start in these letters, unless there are more than `most`."""
    padded = np.concatenate([letters, np.zeros(_TILE + _PLANE, np.uint8)])
    planes = np.zeros((ANY_BASE + 1) * _PLANE, np.uint8)
    sites = np.empty(most, np.int64)
    coupled = aligned(_VECTOR * len(steps.couples), np.uint8)
    count = _find_sites(padded, len(letters), steps, planes, coupled, np.empty(_VECTOR // 8, np.uint64), sites)
    return np.sort(sites[:count]) if count <= most else None


@primitive(_BITS)
def _splat(builder: Any, word: Any) -> Any:
    return broadcast(builder, word, _WORDS.count)


@primitive(_BITS)
def _load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _WORDS), align=1)


@primitive(None)
def _store(builder: Any, data: Any, offset: Any, bits: Any) -> None:
    builder.store(bits, address(builder, data, offset, _WORDS), align=1)


@primitive(_BITS)
def _both(builder: Any, a: Any, b: Any) -> Any:
    return builder.and_(a, b)


@primitive(_BITS)
def _either(builder: Any, a: Any, b: Any) -> Any:
    return builder.or_(a, b)


@primitive(_BITS)
def _unlike(builder: Any, a: Any, b: Any) -> Any:
    return builder.xor(a, b)


@primitive(bool)
def _are_all_set(builder: Any, bits: Any) -> Any:
    return builder.icmp_signed("==", call(builder, f"vector.reduce.and.v{_WORDS.count}i64", I64, bits), I64(-1))


@inline
def _full_adder(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """The sum and the carry."""
    odd = _unlike(a, b)
    return _unlike(odd, c), _either(_both(a, b), _both(odd, c))


@inline
def _add(counter: _Counter, planes: Array, at: int, places: Array, first: int, stop: int) -> _Counter:
    ones, twos, fours, dead = counter
    while first < stop:
        a = _load(planes, at + places[uint64(first)])
        b = _load(planes, at + places[uint64(first + 1)])
        c = _load(planes, at + places[uint64(first + 2)])
        d = _load(planes, at + places[uint64(first + 3)])
        ones, first_two = _full_adder(a, b, ones)
        ones, second_two = _full_adder(c, d, ones)
        twos, four = _full_adder(first_two, second_two, twos)
        dead = _either(dead, _both(fours, four))
        fours = _unlike(fours, four)
        first = first + _GROUP
    return ones, twos, fours, dead


@inline
def _fill(planes: Array, letters: Array, tile: int) -> None:
    """The plane of N stays empty."""
    zero = uint64(0)
    for at in range(0, _PLANE, 8):
        a = c = g = t = zero
        for segment in range(8):
            codes = load_eight(letters, tile + segment * _SEGMENT + at)
            a |= (codes & _LOW_BITS) << uint64(segment)
            c |= (codes >> uint64(1) & _LOW_BITS) << uint64(segment)
            g |= (codes >> uint64(2) & _LOW_BITS) << uint64(segment)
            t |= (codes >> uint64(3) & _LOW_BITS) << uint64(segment)
        unknown = a & c & g & t
        for code in range(1, ANY_BASE):
            shared = (a if code & 1 else zero) | (c if code & 2 else zero)
            shared |= (g if code & 4 else zero) | (t if code & 8 else zero)
            store_eight(planes, code * _PLANE + at, ~shared | unknown)


@kernel
def _find_sites(
    letters: Array, length: int, steps: ScanSteps, planes: Array, coupled: Array, words: Array, sites: Array
) -> int:
    """Return the number of sites, or one more than there is room for."""
    places, bounds, couples, sieves, mismatches = steps
    width = len(sieves) // len(bounds)
    spent = MOST_MISMATCHES - mismatches
    ones, twos, fours = _splat(-(spent & 1)), _splat(-(spent >> 1 & 1)), _splat(-(spent >> 2))
    count = 0
    for tile in range(0, length, _TILE):
        _fill(planes, letters, tile)
        for at in range(0, min(_SEGMENT, length - tile), _VECTOR):
            for couple in range(len(couples)):
                wrong = _either(_load(planes, at + couples[couple, 0]), _load(planes, at + couples[couple, 1]))
                _store(coupled, couple * _VECTOR, wrong)
            for pattern in range(len(bounds)):
                dead = _splat(0)
                first = pattern * width
                if _are_all_set(_add((ones, twos, fours, dead), coupled, 0, sieves, first, first + width)[3]):
                    continue
                for letter in range(bounds[pattern, 0], bounds[pattern, 1]):
                    dead = _either(dead, _load(planes, at + places[uint64(letter)]))
                dead = _add((ones, twos, fours, dead), planes, at, places, bounds[pattern, 1], bounds[pattern, 2])[3]
                if _are_all_set(dead):
                    continue
                _store(words, 0, dead)
                for word in range(len(words)):
                    live = ~words[word]
                    while live:
                        bit = trailing_zeros(live)
                        live &= live - uint64(1)
                        position = tile + (bit & 7) * _SEGMENT + at + 8 * word + (bit >> 3)
                        if position < length:
                            if count == len(sites):
                                return count + 1
                            sites[count] = position << PATTERN_BITS | pattern
                            count += 1
    return count
