"""Tell a result file's format from its first line, and read its rows."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from gpublast.errors import InputError
from gpublast.seqio.streams import name_of, placing_faults, read_text, whole_lines
from gpublast.tools.compare.rows import Row, from_paf, from_sam
from gpublast.tools.compare.tables import MaybeTitle, Table

_LONGEST_LINE = 1 << 28
_TITLE_LINES = 10
_SAM = re.compile(r"@(HD|SQ|RG|PG|CO)\t|[^\t]+\t\d+\t[^\t]+\t\d+\t\d+\t(\*|(\d+[MIDNSHP=X])+)\t")
_PAF = re.compile(r"[^\t]+\t(\d+\t\d+\t\d+\t[-+*]\t[^\t]+(\t\d+){5}|\d+\t\*\t)")
_FOREIGN = {
    r"BAM\x01|CRAM": "BAM or CRAM; pipe it through samtools view",
    r"[^\0]*\0": "a binary file",
    r"<\?xml|[{\[]\s*$|(T?BLAST[NPX]|PSIBLAST) \d": "a report that is not a table; write it with -outfmt 6 or 7",
    r"[>@][^\t,]*$": "FASTA or FASTQ, and not a search's result",
}


def read_rows(path: Path, columns: list[str] | None) -> Iterator[Row]:
    name = name_of(path)
    parse = None
    table = Table(columns)
    titles: list[InputError] = []  # what each would mean, if no row followed
    for number, line in _numbered_lines(path):
        try:
            if not parse and not line.startswith("#"):
                parse = _parser(line, name) or table
            if row := (parse or table)(line):
                if not math.isfinite(sum(map(float, filter(None, row[3])))):
                    raise ValueError("a score is not a finite number")
                titles.clear()
                yield row
        except (ValueError, OverflowError, csv.Error) as error:
            cause = re.sub(r"^could not convert.*?: (.{,60}).*", r"\1 is not a number", str(error))
            cause = re.sub(r"^invalid literal.*?: (.{,60}).*", r"\1 is not a whole number", cause)
            fault = InputError(f"{name}, line {number:,}: {cause}")
            if not isinstance(error, MaybeTitle):
                raise fault from None
            titles.append(fault)
            if len(titles) > _TITLE_LINES:
                break
    if titles:
        raise titles[0]


def _parser(line: str, name: str) -> Callable[[str], Row | None] | None:
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, line):
            raise InputError(f"{name}: this is {kind}")
    return from_sam if _SAM.match(line) else from_paf if _PAF.match(line) else None


def _numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    count = 0

    def place() -> str:
        return f"{name_of(path)}, line {count + 1:,}"

    for text in whole_lines(placing_faults(read_text(path), name_of(path), place), _LONGEST_LINE, place):
        for line in text.decode(errors="backslashreplace").removesuffix("\n").split("\n"):
            count += 1
            if line and not line.isspace():
                yield count, line
