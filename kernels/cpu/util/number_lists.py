"""Read a long list of integers, or of reals, in ASN.1 text. A real is { mantissa, 10, exponent }.

Recurrence  An item, and then a comma and the next item, until the closing brace. White space may lie between them.
Layout      Each item has a mantissa and an exponent, which an integer leaves unset.
Range       A mantissa has up to 18 digits, and an exponent up to 4.
Result      Exact: a real is the nearest float64.
"""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

_SPACE, _TAB, _RETURN, _MINUS, _ZERO, _NINE, _COMMA, _OPEN, _CLOSE = b" \t\r-09,{}"
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_LARGEST_EXACT = 1 << 53


def read_numbers(text: bytes, start: int, most: int) -> tuple[Array, int] | None:
    """Return the items that follow a list's opening brace, and the list's end. The text must end with a zero byte.

    Return None if the list has anything else, or is empty, cut short or longer than `most`.
    """
    mantissas = np.empty(min((len(text) - start) // 2, most), np.int64)
    exponents = np.empty(len(mantissas), np.int16)
    ending = np.zeros(2, np.int64)
    if not (count := _read_numbers(np.frombuffer(text, np.uint8), start, mantissas, exponents, ending)):
        return None
    end, are_reals = ending.tolist()
    return _as_reals(mantissas[:count], exponents[:count]) if are_reals else mantissas[:count], end


def _as_reals(mantissas: Array, exponents: Array) -> Array:
    """One operation on two exact numbers rounds correctly. The few other reals take Python's longer way."""
    powers = _EXACT_POWERS.take(abs(exponents).astype(np.intp), mode="clip")
    reals: Array = np.where(exponents < 0, mantissas / powers, mantissas * powers)
    hard = np.flatnonzero((abs(exponents) >= len(_EXACT_POWERS)) | (abs(mantissas) > _LARGEST_EXACT))
    reals[hard] = list(map(float, map("{}e{}".format, mantissas[hard].tolist(), exponents[hard].tolist())))
    return reals


@inline
def _past_spaces(text: Array, at: int) -> int:
    while text[uint64(at)] == _SPACE or _TAB <= text[uint64(at)] <= _RETURN:
        at += 1
    return at


@inline
def _integer(text: Array, at: int, most_digits: int) -> tuple[int, int]:
    """Return the next number, and the place of the mark after it. That is the text's last byte if there is none."""
    at = _past_spaces(text, at)
    is_negative = text[uint64(at)] == _MINUS
    first = at = at + is_negative
    number = 0
    while _ZERO <= text[uint64(at)] <= _NINE and at - first < most_digits:
        number = 10 * number + (text[uint64(at)] - _ZERO)
        at += 1
    if at == first or (is_negative and not number):
        return 0, len(text) - 1
    return -number if is_negative else number, _past_spaces(text, at)


@kernel
def _read_numbers(text: Array, at: int, mantissas: Array, exponents: Array, ending: Array) -> int:
    are_reals = text[_past_spaces(text, at)] == _OPEN
    for item in range(len(mantissas)):
        if are_reals:
            at = _past_spaces(text, at)
            if text[at] != _OPEN:
                break
            mantissas[item], at = _integer(text, at + 1, 18)
            if text[at] != _COMMA:
                break
            base, at = _integer(text, at + 1, 2)
            if base != 10 or text[at] != _COMMA:
                break
            exponents[item], at = _integer(text, at + 1, 4)
            if text[at] != _CLOSE:
                break
            at = _past_spaces(text, at + 1)
        else:
            mantissas[item], at = _integer(text, at, 18)
        if text[at] == _CLOSE:
            ending[0] = at + 1
            ending[1] = are_reals
            return item + 1
        if text[at] != _COMMA:
            break
        at += 1
    return 0
