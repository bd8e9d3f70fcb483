"""Some of a database's sequences, at one bit for each."""

import functools
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import batches
from gpublast.kernels.layout import Array

_BLOCK = 512  # bits for each entry in the table of counts
_MOST_BLOCKS = 1 << 13  # that are unpacked or counted at once


class Subset:
    """Some of the numbers below `size`. Numbers and ranks are given and returned in ascending order.

    Its bits lie as in NCBI's OID masks, with the first one highest in its byte. It is filled before it is read.
    """

    def __init__(self, size: int, bits: Array | None = None) -> None:
        self.size = size
        self.bits = np.zeros(-(-size // _BLOCK) * (_BLOCK // 8), np.uint8)
        if bits is not None:
            bits = bits[: len(self.bits)]
            self.bits[: len(bits)] = bits
            self._clear_tail()

    @classmethod
    def of_range(cls, size: int, start: int, stop: int) -> "Subset":
        below_stop, below_start = (cls(min(max(end, 0), size)).invert().bits for end in (stop, start))
        return cls(size, cls(size, below_stop).bits & ~cls(size, below_start).bits)

    def add(self, numbers: Array) -> None:
        """These numbers may come in any order."""
        np.bitwise_or.at(self.bits, numbers >> 3, (128 >> (numbers & 7)).astype(np.uint8))

    def invert(self) -> "Subset":
        """Turn it into its complement, in place, and return it."""
        np.invert(self.bits, out=self.bits)
        self._clear_tail()
        return self

    def _clear_tail(self) -> None:
        self.bits[(self.size + 7) // 8 :] = 0
        if self.size % 8:
            self.bits[self.size // 8] &= 0xFF00 >> self.size % 8 & 0xFF

    def __and__(self, other: "Subset") -> "Subset":
        return Subset(self.size, self.bits & other.bits)

    def __or__(self, other: "Subset") -> "Subset":
        return Subset(self.size, self.bits | other.bits)

    def __len__(self) -> int:
        return int(self._counts[-1])

    def part(self, start: int, size: int) -> "Subset":
        """Return its share of a range, counted from that range's start."""
        if size == self.size:
            return self
        if start % _BLOCK == 0 and (size % _BLOCK == 0 or start + size == self.size):  # it shares these bits
            part = Subset(0)
            part.size = size
            part.bits = self.bits[start // 8 :][: -(-size // _BLOCK) * (_BLOCK // 8)]
            return part
        bits = self.bits[start // 8 : (start + size + 7) // 8]
        return Subset(size, np.packbits(np.unpackbits(bits)[start % 8 :]) if start % 8 else bits)

    def has(self, numbers: Array) -> Array:
        is_in: Array = self.bits[numbers >> 3] & 128 >> (numbers & 7) != 0
        return is_in

    def batches(self, most: int) -> Iterator[Array]:
        """Yield all its numbers, about so many at a time."""
        for part in batches(self._counts, most, _MOST_BLOCKS):
            if self._counts[part.stop] > self._counts[part.start]:
                yield np.flatnonzero(np.unpackbits(self._blocks[part]).view(bool)) + part.start * _BLOCK

    def at(self, ranks: Array) -> Array:
        """Return the numbers that have so many others before them."""
        blocks = self._counts.searchsorted(ranks.astype(np.uint32), "right") - 1
        numbers = np.empty(len(ranks), np.int64)
        for part, places, skipped, shifts in self._unpacked(blocks):
            numbers[part] = places[ranks[part] - skipped] + shifts
        return numbers

    def ranks(self, numbers: Array) -> Array:
        """Return how many of its numbers come before each of these."""
        ranks = np.empty(len(numbers), np.int64)
        for part, places, skipped, shifts in self._unpacked(numbers // _BLOCK):
            ranks[part] = places.searchsorted(numbers[part] - shifts) + skipped
        return ranks

    def _unpacked(self, blocks: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Lay these blocks end to end, each once and some at a time.

        Yield which of them those are, the places of their ones, and for each the ones and the bits that were skipped.
        """
        slots = np.cumsum(np.diff(blocks, prepend=blocks[:1]) != 0)
        for first in range(0, int(slots.max(initial=-1)) + 1, _MOST_BLOCKS // 8):
            part = slice(*slots.searchsorted([first, first + _MOST_BLOCKS // 8]))
            taken = blocks[part][np.diff(slots[part], prepend=-1) != 0]
            places = np.flatnonzero(np.unpackbits(self._blocks[taken]).view(bool))
            starts = np.arange(len(taken)) * _BLOCK
            skipped = self._counts[taken] - places.searchsorted(starts)
            own = slots[part] - first
            yield part, places, skipped[own], (taken * _BLOCK - starts)[own]

    @property
    def _blocks(self) -> Array:
        return self.bits.reshape(-1, _BLOCK // 8)

    @functools.cached_property
    def _counts(self) -> Array:
        """The ones before each block, and then their total."""
        words = self._blocks.view(np.uint64)
        counts = np.zeros(len(words) + 1, np.uint32)
        for first in range(0, len(words), _MOST_BLOCKS):
            counts[first + 1 :][:_MOST_BLOCKS] = np.bitwise_count(words[first : first + _MOST_BLOCKS]).sum(axis=1)
        np.cumsum(counts, out=counts)
        return counts
