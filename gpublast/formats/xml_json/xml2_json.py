"""Formats 15 and 16: one tree of facts for each query, as JSON or as BLAST+'s second XML."""

import functools
import itertools
from collections.abc import Callable, Iterator
from types import GeneratorType
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.names import Named, accession, read_name
from gpublast.formats.writer import Heading, Writer, in_pieces
from gpublast.formats.xml_json.facts import Facts, QueryFacts, Searches, identity, parameters
from gpublast.formats.xml_json.markup import json_value, xml_value
from gpublast.seqio.deflines import Defline

_XML_TYPES = {
    "report": "Report",
    "search_target": "Target",
    "params": "Parameters",
    "results": "Results",
    "iterations": "Iteration",
    "search": "Search",
    "bl2seq": "Search",
    "query_masking": "Range",
    "hits": "Hit",
    "description": "HitDescr",
    "hsps": "Hsp",
    "stat": "Statistics",
}


_NESTED = {dict, list, GeneratorType}


def _json(value: Any, indent: str) -> Iterator[str]:
    """Of a dict, a list, or a generator, which stands for a list."""
    inner, is_dict, comma = f"{indent}  ", isinstance(value, dict), ""
    texts = ["{" if is_dict else "["]
    for name, each in value.items() if is_dict else zip(itertools.repeat(""), value):
        if each is None:
            continue
        label, comma = f'{comma}\n{inner}"{name}": ' if is_dict else f"{comma}\n{inner}", ","
        if type(each) in _NESTED:
            yield "".join(texts) + label
            yield from _json(each, inner)
            texts = []
        else:
            texts.append(label + json_value(each))
    yield f"{''.join(texts)}\n{indent}{'}' if is_dict else ']'}"


def _xml(facts: Facts, indent: str) -> Iterator[str]:
    lines: list[str] = []
    for name, value in facts.items():
        if value is None:
            continue
        tag, values = name.replace("_", "-"), value if isinstance(value, (list, GeneratorType)) else (value,)
        if kind := _XML_TYPES.get(name):
            yield f"{''.join(lines)}{indent}<{tag}>"
            lines = [f"</{tag}>\n"]
            for each in values:
                yield f"\n{indent}  <{kind}>\n"
                yield from _xml(each, f"{indent}    ")
                yield f"{indent}  </{kind}>"
                lines = [f"\n{indent}</{tag}>\n"]
        else:
            for each in values:
                lines.append(f"{indent}<{tag}>{xml_value(each)}</{tag}>\n")
    yield "".join(lines)


class Syntax(NamedTuple):
    opening: str
    report: Callable[[Facts], Iterator[str]]
    between: str
    closing: str


JSON = Syntax('{\n"BlastOutput2": [\n', lambda report: itertools.chain(_json(report, "  "), "\n"), ",\n", "]\n}\n")
XML = Syntax(
    '<?xml version="1.0" encoding="US-ASCII"?>\n<BlastXML2\n    xmlns="http://www.ncbi.nlm.nih.gov"\n'
    '    xmlns:xs="http://www.w3.org/2001/XMLSchema-instance"\n    xs:schemaLocation="http://www.ncbi.nlm.nih.gov '
    'http://www.ncbi.nlm.nih.gov/data_specs/schema_alt/NCBI_BlastOutput2.xsd"\n>\n',
    lambda report: itertools.chain(["<BlastOutput2>\n"], _xml(report, "  "), ["</BlastOutput2>\n"]),
    "\n",
    "</BlastXML2>\n",
)


class TreeWriter(Writer):
    def __init__(self, syntax: Syntax, heading: Heading) -> None:
        self.syntax, self.heading, self.searches = syntax, heading, Searches(heading)
        self.rounds: list[Facts] = []  # of the query that is not yet written
        self.is_first = False  # that query

    def start(self) -> str:
        return self.syntax.opening

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        self.is_first = self.is_first or is_first
        for search in self.searches.of(found):
            self.rounds.append(self._search(search))
            if not found.iteration or found.iteration.is_last:
                yield from in_pieces(self._report(found.plan))

    def finish(self, queries: int) -> Iterator[str]:
        yield self.syntax.closing

    @functools.cached_property
    def _target(self) -> Facts:
        heading, store = self.heading, self.heading.database._store
        target: Facts = {"db": heading.database.name}
        if heading.subject is not None:
            headers = enumerate(store.titles(np.arange(store.manifest.sequences)), 1)
            names = (read_name(header, n, "Subject", store.alphabet, heading.parses) for n, header in headers)
            target = {"subjects": [f"gi|{gi}" if (gi := name.leading.gi) else name.leading.best.bare for name in names]}
        return target

    def _report(self, plan: Plan) -> Iterator[str]:
        results: Facts = {"search": self.rounds[0]}
        if self.heading.subject is not None:
            results = {"bl2seq": self.rounds}
        elif self.heading.plan.iterates:
            results = {"iterations": [{"iter_num": n, "search": each} for n, each in enumerate(self.rounds, 1)]}
        separator, self.rounds, self.is_first = "" if self.is_first else self.syntax.between, [], False
        report = {"search_target": self._target, "params": parameters(plan), "results": results}
        return itertools.chain([separator], self.syntax.report({"report": identity(self.heading, plan) | report}))

    def _search(self, search: QueryFacts) -> Facts:
        hits = (
            {"num": number, "description": self._descriptions(subject), "len": length, "hsps": alignments}
            for number, (subject, length, alignments) in enumerate(search.hits, 1)
        )
        return {
            "query_id": search.query.leading.best.bare,
            "query_title": search.query.title or None,
            "query_len": search.length,
            "query_masking": search.masks,
            "hits": hits,
            "stat": search.statistics,
            "message": search.message or None,
        }

    def _descriptions(self, subject: Named) -> list[Facts]:
        if subject.is_stored:
            return list(map(self._description, subject.deflines))
        is_local = subject.leading.best.kind == "lcl"
        return [
            {"id": subject.seqid, "accession": None if is_local else accession(subject.leading), "title": subject.title}
        ]

    def _description(self, defline: Defline) -> Facts:
        names = self.heading.taxonomy.names(defline.taxid) if defline.taxid else None
        return {
            "id": defline.seqid,
            "accession": accession(defline),
            "title": defline.title,
            "taxid": defline.taxid or None,
            "sciname": names.scientific if names else None,
        }
