"""The cells of a table as a spreadsheet or a script saved it, for the readers of sequences, maps and lists."""

import csv
import re
from collections.abc import Iterable, Iterator

from gpublast.errors import InputError

DELIMITERS = "\t;,"
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean|median|count)\b[^A-Za-z]*")
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none"}
_SPELLED_NUMBER = re.compile(r"'?([0-9]+)(?:[.,]00?)?|[1-9][0-9]{0,2}(?:[,' \u2019][0-9]{3})+")
_MOST_DIGITS = 18
_LARGEST_CELL = 2**31 - 1


def numbered_rows(lines: Iterable[str], delimiter: str, name: str, before: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with its line's number. A space as the delimiter stands for any run of them."""
    csv.field_size_limit(max(csv.field_size_limit(), _LARGEST_CELL))  # a cell may hold a genome
    rows = csv.reader((f"{line.rstrip()}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield before + rows.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}, line {before + rows.line_num}: {error}") from None


def is_summary(cells: list[str]) -> bool:
    """Whether the row starts as a spreadsheet's "Total" does."""
    return bool(_SUMMARY.fullmatch(next(filter(None, cells), "")))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "!", "```"))


def cells_of(line: str) -> list[str]:
    """Split one line of a small table at its tabs, or else its semicolons, or else its commas, or else its spaces.

    A tab at the line's start follows an empty cell, such as the label of a data frame's index.
    """
    delimiter = next((each for each in DELIMITERS if each in line.strip()), None)
    if delimiter is None and line.startswith("\t") and len(line.split()) == 1:
        delimiter = "\t"
    if '"' in line:
        return next((cells for _, cells in numbered_rows([line], delimiter or " ", "")), [])
    return [cell.strip() for cell in line.rstrip().split(delimiter)]


def whole_number(cell: str) -> int | None:
    """Read 9606, or that number as a spreadsheet or a data frame may have written it: 9,606 or 9606.0."""
    if not (cell.isascii() and cell.isdecimal()):
        if not (spelled := _SPELLED_NUMBER.fullmatch(cell)):
            return None
        cell = spelled[1] or re.sub("[^0-9]", "", cell)
    return int(cell) if len(cell) <= _MOST_DIGITS else None
