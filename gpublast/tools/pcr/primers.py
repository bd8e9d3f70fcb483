"""Read pairs of primers: from FASTA, a list, a table, or Python's objects."""

import collections
import io
import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from gpublast.errors import InputError
from gpublast.kernels.cpu.map.primer_scan import LONGEST_PRIMER
from gpublast.seqio import fasta, sources
from gpublast.seqio.alphabets import BASES, IN_PRIMERS
from gpublast.seqio.blocks import LONGEST_RECORD
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import decode_titles, id_of
from gpublast.seqio.untidy import heads, layouts
from gpublast.seqio.untidy.cells import is_missing
from gpublast.seqio.untidy.prose import without_primer_ends
from gpublast.seqio.untidy.sheets import Sheet

PrimerSource: TypeAlias = sources.Source | Mapping[str, Sequence[Any]] | Iterable[Sequence[Any]]

MOST_PAIRS = 100_000
_SHORTEST_IN_A_CELL = 6  # letters; ACTB and the like are names
_NOT_A_BASE = re.compile(f"[^{IN_PRIMERS.decode()}]")
_RUN = re.compile(f"[{IN_PRIMERS.decode()}]{{11}}")  # longer than a name, and than a listing's block of ten
_STANDARD = str.maketrans("UI", "TN")
_SIDE = re.compile(
    r"(?i)(?<![a-z])(?:(?P<forward>f|fp|fwd?|for|forward|left|sense)|r|rp|rv|rev|reverse|right|anti-?sense)(?![a-z])"
)
_SEPARATORS = "-_.:|"
_log = logging.getLogger("gpublast")


class Primer(NamedTuple):
    name: str
    letters: str  # IUPAC codes in capitals, from 5' to 3'


class PrimerPair(NamedTuple):
    name: str
    forward: Primer
    reverse: Primer


def read_pairs(source: PrimerSource) -> tuple[str, list[PrimerPair]]:
    """Return what messages call the source, and its pairs. Every pair and primer has a name."""
    given: Any = source
    name = sources.name_of(given) if isinstance(given, str | os.PathLike) else "primers"
    if hasattr(given, "to_csv") and hasattr(given, "columns"):
        given = io.StringIO(given.to_csv(index=given.index.inferred_type != "integer"))
    is_text = isinstance(given, str | os.PathLike | io.TextIOBase)
    found = _of_text(sources.read_text(given), name) if is_text else _of_objects(given, name)
    pairs = list(itertools.starmap(_named, enumerate(itertools.islice(found, MOST_PAIRS + 1), 1)))
    if not pairs:
        raise InputError(f"{name}: no primers")
    if len(pairs) > MOST_PAIRS:
        raise InputError(f"{name}: over {MOST_PAIRS:,} pairs of primers, which is the limit")
    repeated, count = collections.Counter(pair.name for pair in pairs).most_common(1)[0]
    if count > 1:
        _log.warning("%s: %d pairs have the name %s", name, count, repeated)
    if parted := _parted_partners(pairs):
        _log.warning("%s: %s and %s are not taken for a pair, since one does not follow the other", name, *parted)
    return name, pairs


def _of_text(blocks: Iterator[bytes], name: str) -> Iterator[PrimerPair]:
    head, blocks = heads.split_head(blocks)
    heads.refuse_foreign(head, name)
    if not heads.starts_with_records(head):
        lines = map(_with_tab, layouts.table_lines(itertools.chain([head], blocks), name))
        head, blocks = heads.split_head(f"{line}\n".encode() for line in lines)
        if sheet := layouts.sheet_of(head, name):
            rows = sheet.rows(layouts.table_lines(itertools.chain([head], blocks), name), name)
            return _of_table(sheet, list(itertools.islice(rows, 2 * MOST_PAIRS + 2)), name)
    found = fasta.parse(itertools.chain([head], blocks), name, keep_empty=True, is_list=True, room=Room(LONGEST_RECORD))
    records = (zip(decode_titles(each.titles), each.letters.decode().split("\0"), strict=False) for each in found)
    return _in_twos(_of_records(itertools.chain.from_iterable(records), name), name)


def _with_tab(line: str) -> str:
    """A space parts two primers, though other readers take it to lie within one sequence."""
    words = line.split()
    are_primers = "\t" not in line and all(_is_primer(word) and _RUN.search(word) for word in words)
    return "\t".join(words) if are_primers else line


