"""`compare`: read two result files, sort their rows together, and count how far they agree."""

import bisect
import itertools
import logging
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from gpublast.errors import SettingError
from gpublast.execution.limits import thread_count
from gpublast.tools.compare.reading import read_rows
from gpublast.tools.compare.rows import EVALUE, IDENTITY, SCORES, Row
from gpublast.tools.compare.sorting import sorted_rows
from gpublast.tools.compare.tables import column_names, has_both_names
from gpublast.tools.compare.tally import EVALUES, IDENTITIES, Tally, Verdict, rank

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
    tally = Tally()
    strongest = list[tuple[tuple[float, ...], LonePair]]()
    for (query, subject), of_pair in itertools.groupby(rows, operator.itemgetter(0, 1)):
        in_a, in_b = tally.add(of_pair)
        if (best := in_a or in_b) and not (in_a and in_b):
            evalue, identity = (float(text) if text else None for text in (best[1][EVALUE], best[1][IDENTITY]))
            lone = LonePair("A" if in_a else "B", query, subject, evalue, identity)
            if missing:
                missing(lone)
            if in_a:
                bisect.insort(strongest, (rank(best), lone))
                del strongest[_EXAMPLES:]
    comparison = _summary(tally, [lone for _, lone in strongest])
    if comparison.only_a and comparison.only_b and not comparison.shared:
        _log.warning("the files share no pair; they may name the sequences differently, or swap query and subject")
    return comparison


def _columns(setting: str, text: str | None) -> list[str] | None:
    if text is not None and not has_both_names(column_names(text)):
        raise SettingError(f"`{setting}` needs the ids of the query and the subject, such as qseqid and sseqid")
    return None if text is None else column_names(text)


def _in_name_order(rows: Iterable[Row]) -> Iterator[Row]:
    for query, subject, place, scores in rows:
        ends = place.split()
        if (query, ends[:2]) > (subject, ends[2:4]):
            query, subject, place = subject, query, " ".join(ends[2:4] + ends[:2] + ends[4:])
        yield query, subject, place, scores


def _summary(tally: Tally, strongest: list[LonePair]) -> Comparison:
    pairs = tally.pairs.items()
    matches = tally.matches.items()
    agreement = {
        "coordinates": Share(tally.matches.total(), tally.placed[0] if tally.placed[1] else 0),
        **{name: _share((same[at], count) for same, count in matches) for at, name in enumerate(SCORES)},
        "best_overlap": _share((pair.best_overlap, count) for pair, count in pairs),
        "best_score": _share((pair.best_score, count) for pair, count in pairs),
    }
    by_evalue = {
        limit: _share((pair.in_b, count) for pair, count in pairs if pair.evalue_band in range(band + 1))
        for band, limit in enumerate(EVALUES)
    }
    by_identity = {
        limit: _share((pair.in_b, count) for pair, count in pairs if (pair.identity_band or 0) > band)
        for band, limit in reversed(list(enumerate(IDENTITIES)))
    }
    shared, in_a = _share((pair.in_b, count) for pair, count in pairs if pair.in_a)
    return Comparison(
        alignments_a=tally.alignments[0],
        alignments_b=tally.alignments[1],
        shared=shared,
        only_a=in_a - shared,
        only_b=tally.pairs.total() - in_a,
        agreement={name: share for name, share in agreement.items() if share.whole},
        recall_by_evalue={limit: share for limit, share in by_evalue.items() if share.whole},
        recall_by_identity={limit: share for limit, share in by_identity.items() if share.whole},
        strongest_missing=strongest,
    )


def _share(verdicts: Iterable[tuple[Verdict, int]]) -> Share:
    counts = [(verdict, count) for verdict, count in verdicts if verdict is not None]
    return Share(sum(count for verdict, count in counts if verdict), sum(count for _, count in counts))
