"""Write alignments as text to read, as a table or as aligned FASTA."""

from collections.abc import Callable, Iterator

import numpy as np

from gpublast.errors import SettingError
from gpublast.output import as_cell
from gpublast.seqio.alphabets import DNA
from gpublast.tools.align.align import Alignment, Pairs
from gpublast.tools.align.scheme import Scheme

_LINE_LETTERS = 60
_COLUMNS = Alignment._fields[: Alignment._fields.index("cigar") + 1]


def writer(outfmt: str) -> Callable[[Pairs], Iterator[str]]:
    writers = {"text": _text, "table": _table, "fasta": _fasta, "none": lambda _: iter(())}
    if outfmt not in writers:
        raise SettingError(f"`outfmt` must be text, table, fasta or none, not {outfmt!r}")
    return writers[outfmt]


def _table(pairs: Pairs) -> Iterator[str]:
    yield "#" + "\t".join(_COLUMNS) + "\n"
    for found in pairs:
        yield "\t".join(as_cell(str(value)) or "*" for value in found[: len(_COLUMNS)]) + "\n"


def _fasta(pairs: Pairs) -> Iterator[str]:
    for found in pairs:
        titles = (
            f"{found.a_id} {found.a_start}-{found.a_end}",
            f"{found.b_id} {found.b_start}-{found.b_end}{' minus strand' * (found.strand == '-')}",
        )
        for title, row in zip(titles, (found.a_aligned, found.b_aligned), strict=True):
            yield f">{title}\n"
            yield from (row[at : at + _LINE_LETTERS] + "\n" for at in range(0, len(row), _LINE_LETTERS))


def _text(pairs: Pairs) -> Iterator[str]:
    scheme = pairs.scheme
    yield f"{pairs.mode.capitalize()} alignment: {scheme.name}, "
    yield f"gap open {scheme.gap_open}, gap extend {scheme.gap_extend}\n"
    for found in pairs:
        yield f"\nA: {found.a_id} ({found.a_length:,} letters)\n"
        yield f"B: {found.b_id} ({found.b_length:,} letters{', minus strand' * (found.strand == '-')})\n"
        yield f"Score: {found.score}\n"
        yield from _blocks(found, scheme) if found.length else ["No alignment scores above 0.\n"]


def _blocks(found: Alignment, scheme: Scheme) -> Iterator[str]:
    upper, lower = (np.frombuffer(row.encode(), np.uint8) for row in (found.a_aligned, found.b_aligned))
    codes = [scheme.alphabet.encode(row.tobytes().replace(b"-", b"\0")) for row in (upper, lower)]
    is_dna = scheme.alphabet is DNA
    is_positive = scheme.scores[codes[0], codes[1]] > 0
    marks = np.frombuffer(b" +|", np.uint8)[np.maximum(is_positive, (upper == lower) * np.uint8(2))].tobytes().decode()
    counts = {"Identities": found.identities, "Positives": len(marks) - marks.count(" "), "Gaps": found.gaps}
    if is_dna:
        del counts["Positives"]
    yield ", ".join(f"{name}: {_share(count, found.length)}" for name, count in counts.items()) + "\n"
    width = len(str(max(found.a_end, found.b_end)))
    way = -1 if found.strand == "-" else 1
    top = _lines("A", found.a_aligned, found.a_start, 1, width)
    bottom = _lines("B", found.b_aligned, found.b_start if way > 0 else found.b_end, way, width)
    for at, first, second in zip(range(0, found.length, _LINE_LETTERS), top, bottom, strict=True):
        middle = " " * (width + 5) + marks[at : at + _LINE_LETTERS]
        yield f"\n{first}\n{middle.rstrip()}\n{second}\n"


def _share(count: int, length: int) -> str:
    percent = 100 if count == length else min(100 * count / length, 99.9)
    return f"{count}/{length} ({percent:.1f}%)"


def _lines(label: str, row: str, place: int, way: int, width: int) -> Iterator[str]:
    """A line that is all gap has no places."""
    for at in range(0, len(row), _LINE_LETTERS):
        line = row[at : at + _LINE_LETTERS]
        letters = len(line) - line.count("-")
        first, last = (place, place + way * (letters - 1)) if letters else ("", "")
        yield f"{label}  {first:>{width}}  {line}  {last}".rstrip()
        place += way * letters
