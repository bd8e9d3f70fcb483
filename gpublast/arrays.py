"""Small steps over NumPy arrays, for code that must not wait for numba unless its work is large."""

import bisect
from collections.abc import Iterator

import numpy as np

from gpublast.kernels.layout import Array

_CONVERTED = 128  # entries of a table that are converted in the time of one search
_MANY_RANGES = 128  # from here, a kernel is worth loading


def spread(starts: Array, stops: Array) -> Array:
    """The numbers in these ranges, end to end."""
    lengths = stops - starts
    numbers: Array = np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum())
    return numbers


def gather(source: Array, starts: Array, stops: Array, out: Array | None = None) -> Array:
    """These ranges of an array, end to end. One range comes back as a view, unless there is an array to fill."""
    if len(starts) == 1 and out is None:
        return source[starts[0] : stops[0]]
    source = np.ascontiguousarray(source)
    out = np.empty(int((stops - starts).sum()), source.dtype) if out is None else out
    if len(starts) >= _MANY_RANGES:
        from gpublast.kernels.cpu.util.ranges import copy_ranges

        copy_ranges(source, starts, stops, out)
        return out
    data = source.view(np.uint8).data  # NumPy would give up the GIL for each long range
    size = source.itemsize
    filled = out.view(np.uint8).data
    at = 0
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        filled[at : at + (stop - start) * size] = data[start * size : stop * size]
        at += (stop - start) * size
    return out


def joined_records(parts: list[Array]) -> Array:
    """A copy of these arrays of one type of record, end to end. NumPy would copy each field alone, ten times slower."""
    kind = np.dtype((np.void, parts[0].itemsize))
    records: Array = np.concatenate([part.view(kind) for part in parts]).view(parts[0].dtype)
    return records


def batches(offsets: Array, size: int, most: int = 1 << 16) -> Iterator[slice]:
    """Runs of at most `most` items that span at most `size`, or of one larger item."""
    first = 0
    while first < len(offsets) - 1:
        window = offsets[first : first + most + 1]
        stop = first + max(int(window.searchsorted(int(window[0]) + size, "right")) - 1, 1)
        yield slice(first, stop)
        first = stop


def ascending(numbers: Array) -> Array:
    """Each once. For millions, sorting is many times faster than `np.unique`'s hashing, and it imports no numpy.ma."""
    numbers = np.sort(numbers)
    is_new = np.ones(len(numbers), bool)
    is_new[1:] = numbers[1:] != numbers[:-1]
    distinct: Array = numbers[is_new]
    return distinct


def runs_of(flags: Array) -> Array:
    """A row of start and stop for each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def line_starts(text: bytes | Array) -> Array:
    """0, and the place after each line break."""
    return np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1)


def strings_at(data: Array, starts: Array, sizes: Array) -> Array:
    """The byte strings at these places in an array of bytes, padded with zeros to the length of the longest."""
    width = max(int(sizes.max(initial=0)), 1)
    last = len(data) - width
    strings = np.ndarray(last + 1, f"S{width}", data, strides=(1,))[np.minimum(starts, last)]
    for at in np.flatnonzero(starts > last).tolist():
        strings[at] = data[starts[at] :].tobytes()
    if len(sizes) and sizes.min() < width:
        rows = strings.view(np.uint8).reshape(-1, width)
        rows *= (np.arange(width + 1)[:, None] > np.arange(width)).take(sizes, axis=0)
    return strings


def search_mapped(table: Array, values: Array) -> Array:
    """As `table.searchsorted(values, "right")` for ascending values, but with no copy of a large foreign table.

    NumPy would first convert all of one that is big-endian or unaligned.
    """
    low, high = (bisect.bisect(table, value, key=int) for value in values[[0, -1]].tolist())
    if high - low <= _CONVERTED * (len(values) + _CONVERTED):
        return low + table[low:high].astype(np.int64).searchsorted(values, "right")
    places = np.full(len(values), low)
    for power in reversed(range((high - low).bit_length())):
        tried = np.minimum(places + (1 << power), high)
        places = np.where(table[tried - 1] <= values, tried, places)
    return places
