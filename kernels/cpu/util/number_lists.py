"""Read a long list of integers, or of reals, in ASN.1 text or in binary ASN.1.

Recurrence  In text, commas part the items, a brace ends them, and a real is { mantissa, 10, exponent }. In binary, an
            item is a tag, a size and its bytes, two zero bytes end them, and a real is in decimal digits.
Layout      Each item has a mantissa and an exponent, which an integer leaves unset.
Range       A mantissa has up to 18 digits, and an exponent up to 4.
Result      Exact: a real is the nearest float64.
"""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

_SPACE, _TAB, _RETURN, _MINUS, _ZERO, _NINE, _COMMA, _OPEN, _CLOSE = b" \t\r-09,{}"
_POINT, _PLUS, _E = b".+e"
_INTEGER = 2
_REAL = 9
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_LARGEST_EXACT = 1 << 53


def read_numbers(data: bytes, start: int, most: int, is_binary: bool = False) -> tuple[Array, int] | None:
    """Return the items that follow a list's opening, and the list's end. Text must end with a zero byte.

    Return None if the list has anything else, or is empty, cut short or longer than `most`.
    """
    mantissas = np.empty(min((len(data) - start) // 2, most), np.int64)
    exponents = np.empty(len(mantissas), np.int16)
    ending = np.zeros(2, np.int64)
    read = _read_binary if is_binary else _read_text
    if not (count := read(np.frombuffer(data, np.uint8), start, mantissas, exponents, ending)):
        return None
    end, are_reals = ending.tolist()
    return _as_reals(mantissas[:count], exponents[:count]) if are_reals else mantissas[:count].copy(), end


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
def _read_text(text: Array, at: int, mantissas: Array, exponents: Array, ending: Array) -> int:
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


@inline
def _decimal(digits: Array) -> tuple[bool, int, int]:
    """Say whether these bytes are like -1.25e-07 or 12, and return their mantissa and exponent."""
    is_negative = digits[0] == _MINUS
    first = at = 0 + is_negative
    point = -1
    mantissa = 0
    while at < len(digits) and mantissa < 10**17:
        if _ZERO <= digits[at] <= _NINE:
            mantissa = 10 * mantissa + (digits[at] - _ZERO)
        elif digits[at] == _POINT and point < 0 and at > first:
            point = at
        else:
            break
        at += 1
    exponent = point + 1 - at if point >= 0 else 0
    is_usual = at > first and (mantissa > 0 or not is_negative)
    if at < len(digits):
        is_usual &= 3 <= len(digits) - at <= 6 and digits[at] == _E
        is_usual = is_usual and (digits[at + 1] == _MINUS or digits[at + 1] == _PLUS)
        power = 0
        for digit in digits[at + 2 : at + 6]:
            is_usual &= _ZERO <= digit <= _NINE
            power = 10 * power + (digit - _ZERO)
        exponent += -power if is_usual and digits[at + 1] == _MINUS else power
    return is_usual, -mantissa if is_negative else mantissa, exponent


@kernel
def _read_binary(data: Array, at: int, mantissas: Array, exponents: Array, ending: Array) -> int:
    tag = data[at] if at < len(data) else 0
    for item in range(len(mantissas)):
        size = np.int64(data[at + 1])
        stop = at + 2 + size
        if data[at] != tag or size > 32 or stop + 2 > len(data):
            break
        if tag == _INTEGER and 0 < size <= 8:
            number = np.int64(np.int8(data[at + 2]))
            for byte in data[at + 3 : stop]:
                number = number << 8 | np.int64(byte)
            mantissas[item] = number
        elif tag == _REAL and size == 0:
            mantissas[item] = exponents[item] = 0
        elif tag == _REAL and size > 1:
            is_usual, mantissas[item], exponents[item] = _decimal(data[at + 3 : stop])
            if not is_usual:
                break
        else:
            break
        at = int(stop)
        if data[at] == 0 and data[at + 1] == 0:
            ending[0] = at + 2
            ending[1] = tag == _REAL
            return item + 1
    return 0
