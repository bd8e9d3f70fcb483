"""Read a table with columns of names and of sequences, and recast it as FASTA."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gpublast.errors import InputError
from gpublast.seqio.untidy.cells import DELIMITERS, is_comment, is_missing, is_summary, numbered_rows
from gpublast.seqio.untidy.prose import LONGEST_WORD, is_sequence, letters_of, what_else, without_primer_ends

SEQUENCE_LABEL = re.compile(
    r"(?i)(.{0,20}[ _-])?(seq|sequence|primer|peptide|protein|oligo(nucleotide)?|probe|pattern|read|k-?mer|dna|rna"
    r"|forward|reverse|query|barcode|guide|spacer|epitope|motif)s?([ _(].{0,20})?"
)
_NAME_LABEL = re.compile(r"(?i)(.{0,20}[ _-])?(name|id|identifier|accession|header|title)")
_RUN_OF_RESIDUES = re.compile(rf"[A-Z]{{10}}|[acgtun]{{10}}|[a-z]{{{LONGEST_WORD}}}")
_ONLY_BASES = re.compile("(?i)[ACGTUN]+")
_MEASURE = re.compile(r"[-+]?[0-9]*[.,][0-9]+%?")
_SHORTEST_COLUMN = 4  # letters, on average
_SURE_COLUMN = 15
_BLOCK = 10  # letters between the spaces of a listing
_ROWS_AT_ONCE = 1 << 12
_log = logging.getLogger("gpublast")

_Row = list[str]


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    first_line: int  # the number of the first row of data
    header: _Row
    sequence_columns: list[int]
    name_column: int | None
    joins_words: bool  # since names such as "Primer 1" and "Primer 2" would all have one id

    def rows(self, lines: Iterable[str], name: str) -> Iterator[tuple[int, _Row]]:
        """Yield each row of data, with its line's number. The lines are those of the whole file."""
        if self.header and not _is_header(self.header):
            _log.warning("%s: the row that starts %r is taken for a header", name, self.header[0][:30])
        for number, row in numbered_rows(_without_comments(lines), self.delimiter, name):
            if number >= self.first_line and row != self.header and not _is_total(row):
                yield number, row

    def as_fasta(self, lines: Iterable[str], name: str) -> Iterator[bytes]:
        records = (self._records(row, f"{name}, line {number}") for number, row in self.rows(lines, name))
        while texts := list(itertools.islice(records, _ROWS_AT_ONCE)):
            yield "".join(texts).encode()

    def _records(self, row: _Row, place: str) -> str:
        if stray := next((cell for at, cell in enumerate(row) if self._is_out_of_place(at, cell, row)), None):
            raise InputError(f"{place}: {stray[:30]!r} is not in the column that the other sequences are in")
        title = "" if self.name_column is None else _cell(row, self.name_column).lstrip(">")
        title = ("_" if self.joins_words else " ").join(title.split())
        records = []
        for column in self.sequence_columns:
            cell = _cell(row, column)
            if is_missing(cell):
                cell = ""
            elif not is_sequence(cell):
                cause = what_else(cell) or "not a sequence"
                raise InputError(f"{place}: {cell[:40]!r} is {cause}")
            records.append(f">{self._title(title, column)}\n{letters_of(without_primer_ends(cell))}\n")
        return "".join(records)

    def _is_out_of_place(self, column: int, cell: str, row: _Row) -> bool:
        lacks_one = any(is_missing(_cell(row, each)) for each in self.sequence_columns)
        return lacks_one and column not in self.sequence_columns and _weight(cell) >= _SURE_COLUMN

    def _title(self, title: str, column: int) -> str:
        """Each of a row's several sequences, such as two primers, is told apart by its column's label or number."""
        if len(self.sequence_columns) == 1 or not title:
            return title
        label = "_".join(_cell(self.header, column).split()) or str(self.sequence_columns.index(column) + 1)
        word, space, rest = title.partition(" ")
        return f"{word}_{label}{space}{rest}"


def find_sheet(lines: list[str], name: str) -> Sheet | None:
    """Work out the layout from a file's first lines, if they are a table."""
    lines = list(_without_comments(lines))
    bearing = sum(bool(_RUN_OF_RESIDUES.search(line)) for line in lines)
    for delimiter in DELIMITERS + " ":
        if not any(delimiter in line.strip() for line in lines) and not (delimiter == "," and _has_quotes(lines)):
            continue
        rows = dict(numbered_rows(lines, delimiter, name))
        data = {number: row for number, row in rows.items() if _is_data(row, delimiter, lines[number - 1])}
        if data and 2 * len(data) >= bearing and (sheet := _sheet(delimiter, rows, data, name)):
            bare = next((number for number, row in rows.items() if _is_bare_sequence(row)), None)
            if delimiter != " " or bare is None:
                return sheet
            if mixed := [number for number, row in data.items() if _has_residues(row)]:
                raise InputError(f"{name}, line {mixed[0]}: it has more than a sequence, but line {bare} has only one")
    return None


def _without_comments(lines: Iterable[str]) -> Iterator[str]:
    return ("" if is_comment(line) else line for line in lines)


def _has_quotes(lines: list[str]) -> bool:
    return any(line.startswith('"') for line in lines)


