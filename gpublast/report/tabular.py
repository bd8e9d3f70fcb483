"""Formats 6 and 7: a row for each alignment, built a column at a time."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpublast.errors import SettingError
from gpublast.pipeline.results import QueryResult
from gpublast.report.text import Heading, bit_score_text, evalue_text, query_title, subject_id, subject_title

_Cells = Callable[[QueryResult], Iterable[str]]
_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"


class _Column(NamedTuple):
    label: str
    cells: _Cells


def _field(name: str, text: Callable[[Any], str] = str) -> _Cells:
    return lambda result: map(text, result.table[name].tolist())


def _percent(name: str, digits: int) -> _Cells:
    return lambda result: map(f"%.{digits}f".__mod__, (result.table[name] / result.table["length"] * 100).tolist())


def _same(text: str) -> _Cells:
    return lambda result: [text] * len(result)


def _query_ids(result: QueryResult) -> Iterable[str]:
    return [result.query_id] * len(result)


def _subject_ids(result: QueryResult) -> Iterable[str]:
    return map(subject_id, result.subject_titles)


def _subject_titles(result: QueryResult) -> Iterable[str]:
    return (subject_title(title) or "N/A" for title in result.subject_titles)


def _mismatches(result: QueryResult) -> Iterable[str]:
    return map(str, (result.table["length"] - result.table["identities"] - result.table["gaps"]).tolist())


def _aligned(row: int) -> _Cells:
    return lambda result: (result._aligned(number)[row] for number in range(len(result)))


def _traceback_operations(result: QueryResult) -> Iterable[str]:
    """Each run of identities as its length, and each other column as its two letters."""
    for number in range(len(result)):
        columns = "".join("=" if q == s else q + s for q, s in zip(*result._aligned(number), strict=True))
        yield re.sub("=+", lambda run: str(len(run[0])), columns)


def _coverage(letters: int, length: int) -> str:
    percent = 100.0 * letters / length
    return str(int(percent + 0.5 if percent < 99 else percent))


def _hit_coverage(result: QueryResult) -> Iterable[str]:
    spans = result.table["query_end"] - result.table["query_start"] + 1
    return (_coverage(letters, result.query_length) for letters in spans.tolist())


def _subject_coverage(result: QueryResult) -> Iterable[str]:
    rows = result.table[["subject_number", "query_start", "query_end"]].tolist()
    for _, group in itertools.groupby(rows, lambda row: row[0]):
        spans, covered, reached = sorted(group), 0, 0
        for _, start, end in spans:
            covered, reached = covered + max(0, end - max(reached, start - 1)), max(reached, end)
        yield from [_coverage(covered, result.query_length)] * len(spans)


COLUMNS = {
    "qseqid": _Column("query id", _query_ids),
    "qacc": _Column("query acc.", _query_ids),
    "qaccver": _Column("query acc.ver", _query_ids),
    "qgi": _Column("query gi", _same("0")),
    "qlen": _Column("query length", lambda result: [str(result.query_length)] * len(result)),
    "sseqid": _Column("subject id", _subject_ids),
    "sallseqid": _Column("subject ids", _subject_ids),
    "sacc": _Column("subject acc.", _subject_ids),
    "saccver": _Column("subject acc.ver", _subject_ids),
    "sallacc": _Column("subject accs.", _subject_ids),
    "sgi": _Column("subject gi", _same("0")),
    "sallgi": _Column("subject gis", _same("0")),
    "slen": _Column("subject length", _field("subject_length")),
    "stitle": _Column("subject title", _subject_titles),
    "salltitles": _Column("subject titles", _subject_titles),
    "qstart": _Column("q. start", _field("query_start")),
    "qend": _Column("q. end", _field("query_end")),
    "sstart": _Column("s. start", _field("subject_start")),
    "send": _Column("s. end", _field("subject_end")),
    "qseq": _Column("query seq", _aligned(0)),
    "sseq": _Column("subject seq", _aligned(1)),
    "evalue": _Column("evalue", _field("evalue", lambda evalue: evalue_text(evalue, 2))),
    "bitscore": _Column("bit score", _field("bit_score", bit_score_text)),
    "score": _Column("score", _field("score")),
    "length": _Column("alignment length", _field("length")),
    "pident": _Column("% identity", _percent("identities", 3)),
    "nident": _Column("identical", _field("identities")),
    "mismatch": _Column("mismatches", _mismatches),
    "positive": _Column("positives", _field("positives")),
    "ppos": _Column("% positives", _percent("positives", 2)),
    "gapopen": _Column("gap opens", _field("gap_opens")),
    "gaps": _Column("gaps", _field("gaps")),
    "frames": _Column("query/sbjct frames", _same("1/1")),
    "qframe": _Column("query frame", _same("1")),
    "sframe": _Column("sbjct frame", _same("1")),
    "sstrand": _Column("subject strand", _same("N/A")),
    "btop": _Column("BTOP", _traceback_operations),
    "qcovs": _Column("% query coverage per subject", _subject_coverage),
    "qcovhsp": _Column("% query coverage per hsp", _hit_coverage),
    "qcovus": _Column("% query coverage per uniq subject", _same("N/A")),
}


class TabularWriter:
    def __init__(self, words: list[str]) -> None:
        self.delimiter = "\t"
        if words and words[0].startswith("delim="):
            self.delimiter, words = words[0].removeprefix("delim=") or "\t", words[1:]
        names = [name for word in words or ["std"] for name in (_STANDARD if word == "std" else word).split()]
        if unknown := [name for name in names if name not in COLUMNS]:
            raise SettingError(f"`outfmt` has no column {unknown[0]!r}; it has std, {', '.join(COLUMNS)}")
        self.columns = [COLUMNS[name] for name in dict.fromkeys(names)]

    def start(self) -> str:
        return ""

    def result(self, result: QueryResult) -> str:
        if not len(result):
            return ""
        rows = zip(*(column.cells(result) for column in self.columns), strict=True)
        return "\n".join(map(self.delimiter.join, rows)) + "\n"

    def finish(self, queries: int) -> str:
        return ""


class CommentedWriter(TabularWriter):
    def __init__(self, words: list[str], heading: Heading) -> None:
        super().__init__(words)
        self.heading = heading

    def result(self, result: QueryResult) -> str:
        lines = [
            self.heading.program,
            f"Query: {query_title(result.query_title)}",
            f"Database: {self.heading.database.name}",
        ]
        if len(result):
            lines.append(f"Fields: {', '.join(column.label for column in self.columns)}")
        return "".join(f"# {line}\n" for line in [*lines, f"{len(result)} hits found"]) + super().result(result)

    def finish(self, queries: int) -> str:
        return f"# BLAST processed {queries} queries\n"
