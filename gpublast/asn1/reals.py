"""Reals, rounded to 15 digits as NCBI's writers round them."""

_DIGITS = 15
_LONG_RUN = 6


def rounded(real: float) -> tuple[str, int]:
    """Return a finite real's digits, with any sign but with no zeros at their end, and the last one's power of 10.

    The 16th digit decides. But a 4 goes up after a long run of nines, and a 5 goes down after a long run of zeros.
    """
    text, _, exponent = f"{real:.21e}".partition("e")
    sign = "-" if text[0] == "-" else ""
    digits = text[len(sign)] + text[len(sign) + 2 :]
    kept = digits[:_DIGITS]
    deciding = digits[_DIGITS]
    goes_up = deciding >= "5"
    if deciding == "4":
        goes_up = _ends_in_run(kept[:-1], "9", _LONG_RUN)
    elif deciding == "5":
        goes_up = not _ends_in_run(kept, "0", _LONG_RUN + 1)
    if goes_up:
        kept = str(int(kept) + 1)
    shown = kept.rstrip("0") or "0"
    return sign + shown, int(exponent) + 1 - _DIGITS + len(kept) - len(shown)


def as_decimal(real: float) -> str:
    """Spell a real as JSON and binary ASN.1 have it."""
    digits, power = rounded(real)
    return format(float(f"{digits}e{power}"), f".{_DIGITS}g")


def _ends_in_run(digits: str, digit: str, length: int) -> bool:
    """A run that reaches the second digit does not count."""
    return 1 < len(digits.rstrip(digit)) <= len(digits) - length
