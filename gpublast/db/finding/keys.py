"""The keys to look up for the names that a user gave. Lists are long, so the usual kinds of name are not parsed."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from gpublast.arrays import line_starts, strings_at
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import keys_for, parse_ids

_TAGGED = re.compile(r"(?:sp|tr|ref|gb|emb|dbj)\|(\w+(?:\.[1-9][0-9]{0,8})?)\|[^|]*|(gi\|[1-9][0-9]{0,17})")
_SHORT = 32  # bytes; longer keys are looked up apart, since an array's keys all take the room of its longest
_LONGEST = 1 << 12  # a longer one is taken to be absent
_LONG_AT_ONCE = 1 << 10


def spellings(numbers_are_gis: bool) -> list[Callable[[list[str]], list[str]]]:
    """Return the ways to make a key of each name. A way is tried for the names that those before it did not find."""

    def key_of(name: str) -> str:
        if tagged := _TAGGED.fullmatch(name):
            return (tagged[1] or tagged[2]).upper()
        return name if name.isdigit() and not numbers_are_gis else keys_for(name)[0]

    def parsed(names: list[str]) -> list[str]:
        text = "".join(names)
        if "|" not in text and ".0" not in text and min(names, default="") >= "A":
            return names if text == text.upper() else in_capitals(names)
        return [key_of(name) if "|" in name or ".0" in name or name < "A" else name.upper() for name in names]

    def in_capitals(names: list[str]) -> list[str]:
        return list(map(str.upper, names))

    def as_typed(names: list[str]) -> list[str]:
        """NCBI's LMDB files have some ids only in their own case."""
        return [parse_ids(name)[0].bare if "|" in name and not _TAGGED.fullmatch(name) else name for name in names]

    return [parsed, in_capitals, as_typed]


def sorted_batches(keys: list[str]) -> Iterator[tuple[Array, Array]]:
    """Yield some of the keys as byte strings in ascending order, and the place of each among those given."""
    text = "\n".join([*keys, ""])
    if text.count("\n") > len(keys):  # no id has a line break
        text = "".join(key + "\n" if "\n" not in key else "\n" for key in keys)
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    starts = line_starts(data)
    sizes = np.diff(starts) - 1
    long = np.flatnonzero((sizes > _SHORT) & (sizes <= _LONGEST))
    if len(short := np.flatnonzero((sizes > 0) & (sizes <= _SHORT))):
        strings = strings_at(data, starts[short], sizes[short])
        order = _order_of(strings)
        yield strings[order], short[order]
    for first in range(0, len(long), _LONG_AT_ONCE):
        places = long[first : first + _LONG_AT_ONCE]
        strings = strings_at(data, starts[places], sizes[places])
        order = strings.argsort()
        yield strings[order], places[order]


def _order_of(strings: Array) -> Array:
    """Sorting the bytes that vary as numbers is several times faster than comparing strings."""
    rows = strings.view(np.uint8).reshape(len(strings), -1)
    varying = [column for column in rows.T if (column != column[0]).any()]
    padded = np.zeros((len(strings), -(-max(len(varying), 1) // 8) * 8), np.uint8)
    for place, column in enumerate(varying):
        padded[:, place] = column
    words = padded.view(">u8").T[::-1].astype(np.uint64, order="C")
    order: Array = np.lexsort(words) if len(words) > 1 else words[0].argsort()
    return order