def _cell(row: _Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_bare_sequence(row: _Row) -> bool:
    if len(row) > 1 or _weight(row[0]) < _SHORTEST_COLUMN:
        return False
    return _weight(row[0]) >= _SURE_COLUMN or bool(_ONLY_BASES.fullmatch(row[0]))


def _is_total(row: _Row) -> bool:
    return is_summary(row) and not any(map(_RUN_OF_RESIDUES.search, row))


def _is_header(row: _Row) -> bool:
    labels = [cell for cell in row if SEQUENCE_LABEL.fullmatch(cell) or _NAME_LABEL.fullmatch(cell)]
    return bool(labels) and not any(_weight(cell) >= 1 and len(cell) > 7 for cell in row if cell not in labels)


def _weight(cell: str) -> float:
    """A cell's letters if it can be a sequence. A word that is not in capitals counts for little, unless it is DNA."""
    if not is_sequence(cell):
        return 0
    letters = letters_of(without_primer_ends(cell))
    is_word = len(letters) < LONGEST_WORD and not letters.isupper() and not _is_mostly_bases(letters)
    return len(letters) / LONGEST_WORD if is_word else len(letters)


def _is_mostly_bases(letters: str) -> bool:
    return len(letters) >= 6 and 3 * sum(map(len, _ONLY_BASES.findall(letters))) >= 2 * len(letters)


def _is_data(row: _Row, delimiter: str, line: str) -> bool:
    """Spaces also lie inside sequences, so they part columns only if a long sequence has something else beside it."""
    if _is_header(row) or _is_total(row) or max(map(_weight, row)) < 1:
        return False
    cells = list(filter(None, row))
    if delimiter != " ":
        return len(cells) > 1 or (delimiter != "\t" and (delimiter in line or line.startswith('"')))
    if len(cells) == 1 or (without_primer_ends(line) != line.strip() and is_sequence(line)):
        return False
    if not is_sequence(line):
        return bool(_RUN_OF_RESIDUES.search(line)) or len(cells) == 2
    is_name = len(cells[0]) != _BLOCK and len(cells[0]) < _SURE_COLUMN and not _ONLY_BASES.fullmatch(cells[0])
    return is_name and min(map(len, cells[1:])) >= _SURE_COLUMN


def _has_residues(row: _Row) -> bool:
    return any(_RUN_OF_RESIDUES.search(cell) and not what_else(cell) for cell in row)


def _sheet(delimiter: str, rows: dict[int, _Row], data: dict[int, _Row], name: str) -> Sheet | None:
    first = min(data)
    above = [number for number in rows if number < first]
    labelled = [number for number in above if _is_header(rows[number])]
    faulty = [number for number in above if _has_residues(rows[number]) and number not in labelled]
    if labelled or faulty:  # a row with a fault must not pass for a title
        first = labelled[-1] + 1 if labelled else faulty[0]
        above = [number for number in above if number < first]
    header = rows[above[-1]] if above and len(rows[above[-1]]) > 1 else []
    columns = [[_cell(row, at) for row in data.values()] for at in range(max(map(len, data.values())))]
    if not (chosen := _sequence_columns(columns, header, f"{name}, line {first}")):
        return None
    if delimiter == " " and len(chosen) == 1 and sum(_weight(cells[0]) == _BLOCK for cells in columns) > 1:
        return None
    named = _name_column(columns, header, chosen)
    names = {cell for cell in columns[named] if cell} if named is not None else set()
    joins_words = len({cell.split()[0] for cell in names}) < len(names)
    return Sheet(delimiter, first, header, chosen, named, joins_words)


def _sequence_columns(columns: list[list[str]], header: _Row, place: str) -> list[int]:
    weights = [sum(map(_weight, cells)) / (sum(map(bool, cells)) or 1) for cells in columns]
    labels = [_cell(header, at) for at in range(len(columns))]
    for at, label in enumerate(labels):
        if _NAME_LABEL.fullmatch(label):
            weights[at] = 0
    if sure := [at for at, weight in enumerate(weights) if weight >= _SURE_COLUMN]:
        return [at for at in sure if 2 * sum(map(bool, columns[at])) >= len(columns[at])] or sure
    possible = [at for at, weight in enumerate(weights) if weight >= max(_SHORTEST_COLUMN, max(weights) / 2)]
    possible = [at for at in possible if SEQUENCE_LABEL.fullmatch(labels[at])] or possible
    of_bases = [at for at in possible if all(_is_mostly_bases(cell) for cell in columns[at] if cell)]
    if len(possible) > 1 and not of_bases:
        raise InputError(f"{place}: several columns could be the sequences; add a header row, such as name,sequence")
    return of_bases or possible


def _name_column(columns: list[list[str]], header: _Row, taken: list[int]) -> int | None:
    """Prefer one that is labelled so, then one that tells the rows apart, and then one that is not just numbers."""

    def merit(at: int) -> tuple[bool, bool, bool]:
        cells = [cell for cell in columns[at] if cell]
        is_number = all(re.fullmatch(r"[-+0-9.,%]+", cell) for cell in cells)
        return bool(_NAME_LABEL.fullmatch(_cell(header, at))), len(set(cells)) == len(cells), not is_number

    free = (at for at, cells in enumerate(columns) if at not in taken and any(cells))
    return max((at for at in free if not all(map(_MEASURE.fullmatch, columns[at]))), key=merit, default=None)
