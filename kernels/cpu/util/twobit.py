"""DNA at two bits a base: choosing the bases of ambiguity codes, packing, gathering and unpacking. Exact."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.kernels.common.bits import Bits, owner, window
from gpublast.kernels.cpu.simd.bytes import load_eight, store_eight, swap_bytes
from gpublast.kernels.cpu.util.lagged_random import draw, make_generator, seed
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import SENTINEL, Array, Packed, Sequences

_OPTIONS = [[base for base in range(4) if code >> base & 1] or [0] for code in range(16)]
_COUNTS = np.array([len(options) for options in _OPTIONS], np.uint32)
_CHOICES = np.array([(options * 4)[:4] for options in _OPTIONS], np.uint8)
_FOUR_CODES = (1 << (np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3)).astype(np.uint8).view("<u4").ravel()


def with_bases(pieces: Iterable[Array], starts: Array) -> Iterator[Array]:
    """Yield each code plus 16 times its base. An ambiguity code gets the base that makeblastdb would draw for it.

    The pieces, end to end, are the codes of the sequences that have these starts.
    """
    generator = make_generator()
    seeded = -1
    first = 0
    for codes in pieces:
        marked = np.empty_like(codes)
        seeded = _with_bases(codes, first, starts, generator, seeded, marked)
        first += len(codes)
        yield marked


@kernel
def _with_bases(codes: Array, first: int, starts: Array, generator: Array, seeded: int, marked: Array) -> int:
    """The codes start at position `first`. Takes and returns the sequence that the generator was last seeded for."""
    for number in range(len(starts) - 1):
        start = max(starts[number] - first, 0)
        stop = max(min(starts[number + 1] - first, len(codes)), 0)
        for at in range(uint64(start), uint64(stop)):
            code = codes[at]
            choice = 0
            if code & (code - 1):
                if seeded != number:
                    seeded = number
                    seed(generator, starts[number + 1] - starts[number] - 1)
                choice = draw(generator) % _COUNTS[code]
            marked[at] = code | _CHOICES[code, choice] << 4
    return seeded


@inline
def _read(source: Array, position: int) -> Bits:
    """At least 29 bases of a byte array, from this position on."""
    at = position >> 2
    bits = uint64(0)
    if at + 8 <= len(source):
        bits = swap_bytes(load_eight(source, at))
    else:
        for byte in range(at, at + 8):
            bits = bits << uint64(8) | uint64(source[byte] if byte < len(source) else 0)
    return bits << uint64(2 * (position & 3))


@kernel
def gather_bases(source: Array, pieces: Array, words: Array) -> None:
    """Copy each piece, a row of start, stop and destination, from a chunk's bytes into zeroed `Packed.words`."""
    for piece in range(len(pieces)):
        position = pieces[piece, 0]
        stop = pieces[piece, 1]
        to = pieces[piece, 2] + 32
        while position < stop:
            while to & 31 == 0 and position + 32 <= stop and (position >> 2) + 9 <= len(source):
                at = position >> 2
                shift = uint64(2 * (position & 3))
                last = uint64(source[uint64(at + 8)]) << shift >> uint64(8)
                words[uint64(to >> 5)] = swap_bytes(load_eight(source, at)) << shift | last
                position = position + 32
                to = to + 32
            if position == stop:
                break
            count = min(stop - position, 16 - (to & 15))
            bits = _read(source, position) >> uint64(64 - 2 * count)
            words[uint64(to >> 5)] |= bits << uint64(64 - 2 * ((to & 31) + count))
            position = position + count
            to = to + count


def unpack(packed: Packed, wanted: Array) -> Sequences:
    """The letter codes of the wanted sequences' bases. The others come back empty, so numbers stay the same."""
    starts = np.append(0, np.cumsum(np.where(wanted, np.diff(packed.starts), 1)))
    letters = np.empty(starts[-1] + 32, np.uint8)
    _unpack(packed, starts, letters)
    return Sequences(letters[:-32], starts)


@kernel
def _unpack(packed: Packed, starts: Array, letters: Array) -> None:
    for number in range(len(starts) - 1):
        start = starts[number]
        length = starts[number + 1] - starts[number] - 1
        for offset in range(0, length, 32):
            bits = window(packed.words, packed.starts[number] + offset)
            for part in range(4):
                first = bits >> uint64(56 - 16 * part)
                second = bits >> uint64(48 - 16 * part)
                codes = uint64(_FOUR_CODES[np.uint8(first)]) | uint64(_FOUR_CODES[np.uint8(second)]) << uint64(32)
                store_eight(letters, start + offset + 8 * part, codes)
        letters[start + length] = SENTINEL


@kernel
def restore_ambiguities(runs: Array, pieces: Array, letters: Array) -> None:
    """Write a chunk's runs, rows of start, stop and code, over the pieces that `gather_bases` took from it."""
    for piece in range(len(pieces) if len(runs) else 0):
        start = pieces[piece, 0]
        stop = pieces[piece, 1]
        to = pieces[piece, 2]
        for run in range(owner(runs[:, 0], start), len(runs)):
            if runs[run, 0] >= stop:
                break
            for at in range(max(runs[run, 0], start), min(runs[run, 1], stop)):
                letters[uint64(to + at - start)] = runs[run, 2]