def _of_records(records: Iterable[tuple[str, str]], name: str) -> Iterator[Primer]:
    for number, (title, letters) in enumerate(records, 1):
        yield Primer(title, _bases(letters, f"{name}, primer {number}" + f" ({id_of(title)[:60]})" * bool(title)))


def _of_table(sheet: Sheet, rows: list[tuple[int, list[str]]], name: str) -> Iterator[PrimerPair]:
    """A row has a pair, or else one primer."""
    columns = _primer_columns(sheet, [row for _, row in rows], name)
    sides = _side_column([row for _, row in rows]) if len(columns) == 1 else None
    name_column = sheet.name_column
    if sides is not None and name_column in (None, sides):
        name_column = min({0, 1, 2} - {sides, *columns})
    named = []
    target = ""
    for line, row in rows:
        cells = {at: cell for at, cell in enumerate(row) if not is_missing(cell)}
        texts = [cells.pop(column, "") for column in columns]
        title = "" if name_column is None else cells.get(name_column, "").lstrip(">")
        if sides is not None:
            target = title or target  # a paper's table names a gene only in its first row
            title = target if _side_of(target) == _side_of(cells[sides]) else f"{target} {cells[sides]}"
        if len(texts) == 2 and not any(texts):
            _log.warning("%s, line %d: skipped, since it has no primers", name, line)
        else:
            named.append((_joined(title), *(_bases(text, f"{name}, line {line}") for text in texts)))
    return itertools.starmap(_pair, named) if len(columns) == 2 else _in_twos(itertools.starmap(Primer, named), name)


def _side_column(rows: list[list[str]]) -> int | None:
    """Return the column that has only words such as forward and reverse."""
    columns = enumerate(itertools.zip_longest(*rows, fillvalue=""))
    return next((at for at, cells in columns if all(_SIDE.fullmatch(cell) for cell in cells)), None)


def _primer_columns(sheet: Sheet, rows: list[list[str]], name: str) -> list[int]:
    """Return the one column of primers, or the forward and the reverse one. Labels tell those from a probe's."""
    labels = dict(enumerate(sheet.header))
    columns = []
    for at, cells in enumerate(itertools.zip_longest(*rows, fillvalue="")):
        verdicts = [_is_meant_as_primer(cell) for cell in cells if not is_missing(cell)]
        if at in sheet.sequence_columns or 2 * sum(verdicts) > len(verdicts):
            columns.append(at)
    forward, reverse = ([at for at in columns if _side_of(labels.get(at, "")) == side] for side in "FR")
    if len(forward) == len(reverse) == 1:
        return forward + reverse
    if len(columns) == 1 and (forward or reverse):
        raise InputError(f"{name}: only the column {labels[columns[0]]!r} has primers, so they have no partners")
    if len(columns) > 2:
        raise InputError(
            f"{name}, line {sheet.first_line}: {len(columns)} columns have sequences; "
            "label two of them forward and reverse in a header row"
        )
    return columns


def _of_objects(source: Any, name: str) -> Iterator[PrimerPair]:
    """Items are all pairs, or all single primers."""
    items = list(sources.items_of(source))
    if len(items) == 3 and all(isinstance(item, str) for item in items) and not _is_meant_as_primer(items[0]):
        items = [items]
    rows = [_as_row(item, isinstance(source, Mapping)) for item in items]
    if not any(rows):
        return _in_twos(_of_records(map(sources.title_and_letters, items), name), name)
    pairs = []
    for number, row in enumerate(rows, 1):
        place = f"{name}, pair {number}"
        if not row:
            raise InputError(f"{place}: expected (forward, reverse) or (name, forward, reverse), as the others are")
        forward, reverse = (_bases(sources.title_and_letters(primer)[1], place) for primer in row[1:])
        pairs.append(_pair(_joined(str(row[0])), forward, reverse))
    return iter(pairs)


def _as_row(item: Any, is_named: bool) -> Sequence[Any]:
    """Return the name and the two primers of an item that is a pair."""
    if not isinstance(item, tuple | list):
        return ()
    if len(item) == 2 and isinstance(item[1], tuple | list):
        item = (item[0], *item[1]) if len(item[1]) == 2 else ()
    elif len(item) == 2 and not is_named and _is_meant_as_primer(str(item[0])):
        item = "", *item
    return item if len(item) == 3 else ()


