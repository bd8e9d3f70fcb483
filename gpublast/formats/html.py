"""The HTML report: one file, with each query's hits as JSON that the script in `page/` draws on demand."""

import base64
import functools
import hashlib
import html
import itertools
import json
from collections.abc import Iterable, Iterator
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.blast.results import ROWS_AS_OBJECTS, Hit, ResultBlock, list_starts_in, row_ranges
from gpublast.formats.fields.coverage import covered_letters, percent_of
from gpublast.formats.fields.masks import Masks, aligned_runs, hidden, masks_of
from gpublast.formats.fields.query_hsps import QueryHsps, split_by_query
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.fields.titles import query_title, subject_title
from gpublast.formats.writer import Writer
from gpublast.formats.xml_json.facts import parameters
from gpublast.kernels.layout import Array
from gpublast.options.groups import ReportOptions
from gpublast.options.settings import Settings, deciding_fields
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.version import VERSION


class Room(NamedTuple):
    """How much of the report each query may fill. It holds for the queries after the previous room's last."""

    last_query: int
    alignments: int
    columns: int  # of the alignments whose letters are kept


# A query's room follows from its number alone, so shards and resumed runs agree on it.
ROOMS = [Room(20, 10_000, 1_000_000), Room(100, 1_000, 100_000), Room(1_000, 1_000, 15_000), Room(10_000, 5, 500)]
_START = 'addEventListener("DOMContentLoaded", () => showReport(document, document.getElementById("report")));\n'
_NUMBERS = [  # in the order of `readAlignment` in report.js
    *("bit_score", "score", "evalue", "query_start", "query_end", "query_frame"),
    *("subject_start", "subject_end", "subject_frame", "length", "identities", "positives", "gaps"),
]
_ENTITIES = {"<": r"\u003c", ">": r"\u003e", "&": r"\u0026"}
_LABELS = {
    "matrix": "Matrix",
    "sc_match": "Match score",
    "sc_mismatch": "Mismatch score",
    "gap_open": "Gap opening",
    "gap_extend": "Gap extension",
    "cbs": "Composition-based statistics",
    "query_gencode": "Queries' genetic code",
    "db_gencode": "Database's genetic code",
    "expect": "E-value limit",
}


class HtmlWriter(Writer):
    def start(self) -> str:
        plan = self.plan
        database = self.heading.database
        name = self.heading.subject or database.title or database.name
        facts = _facts(plan.program.name, plan.program.aligned_alphabet, plan.matrix.similar)
        facts |= {"database": name, "settings": self._settings(), "lineLength": plan.options.report.line_length}
        return _opening(f"{plan.program.name} against {name}", facts)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        if block.numbers.start < ROOMS[-1].last_query:
            own_task = self._own_task(block.plan)
            for query, number, result in zip(block.queries, block.numbers, split_by_query(block), strict=True):
                yield _query(result, number, masks_of(block, query), self.plan.options.report, own_task)

    def _own_task(self, plan: Plan) -> dict[str, str]:
        """Return what the page must know of queries that had another task than the one in the heading."""
        if plan.task == self.plan.task:
            return {}
        return {"task": plan.task, "similar": _similar_pairs(plan.program.aligned_alphabet, plan.matrix.similar)}

    def finish(self, queries: int) -> Iterator[str]:
        yield _closing({"queries": queries, "most": ROOMS[-1].last_query})

    def _settings(self) -> dict[str, str]:
        plan = self.plan
        database = self.heading.database
        values = parameters(plan)
        flags = (_flag(field.name, plan.settings) for field in deciding_fields(plan.settings))
        shown = {
            "Program": plan.task if plan.task == plan.program.name else f"{plan.program.name} ({plan.task})",
            "Database": f"{database.name}: {database.sequences:,} sequences, {database.letters:,} letters",
            **{label: values.get(name) for name, label in _LABELS.items()},
            "Subjects for each query": plan.targets if plan.hit_saving.top is None else None,
            "Low-complexity filter": "on" if plan.masking.find else "off",
            "Other than the defaults": " ".join(flags) or None,
            "Version": f"gpublast {VERSION}",
        }
        return {name: _text(value) for name, value in shown.items() if value is not None}


def of_query(result: QueryHsps) -> str:
    """Return the report of a lone result, which does not know its search's database or settings."""
    opening = _opening(result.query_id, _facts(result.program, result.alphabet, result.similar))
    return opening + _query(result, 0, {}, ReportOptions(), {}) + _closing({})


def of_first(writer: Writer, blocks: list[ResultBlock], queries: int) -> str:
    """Return the report of the first `queries` queries that these blocks hold."""
    parts = (block.only(query) for block in blocks for query in block.queries)
    stop = min(block.numbers.start for block in blocks) + queries
    shown = itertools.takewhile(lambda part: part.numbers.start < stop, parts)
    texts = (text for part in shown for text in writer.text(part, False))
    return "".join([writer.start(), *texts, _closing({"preview": blocks[-1].numbers.stop > stop})])


