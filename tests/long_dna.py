"""Made-up DNA that is too long to store, with hits planted wherever a sequence is cut.

The letters come from a hash, so they are the same in every version of Python.
"""

import functools
import hashlib

MILLION = 1_000_000
CHUNK = 1 << 20
# BLAST+ cuts this subject at 4,999,900 and 9,999,800. As a query, it is cut in 10 by blastn and in 2 by megablast.
LENGTH = 10_200_000
_BASES = bytes(b"ACGT"[byte & 3] for byte in range(256))


def _random(name: str, length: int) -> str:
    return hashlib.shake_128(name.encode()).digest(length).translate(_BASES).decode()


def _altered(letters: str) -> str:
    """With a mismatch in about every 43 letters, and a gap in every 301."""
    swaps = str.maketrans("ACGT", "CATG")
    return "".join(
        "" if at % 301 == 150 else letter.translate(swaps) if at % 43 == 42 else letter
        for at, letter in enumerate(letters)
    )


@functools.cache
def chromosome() -> list[tuple[str, str]]:
    letters = _random("chromosome", LENGTH)
    return [("chromosome", letters[: 3 * CHUNK - 40] + "N" * 80 + letters[3 * CHUNK + 40 :])]


@functools.cache
def pieces() -> list[tuple[str, str]]:
    """Each straddles a cut, ends at one or starts at one. Every other one is on the minus strand."""
    cuts = [CHUNK, 2 * CHUNK, 3 * CHUNK, 4_999_900, 5 * MILLION, 9_999_800, 1_020_000, 2_040_000, 5_100_000]
    spans = [(cut - before, cut + after) for cut in cuts for before, after in ((700, 600), (15, 17), (90, 0), (0, 90))]
    records, letters = [], chromosome()[0][1]
    for number, (start, end) in enumerate([(0, 200), *spans, (LENGTH - 200, LENGTH)]):
        piece = _altered(letters[start:end])
        if (number + number // 4) % 2:
            piece = piece[::-1].translate(str.maketrans("ACGT", "TGCA"))
        records.append((f"{start + 1}-{end}", piece))
    return records


SETS = {"chromosome.fa": chromosome, "pieces.fa": pieces}
