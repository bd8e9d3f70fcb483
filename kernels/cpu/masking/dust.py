"""Symmetric DUST (Morgulis, Gertz, Schaffer and Agarwala, 2006): mask low-complexity DNA.

Recurrence  An interval's score is its pairs of equal triplets, over its triplets less one. It is perfect if that is
            above level / 10 and no part of it scores more. All perfect intervals that fit a window are masked.
            As the window moves, only intervals that end with it are new. The suffix in which no triplet occurs more
            than level / 5 times cannot hold one, and is passed over.
Layout      Rings of 64, by the triplet's position: its code, and the last perfect interval that starts with it.
Result      Exact. As in BLAST+, N is a drawn base and other ambiguity codes are A, and a window that holds one
            letter alone is masked as it is, with a fresh start where that ends.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.util.lagged_random import draw, make_generator, reset
from gpublast.kernels.jit import inline, kernel, step, uint64
from gpublast.kernels.layout import DNA_LETTERS, Array, Sequences

_RING = 64
_N = DNA_LETTERS.index("N")
_BASES = np.array([max("ACGT".find(letter), 0) for letter in DNA_LETTERS], np.uint8)


class _Dust(NamedTuple):
    level: int
    window: int
    linker: int
    generator: Array
    triplets: Array
    counts: Array  # of each triplet: in the window, in its plain suffix, and in the interval that is being tried
    perfect: Array  # rows of end (0 for none), pairs and length


def mask_dust(
    level: int, window: int, linker: int, sequences: Sequences, masked: Array, continues: Array | None = None
) -> None:
    """A sequence that `continues` is a later part of the one before, so its drawn bases follow on from that one's."""
    if continues is None:
        continues = np.zeros(len(sequences.starts) - 1, bool)
    memory = np.empty(_RING, np.int64), np.empty((3, 64), np.int64), np.empty((_RING, 3), np.int64)
    _mask_dust(_Dust(level, window, linker, make_generator(), *memory), sequences, masked, continues)


@inline
def _base(dust: _Dust, letter: int) -> int:
    return draw(dust.generator) & 3 if letter == _N else int(_BASES[letter])


@inline
def _retire(dust: _Dust, start: int, masked: Array, masked_to: int) -> int:
    """Mask the interval that starts here, if there is one, and a short gap before it. Returns where masks end."""
    end = dust.perfect[start % _RING, 0]
    if end == 0:
        return masked_to
    dust.perfect[start % _RING, 0] = 0
    for at in range(masked_to if masked_to and start < masked_to + dust.linker else start, end):
        masked[at] = True
    return max(masked_to, int(end))


@step
def _find_perfect(dust: _Dust, first: int, plain: int, stop: int, pairs: int) -> None:
    """Try the intervals that start before the plain suffix and end with triplet `stop - 1`."""
    counts = dust.counts
    best_pairs = 0
    best_length = 0
    compared = stop
    for triplet in range(64):
        counts[2, triplet] = counts[1, triplet]
    for start in range(plain - 1, first - 1, -1):
        triplet = dust.triplets[start % _RING]
        length = stop - start - 1
        repeats = counts[2, triplet]
        pairs = pairs + repeats
        counts[2, triplet] = repeats + 1
        if repeats == 0 or 10 * pairs <= max(dust.level * length, 1):
            continue
        while compared > start:
            compared -= 1
            inner = dust.perfect[compared % _RING]
            if inner[0] and (best_pairs == 0 or best_length * inner[1] > best_pairs * inner[2]):
                best_pairs = inner[1]
                best_length = inner[2]
        if best_pairs == 0 or pairs * best_length >= best_pairs * length:
            best_pairs = pairs
            best_length = length
            found = dust.perfect[start % _RING]
            found[0] = stop + 2
            found[1] = pairs
            found[2] = length


@inline
def _mask_from(dust: _Dust, letters: Array, origin: int, masked: Array, masked_to: int) -> tuple[int, int]:
    """Move a fresh window on from the origin. Returns where its last place starts, and where masks end."""
    counts = dust.counts
    size = dust.window - 2
    most = dust.level // 5
    for at in range(64):
        counts[0, at] = counts[1, at] = dust.perfect[at, 0] = 0
    first = plain = stop = origin
    pairs = plain_pairs = 0
    triplet = _base(dust, letters[origin]) << 2
    triplet |= _base(dust, letters[origin + 1])
    is_uniform = False
    while stop + 2 < len(letters):
        triplet = (triplet << 2 & 63) | _base(dust, letters[uint64(stop + 2)])
        if stop - first == size:
            oldest = uint64(dust.triplets[first % _RING])
            counts[0, oldest] -= 1
            pairs -= counts[0, oldest]
            if plain == first and not is_uniform:
                counts[1, oldest] -= 1
                plain = plain + 1
                plain_pairs = plain_pairs - counts[1, oldest]
            masked_to = _retire(dust, first, masked, masked_to)
            first += 1
        dust.triplets[stop % _RING] = triplet
        stop += 1
        pairs += counts[0, uint64(triplet)]
        counts[0, uint64(triplet)] += 1
        if counts[0, uint64(triplet)] == size:
            for at in range(0 if is_uniform else _RING):
                dust.perfect[at, 0] = 0
            is_uniform = True
            dust.perfect[first % _RING, 0] = stop + 2
            continue
        if is_uniform:
            break
        plain_pairs += counts[1, uint64(triplet)]
        counts[1, uint64(triplet)] += 1
        while counts[1, uint64(triplet)] > most:
            oldest = uint64(dust.triplets[plain % _RING])
            counts[1, oldest] -= 1
            plain = plain + 1
            plain_pairs = plain_pairs - counts[1, oldest]
        if plain > first and 10 * pairs > max(dust.level * (stop - plain), 1):
            _find_perfect(dust, first, plain, stop, plain_pairs)
    for start in range(first, stop):
        masked_to = _retire(dust, start, masked, masked_to)
    return first, masked_to


@kernel
def _mask_dust(dust: _Dust, sequences: Sequences, masked: Array, continues: Array) -> None:
    for number in range(len(sequences.starts) - 1):
        start = sequences.starts[number]
        end = sequences.starts[number + 1] - 1
        if not continues[number]:
            reset(dust.generator)
        origin = masked_to = 0
        while origin + 3 < end - start:
            last, masked_to = _mask_from(dust, sequences.letters[start:end], origin, masked[start:end], masked_to)
            if last == origin:
                break
            origin = last
