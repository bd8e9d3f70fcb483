"""HSPs as Python objects with their letters spelled out, for the formats that show alignments."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpublast.blast.results import ROWS_AS_OBJECTS, Hit, ResultBlock
from gpublast.formats.fields.names import Named, SubjectNames
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, Alphabet

# Its query's place in the batch, its subject, its rows of the block's table and notes, the aligned letters of its query
# and of its subject, and the middle line. It is a plain tuple because reports have millions.
SpelledHsp = tuple[int, Named, Any, Any, str, str, str]
HspLists = Iterator[tuple[Named, int, Iterator[SpelledHsp]]]  # each subject of a query, with its length and HSPs
OWN_HYPHEN = "~"
_Row = TypeVar("_Row", bound=tuple[Any, ...])


def hsp_lists(block: ResultBlock, names: SubjectNames, similar: Array) -> Iterator[HspLists]:
    """For each query, yield an iterator over its subjects, which gives each one's name, length and HSPs.

    `similar` says which pairs of letters count as positives. As with `itertools.groupby`, whatever has not been read
    is skipped when the next item is asked for.
    """
    return map(_by_subject, by_query(block, _spelled_hsps(block, names, similar)))


def by_query(block: ResultBlock, rows: Iterable[_Row]) -> Iterator[Iterator[_Row]]:
    """Group rows whose first field is their query. A query of the block that has no HSPs gets an empty group."""
    groups = itertools.groupby(rows, operator.itemgetter(0))
    for first, stop in itertools.pairwise(block.bounds):
        yield next(groups)[1] if stop > first else iter(())


def _by_subject(hsps: Iterator[SpelledHsp]) -> HspLists:
    for _, group in itertools.groupby(hsps, lambda hsp: hsp[2][0]):
        first = next(group)
        _, subject, (_, length, *_), *_ = first
        yield subject, length, itertools.chain([first], group)  # noqa: B031


def _spelled_hsps(block: ResultBlock, names: SubjectNames, similar: Array) -> Iterator[SpelledHsp]:
    alphabet = block.plan.program.aligned_alphabet
    for part in block.blocks(ROWS_AS_OBJECTS):
        query, subject = map(alphabet.decode, part.rows)
        middle = _middle_line(part.rows, alphabet, similar)
        spans = list(map(slice, part.columns.tolist(), (part.columns + part.table["length"]).tolist()))
        yield from zip(
            part.owners.tolist(),
            names.of(part.table["subject_number"]),
            part.table.tolist(),
            part.notes.tolist(),
            map(query.__getitem__, spans),
            map(subject.__getitem__, spans),
            map(middle.__getitem__, spans),
            strict=True,
        )


def _middle_line(rows: Array, alphabet: Alphabet, similar: Array) -> str:
    """Return what stands between the aligned letters of a query and of a subject."""
    query, subject = rows
    same = ord("|") if alphabet is DNA else np.frombuffer(alphabet.decode(query).encode(), np.uint8)
    other = np.where(similar[query, subject], np.uint8(ord("+")), np.uint8(ord(" ")))
    return np.where(query == subject, same, other).tobytes().decode()


def with_own_hyphens(hit: Hit) -> str:
    """Return the subject's row with a mark for each hyphen that is a letter of it. Those always face a gap."""
    if hit.query_aligned.count("-") + hit.subject_aligned.count("-") == hit.gaps:
        return hit.subject_aligned
    columns = zip(hit.query_aligned, hit.subject_aligned, strict=True)
    return "".join(OWN_HYPHEN if upper == lower == "-" else lower for upper, lower in columns)
