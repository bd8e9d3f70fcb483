"""A database's records, or ranges of them, as FASTA. The text comes in pieces, since a record may be a chromosome."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpublast.db.masks.chosen import SubjectMasks
from gpublast.db.store import Store
from gpublast.formats.fields.query_hsps import subject_titles
from gpublast.formats.fields.titles import subject_title
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.tools.blastdb.letters import in_lines, minus_strand, place_of, soft_masked
from gpublast.web.form import Refusal

MOST_SEQUENCES = 200_000  # in one download
MOST_LETTERS = 1_000_000_000
LONGEST_BODY = 50 * MOST_SEQUENCES  # bytes
_LINE_LETTERS = 80
_LETTERS_AT_ONCE = _LINE_LETTERS << 14
_TITLES_AT_ONCE = 1 << 10
_FORM = 'the body must be like {"sequences": [[7], [9, 101, 250]]}: a record\'s number, and then any start and end'


class Range(NamedTuple):
    """Positions count from 1 and include both ends. A start above the end stands for the minus strand."""

    number: int
    start: int
    end: int
    is_whole: bool = False

    @property
    def is_minus(self) -> bool:
        return self.start > self.end > 0  # an empty record ends at 0

    @property
    def span(self) -> range:
        return range(self.end - 1, self.start) if self.is_minus else range(self.start - 1, self.end)


def read_ranges(body: bytes, store: Store) -> list[Range]:
    """Check all that a client asks for, since a download that has begun cannot be refused."""
    try:
        wanted = json.loads(body)["sequences"]
    except (ValueError, RecursionError, LookupError, TypeError):
        raise Refusal(_FORM) from None
    if not (isinstance(wanted, list) and wanted and all(map(_is_range, wanted))):
        raise Refusal(_FORM)
    if len(wanted) > MOST_SEQUENCES:
        raise Refusal(_too_many(len(wanted), MOST_SEQUENCES, "sequences"), status=413)
    numbers = sorted({each[0] for each in wanted})
    if numbers[0] < 0 or numbers[-1] >= store.manifest.sequences:
        raise Refusal("there is no such record", status=404)
    measured = np.concatenate([lengths for _, lengths in store.lengths(np.array(numbers))])
    length_of = dict(zip(numbers, measured.tolist(), strict=True))
    ranges = [_range(each, length_of[each[0]], store) for each in wanted]
    if (letters := sum(abs(each.end - each.start) + 1 for each in ranges)) > MOST_LETTERS:
        raise Refusal(_too_many(letters, MOST_LETTERS, "letters"), status=413)
    return ranges


def _is_range(value: object) -> bool:
    return isinstance(value, list) and len(value) in (1, 3) and all(type(each) is int for each in value)


def _too_many(count: int, most: int, things: str) -> str:
    return (
        f"this download would have {count:,} {things}, and the limit is {most:,}: choose fewer hits, or their regions"
    )


def _range(wanted: list[int], length: int, store: Store) -> Range:
    if len(wanted) == 1:
        return Range(wanted[0], 1, length, is_whole=True)
    number, start, end = wanted
    if min(start, end) < 1 or max(start, end) > length:
        raise Refusal(f"record {number} has the letters 1-{length}, and not {start}-{end}")
    if start > end and store.alphabet is not DNA:
        raise Refusal(f"a protein has no minus strand, so its range cannot be {start}-{end}")
    return Range(number, start, end)


def record(store: Store, number: int) -> Iterator[str]:
    """Yield a whole record, with all its deflines."""
    numbers = np.array([number])
    ((_, (length,)),) = store.lengths(numbers)
    yield f">{store.titles(numbers)[0]}\n"
    yield from _lines(store, Range(number, 1, int(length)), None)


def fasta(store: Store, ranges: list[Range], masks: SubjectMasks | None) -> Iterator[str]:
    """Yield these ranges in their order, named as blastdbcmd names ranges. Masked letters are in lower case."""
    for first in range(0, len(ranges), _TITLES_AT_ONCE):
        some = ranges[first : first + _TITLES_AT_ONCE]
        titles = subject_titles(store, *np.unique([each.number for each in some], return_inverse=True))
        for wanted, title in zip(some, titles, strict=True):
            name, space, description = subject_title(title).partition(" ")
            place = "" if wanted.is_whole else place_of(wanted.span, wanted.is_minus)
            yield f">{name or f'Sequence_{wanted.number + 1}'}{place}{space}{description}\n"
            yield from _lines(store, wanted, masks.masked(np.array([wanted.number]))[1] if masks else None)


def _lines(store: Store, wanted: Range, masked: Array | None) -> Iterator[str]:
    """`masked` has rows of the start and stop of the record's runs."""
    way = -1 if wanted.is_minus else 1
    places = wanted.span[::way]
    for first in range(0, len(places), _LETTERS_AT_ONCE):
        piece = places[first : first + _LETTERS_AT_ONCE][::way]
        letters = store.alphabet.decode(store.part(wanted.number, slice(piece.start, piece.stop)))
        if masked is not None:
            letters = soft_masked(letters, masked - piece.start)
        yield in_lines(minus_strand(letters) if wanted.is_minus else letters, _LINE_LETTERS)
