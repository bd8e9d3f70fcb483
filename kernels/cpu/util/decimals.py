"""Print real numbers as `%` does, each by the form that its size calls for.

Method      A number is scaled by a power of ten, and rounded to a whole one. Scaling errs by a few parts in 10^16, so
            only a number that is all but halfway between two results could go the wrong way.
Range       From 0 up, with at most 9 digits. Python prints the others, and those that are all but halfway.
Result      Exact.
"""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import Array

_FIXED, _EXPONENT, _WHOLE = range(3)
_LONGEST = 16
_MOST_SCALED = 1e9
_DOUBT = 1e-5
_LEAST_POWER = -290
_POWERS = np.array([float(f"1e{power}") for power in range(_LEAST_POWER, 1 - _LEAST_POWER)])


class Forms(NamedTuple):
    """A number takes the form after the last bound that it reaches. A form is like `%4.1f`, `%.2e` or `%3d`."""

    bounds: tuple[float, ...]
    forms: tuple[str, ...]

    def text(self, value: float) -> str:
        return self.forms[bisect.bisect(self.bounds, value)] % value


def printed(values: Array, forms: Forms) -> tuple[bytes, Array, Array]:
    """Return a text, and where in it each number starts and ends."""
    output = np.empty(_LONGEST * len(values), np.uint8)
    starts, ends, left = np.empty((3, len(values)), np.int64)
    size, count = _print(np.array(values, np.float64), *_tables(forms), output, starts, ends, left)
    text = bytearray(output[:size].data)
    for row in left[:count].tolist():
        starts[row] = len(text)
        text += forms.text(float(values[row])).encode()
        ends[row] = len(text)
    return bytes(text), starts, ends


@functools.cache
def _tables(forms: Forms) -> tuple[Array, Array]:
    """Return the bounds, and a row of kind, width and decimals for each form."""
    rows = []
    for form in forms.forms:
        width, _, decimals = form[1:-1].partition(".")
        rows.append(("fed".index(form[-1]), int(width or 0), int(decimals or 0)))
    return np.array(forms.bounds, np.float64), np.array(rows, np.int64)


@inline
def _power(exponent: int) -> float:
    return float(_POWERS[uint64(exponent - _LEAST_POWER)])


@inline
def _write(output: Array, at: int, number: int, width: int, decimals: int, least_digits: int) -> int:
    """Write a whole number, with a point before its last `decimals` digits, and spaces before it up to the width."""
    digits = any_int(least_digits)
    while number >= _power(digits):
        digits += 1
    end = at + max(width, digits + (decimals > 0))
    place = end
    rest = uint64(number)
    for digit in range(digits):
        if digit and digit == decimals:
            place -= 1
            output[uint64(place)] = ord(".")
        place -= 1
        output[uint64(place)] = uint64(ord("0")) + rest % uint64(10)
        rest = rest // uint64(10)
    for space in range(at, place):
        output[uint64(space)] = ord(" ")
    return end


@inline
def _write_real(output: Array, at: int, value: float, kind: int, width: int, decimals: int) -> int:
    """Return where the text ends, which is where it starts if the number is left to Python."""
    exponent = any_int(0)
    if not math.copysign(1.0, value) > 0 or not value < _MOST_SCALED:
        return at
    if kind == _EXPONENT:
        if value < _power(_LEAST_POWER + _LONGEST):
            return at
        exponent = math.floor(math.log10(value))
    scaled = value * _power(decimals - exponent)
    if scaled >= _MOST_SCALED or abs(scaled - math.floor(scaled) - 0.5) < _DOUBT:
        return at
    number = int(scaled if kind == _WHOLE else scaled + 0.5)
    if kind != _EXPONENT:
        return _write(output, at, number, width, decimals, decimals + 1)
    if number == _power(decimals + 1):
        number //= 10
        exponent += 1
    at = _write(output, at, number, any_int(0), decimals, decimals + 1)
    output[at] = ord("e")
    output[at + 1] = ord("-") if exponent < 0 else ord("+")
    return _write(output, at + 2, abs(exponent), any_int(0), any_int(0), any_int(2))


@kernel
def _print(
    values: Array, bounds: Array, forms: Array, output: Array, starts: Array, ends: Array, left: Array
) -> tuple[int, int]:
    """Return the size of the text, and how many rows are listed as left to Python."""
    at = any_int(0)
    count = 0
    for row in range(len(values)):
        form = 0
        for bound in bounds:
            form += values[row] >= bound
        starts[row] = at
        at = _write_real(output, at, values[row], forms[form, 0], forms[form, 1], forms[form, 2])
        ends[row] = at
        left[uint64(count)] = row
        count += at == starts[row]
    return at, count
