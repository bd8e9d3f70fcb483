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

from gpublast.blast.hsp import starts_run
from gpublast.blast.plan import Plan
from gpublast.blast.results import Hit, ResultBlock
from gpublast.formats.coverage import pair_coverages, percent_of
from gpublast.formats.facts import parameters
from gpublast.formats.masks import Masks, aligned_runs, hidden, masks_of
from gpublast.formats.results import QueryResult, results_of
from gpublast.formats.text import Heading, Writer, bit_score_text, evalue_text, query_title, subject_title
from gpublast.kernels.layout import Array
from gpublast.options.settings import Settings, deciding_fields
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.version import VERSION


class Room(NamedTuple):
    """What each query may fill, from the previous row's last query to this one's."""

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
    def __init__(self, heading: Heading) -> None:
        self.heading, self.plan = heading, heading.plan

    def start(self) -> str:
        plan, database = self.plan, self.heading.database
        name = self.heading.subject or database.title or database.name
        facts = _facts(plan.program.name, plan.program.aligned_alphabet, plan.matrix.similar)
        facts |= {"database": name, "settings": self._settings(), "lineLength": plan.settings.line_length}
        return _opening(f"{plan.program.name} against {name}", facts)

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        if found.numbers.start < ROOMS[-1].last_query:
            own_task = self._own_task(found.plan)
            for query, number, result in zip(found.queries, found.numbers, results_of(found), strict=True):
                yield _query(result, number, masks_of(found, query), self.plan.settings, own_task)

    def _own_task(self, plan: Plan) -> dict[str, str]:
        """What the page must know of queries that had another task than the one in the heading."""
        if plan.task == self.plan.task:
            return {}
        return {"task": plan.task, "similar": _similar_pairs(plan.program.aligned_alphabet, plan.matrix.similar)}

    def finish(self, queries: int) -> Iterator[str]:
        yield _closing({"queries": queries, "most": ROOMS[-1].last_query})

    def _settings(self) -> dict[str, str]:
        plan, database, values = self.plan, self.heading.database, parameters(self.plan)
        flags = (_flag(field.name, plan.settings) for field in deciding_fields(plan.settings))
        shown = {
            "Program": plan.program.name + f" ({plan.task})" * (plan.task != plan.program.name),
            "Database": f"{database.name}: {database.sequences:,} sequences, {database.letters:,} letters",
            **{label: values.get(name) for name, label in _LABELS.items()},
            "Subjects for each query": plan.targets if plan.settings.top is None else None,
            "Low-complexity filter": "on" if plan.masking.find else "off",
            "Other than the defaults": " ".join(flags) or None,
            "Version": f"gpublast {VERSION}",
        }
        return {name: _text(value) for name, value in shown.items() if value is not None}


def of_result(result: QueryResult) -> str:
    """The report of a lone result, which does not know its search's database or settings."""
    details = result._details
    opening = _opening(result.query_id, _facts(details.program, details.alphabet, details.similar))
    return opening + _query(result, 0, {}, Settings(), {}) + _closing({})


def of_first(writer: Writer, rounds: list[ResultBlock], queries: int) -> str:
    """The report of the first queries that these rounds hold."""
    parts = (found.only(query) for found in rounds for query in found.queries)
    first = min(found.numbers.start for found in rounds)
    shown = list(itertools.takewhile(lambda part: part.numbers.start < first + queries, parts))
    texts = (text for part in shown for text in writer.text(part, False))
    return "".join([writer.start(), *texts, _closing({"preview": rounds[-1].numbers.stop > first + queries})])


def framed(report: str) -> str:
    """For a notebook, whose styles and scripts must stay apart from the report's."""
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
        '<main id="report"><p>Loading the report. It needs JavaScript.</p></main>\n' + _block("run", facts)
    )


def _closing(facts: dict[str, Any]) -> str:
    return _block("end", facts) + "</body>\n</html>\n"


def _block(kind: str, value: object) -> str:
    """JSON that no title can break out of."""
    text = json.dumps(value, separators=(",", ":"))
    for character, escape in _ENTITIES.items():
        text = text.replace(character, escape)
    return f'<script type="application/json" class="{kind}">{text}</script>\n'


def _facts(program: str, alphabet: Alphabet, similar: Array) -> dict[str, Any]:
    return {"program": program, "isDna": alphabet is DNA, "similar": _similar_pairs(alphabet, similar)}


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


def _query(result: QueryResult, number: int, masks: Masks, settings: Settings, own_task: dict[str, str]) -> str:
    """Two blocks: a summary, which is read when the page opens, and the subjects, which are read when shown."""
    room = next((room for room in ROOMS if number < room.last_query), None)
    if room is None:
        return ""
    starts = np.flatnonzero(starts_run(result.table, "subject_number")).tolist()
    subjects = list(_subjects(result, starts, room, masks, settings))
    summary = {
        "number": number + 1,
        "title": query_title(result.query_title) or result.query_id,
        "length": result._details.whole_length,
        "round": result.iteration if result._details.program == "psiblast" else None,
        "converged": result.converged,
        "subjects": len(starts),
        "alignments": len(result),
        "best": subject_title(result.subject_titles[0]) if starts else "",
        "evalue": evalue_text(result.table["evalue"][0], 2) if starts else "",
    }
    return _block("query", summary | own_task) + _block("subjects", subjects)


def _subjects(
    result: QueryResult, starts: list[int], room: Room, masks: Masks, settings: Settings
) -> Iterator[list[Any]]:
    """Lists in the order of `readSubject` in report.js. Totals count the alignments that have no room too."""
    listed = max(given(settings.num_descriptions, len(starts)), settings.num_alignments or 0, 1)
    with_letters, columns = given(settings.num_alignments, len(starts)), room.columns
    spans = [span for span in itertools.pairwise([*starts, len(result)]) if span[0] < room.alignments][:listed]
    table = result.table[: spans[-1][1] if spans else 0]
    coverages = percent_of(pair_coverages(table, np.zeros(len(table), np.int64)), np.array(result.query_length))
    rows, bits = table[_NUMBERS][: room.alignments].tolist(), table["bit_score"].tolist()
    for rank, (start, stop) in enumerate(spans):
        alignments = []
        for number, (bit_score, score, evalue, *numbers) in enumerate(rows[start:stop], start):
            alignments.append([bit_score_text(bit_score).strip(), score, evalue_text(evalue, 2), *numbers])
            if (length := table["length"][number]) <= columns and rank < with_letters:
                columns -= length
                alignments[-1] += _letters(result[number], masks)
        title, total = subject_title(result.subject_titles[start]), bit_score_text(sum(bits[start:stop])).strip()
        place, length = int(table["subject_number"][start]), int(table["subject_length"][start])
        yield [title, place, length, total, int(coverages[start]), alignments]


def _letters(hit: Hit, masks: Masks) -> list[str]:
    masked = aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end)
    return [hidden(hit.query_aligned, masked), hit.subject_aligned]
