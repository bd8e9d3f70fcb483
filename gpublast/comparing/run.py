"""`compare`: read two result files, sort their rows together, and count how far they agree."""

import bisect
import itertools
import logging
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from gpublast.comparing.reading import read_rows
from gpublast.comparing.rows import Place, Row
from gpublast.comparing.sorting import PAIR, sorted_rows
from gpublast.comparing.tables import column_names, has_both_names
from gpublast.comparing.tally import EVALUES, IDENTITIES, MEASURES, Tally
from gpublast.errors import SettingError
from gpublast.reads.workers import thread_count

_EXAMPLES = 5
_log = logging.getLogger("gpublast")


class Share(NamedTuple):
    part: int
    whole: int


class LonePair(NamedTuple):
    """A pair that only one file has, with the numbers of its best alignment if the file gives them."""

    only_in: str  # "A" or "B"
    query: str
    subject: str
    evalue: float | None
    identity: float | None


class Comparison(NamedTuple):
    """A is the reference. A pair is a query and a subject with at least one alignment."""

    alignments_a: int
    alignments_b: int
    shared: int  # pairs
    only_a: int
    only_b: int
    agreement: dict[str, Share]  # for each measure that both files give
    recall_by_evalue: dict[float, Share]  # of A's pairs up to each E-value, those that B has
    recall_by_identity: dict[float, Share]  # of A's pairs from each percent up
    strongest_missing: list[LonePair]  # the best few of those only in A

    @property
    def recall(self) -> float | None:
        """The share of A's pairs that B has, if A has any."""
        return self.shared / (self.shared + self.only_a) if self.alignments_a else None


def compare(
    a: str | os.PathLike[str],
    b: str | os.PathLike[str],
    *,
    columns_a: str | None = None,
    columns_b: str | None = None,
    either_order: bool = False,
    missing: Callable[[LonePair], object] | None = None,
    threads: int | None = None,
) -> Comparison:
    """Compare two BLAST tables, SAM or PAF files, with their rows in any order.

    `columns_a` and `columns_b` are a table's -outfmt, if that is not standard and the table does not say. With
    `either_order`, x against y is the same pair as y against x. `missing` is called with each pair that one file lacks.
    """
    if str(a) == str(b) == "-":
        raise SettingError("the two files cannot both be standard input")
    sides = [read_rows(Path(a), _columns("columns_a", columns_a)), read_rows(Path(b), _columns("columns_b", columns_b))]
    threads = thread_count(threads)
    sides = [itertools.chain(list(itertools.islice(rows, 1)), rows) for rows in sides]  # a wrong B is refused at once
    rows = sorted_rows(map(_in_name_order, sides) if either_order else sides, threads)
    tally, strongest = Tally(), list[tuple[tuple[float, ...], LonePair]]()
    for (query, subject), of_pair in itertools.groupby(rows, operator.itemgetter(PAIR)):
        in_a, in_b = tally.add(of_pair)
        if (best := in_a or in_b) and not (in_a and in_b):
            evalue, identity = (float(text) if text else None for text in (best.scores.evalue, best.scores.identity))
            lone = LonePair("A" if in_a else "B", query, subject, evalue, identity)
            if missing:
                missing(lone)
            if in_a:
                bisect.insort(strongest, (best.rank, lone))
                del strongest[_EXAMPLES:]
    if all(tally.alignments) and not tally.pairs[True, True]:
        _log.warning("the files share no pair; they may name the sequences differently, or swap query and subject")
    return _summary(tally, [lone for _, lone in strongest])


def _columns(setting: str, text: str | None) -> list[str] | None:
    if text is not None and not has_both_names(column_names(text)):
        raise SettingError(f"`{setting}` needs the ids of the query and the subject, such as qseqid and sseqid")
    return None if text is None else column_names(text)


def _in_name_order(rows: Iterable[Row]) -> Iterator[Row]:
    for query, subject, place, scores in rows:
        if (query, place[:2]) > (subject, place[2:4]):
            query, subject, place = subject, query, Place(*place[2:4], *place[:2], place.is_minus)
        yield query, subject, place, scores


def _summary(tally: Tally, strongest: list[LonePair]) -> Comparison:
    wholes = dict(tally.tested, coordinates=tally.placed[0] if tally.placed[1] else 0)
    return Comparison(
        alignments_a=tally.alignments[0],
        alignments_b=tally.alignments[1],
        shared=tally.pairs[True, True],
        only_a=tally.pairs[True, False],
        only_b=tally.pairs[False, True],
        agreement={name: Share(tally.agreed[name], wholes[name]) for name in MEASURES if wholes.get(name)},
        recall_by_evalue=_recalls(tally, "evalue", EVALUES),
        recall_by_identity=_recalls(tally, "identity", IDENTITIES),
        strongest_missing=strongest,
    )


def _recalls(tally: Tally, kind: str, limits: Iterable[float]) -> dict[float, Share]:
    shares, found, missed = {}, 0, 0
    for limit in limits:
        found, missed = found + tally.bands[kind, limit, True], missed + tally.bands[kind, limit, False]
        if found + missed:
            shares[limit] = Share(found, found + missed)
    return shares
