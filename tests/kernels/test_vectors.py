"""Each vector primitive against NumPy. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose the instruction set."""

import numba
import numpy as np
import pytest

from gpublast.kernels.cpu.simd import vectors as v
from gpublast.kernels.cpu.simd.vectors import LANES
from gpublast.kernels.layout import CODES

EXPECTED = {
    "add": lambda a, b: (a + b).clip(-32768, 32767),
    "subtract": lambda a, b: (a - b).clip(-32768, 32767),
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where_above": lambda a, b: np.where(a > b, 7, 3 * np.arange(LANES)),
    "splat_last": lambda a, b: np.full(LANES, a[-1]),
    "shift_down": lambda a, b: np.append(a[1:], b[0]),
    "shift_up": lambda a, b: np.append(b[-1], a[:-1]),
    "running_maximum": lambda a, b: np.maximum.accumulate(a),
    "first_lane": lambda a, b: np.full(LANES, a[0]),
}


@numba.njit(_nrt=False)
def apply_all(words, out):
    a, b = v.load(words, 1), v.load(words, 1 + LANES)
    v.store(out[0], 0, v.add(a, b))
    v.store(out[1], 0, v.subtract(a, b))
    v.store(out[2], 0, v.maximum(a, b))
    v.store(out[3], 0, v.minimum(a, b))
    v.store(out[4], 0, v.where_above(a, b, v.splat(7), v.ramp(3)))
    v.store(out[5], 0, v.splat_last(a))
    v.store(out[6], 0, v.shift_down(a, b))
    v.store(out[7], 0, v.shift_up(a, b))
    v.store(out[8], 0, v.running_maximum(a))
    v.store(out[9], 0, v.splat(v.first_lane(a)))


@numba.njit(_nrt=False)
def compare(a, b):
    return v.any_above(v.load(a, 0), v.load(b, 0)), v.first_equal(v.load(a, 0), v.load(b, 0))


@numba.njit(_nrt=False)
def look_up(scores, row, letters, offset, words, low_bytes):
    found = v.look_up(scores, row, letters, offset)
    v.store(words, 1, found)
    v.store_bytes(low_bytes, 1, v.minimum(v.maximum(found, v.splat(0)), v.splat(255)))


@pytest.mark.parametrize("name", EXPECTED)
def test_lanes(name):
    rng, out = np.random.default_rng(1), np.empty((len(EXPECTED), LANES), np.int16)
    for limit in [32768, 3] * 50:  # sums that saturate, and lanes that tie
        words = rng.integers(-limit, limit, 1 + 2 * LANES)
        apply_all(words.astype(np.int16), out)
        assert out[list(EXPECTED).index(name)].tolist() == EXPECTED[name](*words[1:].reshape(2, LANES)).tolist()


def test_comparisons_see_every_lane():
    zeros, lanes = np.zeros(LANES, np.int16), np.arange(LANES)
    for lane in range(LANES):
        assert compare(np.where(lanes < lane, -1, 0).astype(np.int16), zeros) == (False, lane)
        assert compare(np.where(lanes == lane, 1, 0).astype(np.int16), zeros) == (True, lane == 0)


def test_look_up_finds_every_code_in_every_lane_and_stores_only_its_lanes():
    scores = np.random.default_rng(2).integers(-32768, 32768, (3, CODES)).astype(np.int16)
    letters = (7 * np.arange(CODES + LANES) % CODES).astype(np.uint8)
    for offset in range(CODES):
        words, low_bytes = np.zeros(LANES + 2, np.int16), np.zeros(LANES + 2, np.uint8)
        look_up(scores, offset % 3, letters, offset, words, low_bytes)
        assert words.tolist() == [0, *scores[offset % 3, letters[offset : offset + LANES]], 0]
        assert low_bytes.tolist() == words.clip(0, 255).tolist()


def test_aligned_arrays_start_on_a_cache_line():
    arrays = [v.aligned(count, np.int16) for count in range(1, 50)]
    assert [(len(array), array.ctypes.data % 64) for array in arrays] == [(count, 0) for count in range(1, 50)]
