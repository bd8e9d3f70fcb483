"""The additive generator x[n] = x[n - 33] + x[n - 13] mod 2^32, from which BLAST+ draws bases for unknown letters.

A generator is its last 33 values, newest last, in a ring of 64, and then the count of values so far.
"""

import numpy as np

from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array

_LONG_LAG = 33
_SHORT_LAG = 13
_RING = 64
# The values that NCBI's generator has if it is never seeded, oldest first.
_UNSEEDED = np.frombuffer(
    bytes.fromhex(
        "6e37bd55 6c065c98 c2bc5b2d d0c6e906 25e9132c c115fcd8 2c5a5835 0393a263 411ee7ea 261351d4 9d7aba26"
        "67498087 d788d765 c5bb17e8 6f4f340e 4b4b0082 5e56ef87 b09ce711 0dae30df e71576e2 a5853646 6fc24589"
        "96dc0cde ad5a7eb5 2f07b334 2c8cb64a d5e9ffaa c7794dfa 82c359bf 0e643df7 4f256096 dfc78b83 d53f1852"
    ),
    ">u4",
).astype(np.int64)


def make_generator() -> Array:
    return np.zeros(_RING + 1, np.int64)


@inline
def reset(generator: Array) -> None:
    for at in range(_LONG_LAG):
        generator[at] = _UNSEEDED[at]
    generator[_RING] = _LONG_LAG


@inline
def draw(generator: Array) -> int:
    """31 bits."""
    count = generator[_RING]
    value = (generator[(count - _LONG_LAG) % _RING] + generator[(count - _SHORT_LAG) % _RING]) & 0xFFFFFFFF
    generator[count % _RING] = value
    generator[_RING] = count + 1
    return int(value >> 1)


@inline
def seed(generator: Array, value: int) -> None:
    for at in range(_LONG_LAG - 1, -1, -1):
        generator[at] = value
        value = (1103515245 * value + 12345) & 0xFFFFFFFF
    generator[_RING] = _LONG_LAG
    for _ in range(10 * _LONG_LAG):
        draw(generator)