def _in_twos(primers: Iterator[Primer], name: str) -> Iterator[PrimerPair]:
    """Pair consecutive primers. Their names are whole titles until now, since ">gapA forward" has its side there."""
    for number, first in enumerate(primers):
        if not (second := next(primers, None)):
            raise InputError(
                f"{name}: primer {2 * number + 1}, {id_of(first.name)[:60] or first.letters}, has no partner; "
                "put each forward primer before its reverse one, or give a table with both in a row"
            )
        spell = _joined if id_of(first.name) == id_of(second.name) else id_of
        forward, reverse = (Primer(spell(each.name), each.letters) for each in (first, second))
        sides = _side_of(forward.name) + _side_of(reverse.name)
        if sides == "RF":
            forward, reverse = reverse, forward
        elif sides in ("FF", "RR") and forward != reverse:
            message = "%s: %s and %s are taken for a pair, since one follows the other, though their names say not"
            _log.warning(message, name, forward.name, reverse.name)
        if forward.name == reverse.name:
            yield _pair(forward.name, forward.letters, reverse.letters)
        else:
            yield PrimerPair(_shared_name(forward.name, reverse.name), forward, reverse)


def _pair(name: str, forward: str, reverse: str) -> PrimerPair:
    return PrimerPair(name, Primer("", forward), Primer("", reverse))


def _named(number: int, pair: PrimerPair) -> PrimerPair:
    name = pair.name or f"Pair_{number}"
    forward = Primer(pair.forward.name or f"{name}_F", pair.forward.letters)
    return PrimerPair(name, forward, Primer(pair.reverse.name or f"{name}_R", pair.reverse.letters))


def _parted_partners(pairs: list[PrimerPair]) -> tuple[str, str] | None:
    """Return two names that make a pair, whose primers have other partners. 338F and 338R only share a position."""
    paired = {pair.name for pair in pairs}
    strays = (primer.name for pair in pairs if "/" in pair.name for primer in (pair.forward, pair.reverse))
    names = {(_stem(name), _side_of(name)): name for name in strays}
    for (stem, side), name in names.items():
        if side == "F" and (stem, "R") in names and stem not in paired and not stem.isdigit():
            return name, names[stem, "R"]
    return None


def _stem(name: str) -> str:
    return _SIDE.sub("", name).strip(_SEPARATORS)


def _shared_name(forward: str, reverse: str) -> str:
    """TEM_F and TEM_R make TEM, and 515F and 806R make 515F/806R."""
    stems = {_stem(forward), _stem(reverse)}
    return stems.pop() if len(stems) == 1 else "/".join(filter(None, (forward, reverse)))


def _side_of(name: str) -> str:
    """F or R, if a primer's name or a column's label says which."""
    return "".join({"F" if word["forward"] else "R" for word in list(_SIDE.finditer(name))[-1:]})


def _joined(title: str) -> str:
    """BED and FASTA need a name of one word."""
    return "_".join(title.split())


def _letters_of(text: str) -> str:
    return "".join(without_primer_ends(text).split()).replace("-", "")


def _is_primer(cell: str) -> bool:
    letters = _letters_of(cell)
    if len(letters) < _SHORTEST_IN_A_CELL or _NOT_A_BASE.search(letters):
        return False
    return bool(_RUN.search(letters)) or 2 * len(letters.encode().translate(None, BASES)) < len(letters)


def _is_meant_as_primer(cell: str) -> bool:
    """One with a typing error must be refused, and not taken for a name."""
    return _is_primer(cell) or bool(_RUN.search(cell))


def _bases(text: str, place: str) -> str:
    """Inosine pairs with every base, so it is read as N."""
    letters = _letters_of(text)
    if not letters:
        raise InputError(f"{place}: a primer is missing")
    if bad := _NOT_A_BASE.search(letters):
        raise InputError(f"{place}: {bad[0]!r} in {text[:40]!r} is not a base, an IUPAC code or inosine's I")
    if len(letters) > LONGEST_PRIMER:
        raise InputError(f"{place}: it has {len(letters):,} letters, and a primer may have {LONGEST_PRIMER}")
    return letters.upper().translate(_STANDARD)