def framed(report: str) -> str:
    """Wrap a report in a frame for a notebook, whose styles and scripts must stay apart from the report's."""
    style = "width: 100%; height: 760px; border: 1px solid #8884; border-radius: 8px; resize: vertical"
    return f'<iframe title="Hits" sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(report)}"></iframe>'


@functools.cache
def asset(name: str) -> str:
    return (resources.files("gpublast.formats") / "page" / name).read_text("utf-8")


def _opening(title: str, facts: dict[str, Any]) -> str:
    script = asset("report.js") + _START
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{html.escape(title).encode(errors='replace').decode()}</title>\n"
        f"<style>\n{asset('report.css')}</style>\n<script>{script}</script>\n</head>\n<body>\n"
        '<main id="report"><p>Loading the report. It needs JavaScript.</p></main>\n' + _data("run", facts)
    )


def _closing(facts: dict[str, Any]) -> str:
    return _data("end", facts) + "</body>\n</html>\n"


def _data(kind: str, value: object) -> str:
    """Return a script element with this value as JSON, which no title can break out of."""
    text = json.dumps(value, separators=(",", ":"))
    for character, escape in _ENTITIES.items():
        text = text.replace(character, escape)
    return f'<script type="application/json" class="{kind}">{text}</script>\n'


def _facts(program: str, alphabet: Alphabet, similar: Array) -> dict[str, Any]:
    has_domains = any(each.searches_profiles for each in PROGRAMS.values() if each.name == program)
    domains = {"hasDomains": True} if has_domains else {}
    return {"program": program, "isDna": alphabet is DNA, "similar": _similar_pairs(alphabet, similar)} | domains


def _similar_pairs(alphabet: Alphabet, similar: Array) -> str:
    letters = dict(enumerate(alphabet.letters))
    pairs = [letters[a] + letters[b] for a, b in np.argwhere(similar).tolist() if a != b and max(a, b) in letters]
    return " ".join(pairs)


def _flag(name: str, settings: Settings) -> str:
    value = getattr(settings, name)
    flag = f"--{name.replace('_', '-')}"
    return flag if value is True else f"{flag} {_text(value)}"


def _text(value: object) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(sorted(map(str, value)))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _query(result: QueryHsps, number: int, masks: Masks, report: ReportOptions, own_task: dict[str, str]) -> str:
    """Return a query's summary, which the page reads when it opens, and its subjects, which it reads to show them."""
    room = next((room for room in ROOMS if number < room.last_query), None)
    if room is None:
        return ""
    count = 0
    starts: list[int] = []  # of the HSP lists that may have room, and of the next one
    for some in list_starts_in(result.table):
        count += len(some)
        starts += some[: room.alignments + 1 - len(starts)].tolist()
    subjects = list(_subjects(result, starts, room, masks, report))
    summary = {
        "number": number + 1,
        "title": query_title(result.query_title) or result.query_id,
        "length": result.whole_length,
        "round": result.iteration if result.program == "psiblast" else None,
        "converged": result.converged,
        "subjects": count,
        "alignments": len(result.table),
        "best": subject_title(result.titles[0]) if starts else "",
        "evalue": evalue_text(result.table["evalue"][0], 2) if starts else "",
    }
    return _data("query", summary | own_task) + _data("subjects", subjects)


def _subjects(
    result: QueryHsps, starts: list[int], room: Room, masks: Masks, report: ReportOptions
) -> Iterator[list[Any]]:
    """Yield a list for each subject, in the order of `readSubject` in report.js. Totals count all of its HSPs."""
    listed = max(given(report.num_descriptions, len(starts)), report.num_alignments or 0, 1)
    with_letters = given(report.num_alignments, len(starts))
    columns = room.columns
    table = result.table
    spans = [span for span in itertools.pairwise([*starts, len(table)]) if span[0] < room.alignments][:listed]
    edges = np.array([0, *(stop for _, stop in spans)])
    coverages = percent_of(covered_letters(table, edges), np.array(result.query_length)).tolist()
    hsps = table[_NUMBERS][: min(edges[-1], room.alignments)].tolist()
    bit_scores = (bits for rows in row_ranges(edges[-1], ROWS_AS_OBJECTS) for bits in table["bit_score"][rows].tolist())
    for rank, (start, stop) in enumerate(spans):
        alignments = []
        for number, (bit_score, score, evalue, *numbers) in enumerate(hsps[start:stop], start):
            alignments.append([bit_score_text(bit_score).strip(), score, evalue_text(evalue, 2), *numbers])
            if (length := table["length"][number]) <= columns and rank < with_letters:
                columns -= length
                alignments[-1] += _letters(result.hit(number), masks)
        title = subject_title(result.titles[start])
        total = bit_score_text(sum(itertools.islice(bit_scores, stop - start))).strip()
        subject_number = int(table["subject_number"][start])
        subject_length = int(table["subject_length"][start])
        yield [title, subject_number, subject_length, total, coverages[rank], alignments]


def _letters(hit: Hit, masks: Masks) -> list[str]:
    masked = aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end)
    return [hidden(hit.query_aligned, masked), hit.subject_aligned]
