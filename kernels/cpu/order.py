"""A stable merge sort by several keys. Parts that are in order already are only copied."""

import functools

import numpy as np
from numpy import uint64

from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import HIT, Array


def order_of(hits: Array, *fields: str) -> Array:
    """The numbers of the hits in order of these fields, descending where a name starts with a minus."""
    keys = np.empty((len(hits), -(-len(fields) // 2)), np.int64)
    _pack_keys(np.ascontiguousarray(hits).view(np.int32).reshape(-1, HIT.itemsize // 4), _columns(fields), keys)
    return order_by(keys)


def order_by(keys: Array) -> Array:
    """The numbers of these rows of 64-bit keys, in order."""
    numbers = np.empty((2, len(keys)), np.int64)
    ordered: Array = numbers[_sort(keys, numbers)]
    return ordered


@functools.cache
def _columns(fields: tuple[str, ...]) -> Array:
    offsets = {name: field[1] for name, field in (HIT.fields or {}).items()}
    return np.array([(offsets[name.lstrip("-")] // 4, -1 if name[0] == "-" else 1) for name in fields + fields[-1:]])


@inline
def _precedes(keys: Array, a: int, b: int) -> bool:
    for column in range(keys.shape[1]):
        if keys[uint64(a), column] != keys[uint64(b), column]:
            return bool(keys[uint64(a), column] < keys[uint64(b), column])
    return False


@kernel
def _pack_keys(table: Array, columns: Array, keys: Array) -> None:
    for number in range(len(table)):
        for key in range(keys.shape[1]):
            high = table[number, columns[2 * key, 0]] * columns[2 * key, 1]
            keys[number, key] = (high << 32) + table[number, columns[2 * key + 1, 0]] * columns[2 * key + 1, 1]


@kernel
def _sort(keys: Array, numbers: Array) -> int:
    """Returns the row of `numbers` that holds the order."""
    count, row, size = len(keys), 0, 1
    for number in range(count):
        numbers[0, number] = number
    while size < count:
        source, merged = numbers[row], numbers[1 - row]
        for start in range(0, count, 2 * size):
            middle, end = min(start + size, count), min(start + 2 * size, count)
            left, right, at = start, middle, start
            if middle < end and _precedes(keys, source[middle], source[middle - 1]):
                while left < middle and right < end:
                    a, b = source[uint64(left)], source[uint64(right)]
                    takes_right = _precedes(keys, b, a)
                    merged[uint64(at)] = b if takes_right else a
                    left, right, at = left + (not takes_right), right + takes_right, at + 1
            for rest in range(left, middle):
                merged[uint64(at + rest - left)] = source[uint64(rest)]
            for rest in range(right, end):
                merged[uint64(rest)] = source[uint64(rest)]
        row, size = 1 - row, 2 * size
    return row
