"""A record's letters as FASTA shows them: on either strand, masked, and in lines."""

import numpy as np

from gpublast.kernels.layout import Array

_MANY_LINES = 50  # from here, NumPy is faster than slicing
_COMPLEMENTS = str.maketrans("ACGTMRVHKYBDacgtmrvhkybd", "TGCAKYBDMRVHtgcakybdmrvh")


def minus_strand(letters: str) -> str:
    return letters.translate(_COMPLEMENTS)[::-1]


def soft_masked(letters: str, ranges: Array) -> str:
    """Put these ranges in lower case. Each is a row of a start and a stop, and may reach past either end."""
    text = bytearray(letters, "ascii")
    for start, stop in ranges[(ranges[:, 1] > 0) & (ranges[:, 0] < len(text))].clip(0).tolist():
        text[start:stop] = text[start:stop].lower()
    return text.decode()


def in_lines(letters: str, width: int) -> str:
    """Return the letters with a line break after each `width` of them, and after the last."""
    if len(letters) > _MANY_LINES * width:
        count = len(letters) // width
        lines = np.full((count, width + 1), ord("\n"), np.uint8)
        lines[:, :width] = np.frombuffer(letters.encode(), np.uint8, count * width).reshape(count, width)
        rest = letters[count * width :]
        return str(lines.data, "ascii") + (rest and f"{rest}\n")
    return "\n".join([letters[at : at + width] for at in range(0, len(letters), width)]) + "\n"


def place_of(span: range, is_minus: bool) -> str:
    """Return what follows the id of a part of a sequence, such as :10-40, or :c40-10 on the minus strand."""
    return f":c{span.stop}-{span.start + 1}" if is_minus else f":{span.start + 1}-{span.stop}"
