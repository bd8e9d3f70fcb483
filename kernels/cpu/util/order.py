"""A stable sort by several 64-bit keys. Exact.

The first key is sorted by radix, on the bits that vary; each run of equal ones is then merge-sorted by the others.
What is in order already costs one pass. NumPy's own sorts are ten times slower on some processors with AVX-512.
"""

import functools

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import HSP, Array, as_rows

_DIGIT = 11
_LOWER = 0xFFFFFFFF


def sorted_hsps(hsps: Array, *fields: str) -> Array:
    """In order of these 32-bit fields, descending where a name starts with a minus. It may be `hsps` itself."""
    order, has_moved = _order(_keys_of(hsps, fields))
    return hsps.take(order) if has_moved else hsps


def order_of_hsps(hsps: Array, *fields: str) -> Array:
    """The places that `sorted_hsps` would take."""
    return _order(_keys_of(hsps, fields))[0]


def order_by(*keys: Array) -> Array:
    """The places of these keys in ascending order."""
    return _order(np.array(keys, np.int64))[0]


def distinct(*keys: Array) -> tuple[Array, Array]:
    """Where each different row of keys first occurs, in ascending order of key, and which of those each row is."""
    table = np.array(keys, np.int64)
    firsts, kinds = np.empty((2, table.shape[1]), np.int64)
    return firsts[: _number_kinds(table, _order(table)[0], firsts, kinds)], kinds


def _keys_of(hsps: Array, fields: tuple[str, ...]) -> Array:
    keys = np.empty((-(-len(fields) // 2), len(hsps)), np.int64)
    _pack_keys(as_rows(hsps), _columns(fields), keys)
    return keys


def _order(keys: Array) -> tuple[Array, bool]:
    numbers = np.empty((2, keys.shape[1]), np.int64)
    row, has_moved = _sort(keys, numbers, np.empty_like(numbers), np.empty(1 << _DIGIT, np.int64))
    return numbers[row], has_moved


@functools.cache
def _columns(fields: tuple[str, ...]) -> Array:
    offsets = {name: field[1] for name, field in (HSP.fields or {}).items()}
    return np.array([(offsets[name.lstrip("-")] // 4, -1 if name[0] == "-" else 1) for name in fields + fields[-1:]])


@kernel
def _pack_keys(table: Array, columns: Array, keys: Array) -> None:
    for number in range(len(table)):
        for key in range(len(keys)):
            high = table[number, uint64(columns[2 * key, 0])] * columns[2 * key, 1]
            keys[key, number] = (high << 32) + table[number, uint64(columns[2 * key + 1, 0])] * columns[2 * key + 1, 1]


@kernel
def _number_kinds(keys: Array, order: Array, firsts: Array, kinds: Array) -> int:
    count = 0
    for at in range(len(order)):
        place = uint64(order[at])
        is_new = at == 0
        for key in range(len(keys)):
            is_new |= keys[key, place] != keys[key, uint64(order[max(at - 1, 0)])]
        firsts[uint64(count)] = place
        count += is_new
        kinds[place] = count - 1
    return count


@inline
def _by_radix(key: Array, numbers: Array, values: Array, places: Array) -> int:
    """Returns the row of `numbers` that holds the order, and of `values` that holds the keys, less a constant."""
    least = key[0]
    row = 0
    varying = uint64(0)
    low = least & _LOWER
    for at in range(len(key)):
        least = min(least, key[at])
        low = min(low, key[at] & _LOWER)
    if least >= 0:  # each half has its own least, or borrowing would make all the lower half's bits vary
        least = least & ~_LOWER | low
    for at in range(len(key)):
        values[0, at] = key[at] - least
        varying |= uint64(key[at] - least)
    while varying:
        shift = uint64(trailing_zeros(varying))
        mask = uint64(len(places) - 1)
        total = 0
        for digit in range(len(places)):
            places[digit] = 0
        for at in range(len(key)):
            places[uint64(values[row, at]) >> shift & mask] += 1
        for digit in range(len(places)):
            places[digit], total = total, total + places[digit]
        for at in range(len(key)):
            slot = uint64(values[row, at]) >> shift & mask
            to = uint64(places[slot])
            places[slot] = places[slot] + 1
            values[uint64(1 - row), to], numbers[uint64(1 - row), to] = values[row, at], numbers[row, at]
        row = 1 - row
        varying = varying & ~(mask << shift)
    return row


@inline
def _precedes(keys: Array, a: int, b: int) -> bool:
    for key in range(1, len(keys)):
        if keys[key, uint64(a)] != keys[key, uint64(b)]:
            return bool(keys[key, uint64(a)] < keys[key, uint64(b)])
    return False


@inline
def _by_merging(keys: Array, numbers: Array, spare: Array) -> bool:
    """Sort in place by all keys but the first. Returns whether anything moved."""
    size = 1
    has_moved = False
    while size < len(numbers):
        for start in range(0, len(numbers) - size, 2 * size):
            if not _precedes(keys, numbers[start + size], numbers[start + size - 1]):
                continue
            for at in range(size):
                spare[at] = numbers[uint64(start + at)]
            left = 0
            right = start + size
            end = min(start + 2 * size, len(numbers))
            has_moved = True
            while left < size:
                a = spare[uint64(left)]
                b = numbers[uint64(min(right, end - 1))]
                takes_right = right < end and _precedes(keys, b, a)
                numbers[uint64(left + right - size)] = b if takes_right else a
                left = left + (not takes_right)
                right = right + takes_right
        size *= 2
    return has_moved


@kernel
def _sort(keys: Array, numbers: Array, values: Array, places: Array) -> tuple[int, bool]:
    first = keys[0]
    row = 0
    has_moved = False
    start = 0
    for at in range(len(first)):
        has_moved = has_moved | (first[at] < first[max(at - 1, 0)])
        numbers[0, at] = at
    if has_moved:
        row = _by_radix(first, numbers, values, places)
        first = values[row]
    for end in range(1, (len(first) + 1) * (len(keys) > 1)):
        if end == len(first) or first[end] != first[start]:
            if end - start > 1:
                has_moved |= _by_merging(keys, numbers[row, start:end], numbers[1 - row])
            start = end
    return row, has_moved
