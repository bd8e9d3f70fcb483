"""The HTML report: one file, with each query's hits as JSON that the script in `page/` draws on demand."""

import base64
import functools
import hashlib
import html
import itertools
import json
from collections.abc import Iterator
from importlib import resources
from typing import Any

from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.masks import Masks, masks_of
from gpublast.formats.fields.query_hsps import QueryHsps, split_by_query
from gpublast.formats.html_data import Room, program_facts, search_facts, subjects, summaries, summary
from gpublast.formats.writer import Writer
from gpublast.options.groups import ReportOptions

# The room of the queries up to each number. It follows from the number alone, so shards and resumed runs agree on it.
ROOMS = {20: Room(10_000, 1_000_000), 100: Room(1_000, 100_000), 1_000: Room(1_000, 15_000), 10_000: Room(5, 500)}
_SCRIPTS = (
    "elements",
    "table",
    "hits",
    "alignment",
    "region",
    "overview",
    "subjects",
    "downloads",
    "queries",
    "report",
)
_START = 'addEventListener("DOMContentLoaded", showOwnReport);\n'
_ENTITIES = {"<": r"\u003c", ">": r"\u003e", "&": r"\u0026"}


class HtmlWriter(Writer):
    def start(self) -> str:
        facts = search_facts(self.heading)
        return _opening(f"{facts['program']} against {facts['database']}", facts)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        if block.numbers.start < max(ROOMS):
            results = zip(block.queries, summaries(block, self.plan), split_by_query(block), strict=True)
            for query, its_summary, result in results:
                yield _query(its_summary, result, masks_of(block, query), self.plan.options.report)

    def finish(self, queries: int) -> Iterator[str]:
        yield _closing({"queries": queries, "most": max(ROOMS)})


def of_query(result: QueryHsps) -> str:
    """Return the report of a lone result, which does not know its search's database or settings."""
    opening = _opening(result.query_id, program_facts(result.program, result.alphabet, result.similar))
    return opening + _query(summary(result, 0, result.table), result, {}, ReportOptions()) + _closing({})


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
    sandbox = "allow-scripts allow-downloads"
    return f'<iframe title="Hits" sandbox="{sandbox}" style="{style}" srcdoc="{html.escape(report)}"></iframe>'


@functools.cache
def asset(name: str) -> str:
    """Return report.css or report.js. The latter is all the scripts in `page/`, joined."""
    folder = resources.files("gpublast.formats") / "page"
    if name != "report.js":
        return (folder / name).read_text("utf-8")
    return "\n".join(['"use strict";', *((folder / f"{each}.js").read_text("utf-8") for each in _SCRIPTS)])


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


def _query(its_summary: dict[str, Any], result: QueryHsps, masks: Masks, report: ReportOptions) -> str:
    """Return a query's summary, which the page reads when it opens, and its subjects, which it reads to show them."""
    room = next((room for last, room in ROOMS.items() if its_summary["number"] <= last), None)
    if room is None:
        return ""
    return _data("query", its_summary) + _data("subjects", list(subjects(result, room, masks, report)))
