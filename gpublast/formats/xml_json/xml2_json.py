"""Formats 15 and 16: one tree of facts for each query, as JSON or as BLAST+'s second XML."""

import functools
import itertools
from collections.abc import Iterator
from types import GeneratorType
from typing import Any

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock, row_ranges
from gpublast.formats.fields.names import Named, accession, subject_names
from gpublast.formats.writer import Heading, Writer, in_pieces
from gpublast.formats.xml_json.facts import Facts, QueryFacts, Searches, identity, parameters
from gpublast.formats.xml_json.markup import json_value, xml_value
from gpublast.seqio.deflines import Defline

XML_SCHEMA = "http://www.ncbi.nlm.nih.gov http://www.ncbi.nlm.nih.gov/data_specs/schema_alt/NCBI_BlastOutput2.xsd"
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

XML_NAMESPACES = (
    '\n    xmlns="http://www.ncbi.nlm.nih.gov"\n    xmlns:xs="http://www.w3.org/2001/XMLSchema-instance"\n'
    f'    xs:schemaLocation="{XML_SCHEMA}"\n'
)
_NESTED = {dict, list, GeneratorType}
_HELD_VALUES = 1 << 10  # of a long list, before their text is handed on


def json_text(value: Any, indent: str) -> Iterator[str]:
    """Yield the text of a dict, of a list, or of a generator, which stands for a list."""
    inner = f"{indent}  "
    is_dict = isinstance(value, dict)
    comma = ""
    texts = ["{" if is_dict else "["]
    for name, each in value.items() if is_dict else zip(itertools.repeat(""), value):
        if each is None:
            continue
        label = f'{comma}\n{inner}"{name}": ' if is_dict else f"{comma}\n{inner}"
        comma = ","
        if type(each) in _NESTED:
            yield "".join(texts) + label
            yield from json_text(each, inner)
            texts = []
        else:
            texts.append(label + json_value(each))
            if not is_dict and len(texts) > _HELD_VALUES:
                yield "".join(texts)
                texts = []
    yield f"{''.join(texts)}\n{indent}{'}' if is_dict else ']'}"


def xml_text(facts: Facts, indent: str) -> Iterator[str]:
    lines: list[str] = []
    for name, value in facts.items():
        if value is None:
            continue
        tag = name.replace("_", "-")
        is_list = isinstance(value, (list, GeneratorType))
        if kind := _XML_TYPES.get(name):
            yield f"{''.join(lines)}{indent}<{tag}>"
            lines = [f"</{tag}>\n"]
            for each in value if is_list else (value,):
                yield f"\n{indent}  <{kind}>\n"
                yield from xml_text(each, f"{indent}    ")
                yield f"{indent}  </{kind}>"
                lines = [f"\n{indent}</{tag}>\n"]
        elif is_list:
            for each in value:
                lines.append(f"{indent}<{tag}>{xml_value(each)}</{tag}>\n")
                if len(lines) > _HELD_VALUES:
                    yield "".join(lines)
                    lines = []
        else:
            lines.append(f"{indent}<{tag}>{xml_value(value)}</{tag}>\n")
    yield "".join(lines)


class TreeWriter(Writer):
    """Builds each query's tree of facts. A subclass gives the syntax."""

    opening = ""
    between = ""  # two queries
    closing = ""

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._searches = Searches(heading)
        self._rounds: list[Facts] = []  # of the query that is not yet written
        self._is_first = False  # whether that query is the report's first

    def start(self) -> str:
        return self.opening

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        self._is_first = self._is_first or is_first
        for search in self._searches.of(block):
            self._rounds.append(self._search(search))
            if not block.iteration or block.iteration.is_last:
                yield from in_pieces(self._report(block.plan))

    def finish(self, queries: int) -> Iterator[str]:
        yield self.closing

    def _spelled(self, tree: Facts) -> Iterator[str]:
        raise NotImplementedError

    def _target(self) -> Facts:
        if self.heading.subject is None:
            return {"db": self.heading.database.name}
        return {"subjects": (each for ids in self._subject_ids for each in ids.split("\n"))}

    @functools.cached_property
    def _subject_ids(self) -> list[str]:
        """The ids of all of a subject file's sequences, which every query repeats. Many are joined, to save memory."""
        texts = []
        for rows in row_ranges(self.heading.store.manifest.sequences):
            deflines = (name.leading for name in subject_names(self.heading, np.arange(rows.start, rows.stop)))
            texts.append("\n".join(f"gi|{each.gi}" if each.gi else each.best.bare for each in deflines))
        return texts

    def _report(self, plan: Plan) -> Iterator[str]:
        results: Facts = {"search": self._rounds[0]}
        if self.heading.subject is not None:
            results = {"bl2seq": self._rounds}
        elif plan.iterates or plan.options.psi.in_pssm is not None:
            results = {"iterations": [{"iter_num": n, "search": each} for n, each in enumerate(self._rounds, 1)]}
        separator = "" if self._is_first else self.between
        self._rounds = []
        self._is_first = False
        report = {"search_target": self._target(), "params": parameters(plan), "results": results}
        return itertools.chain([separator], self._spelled({"report": identity(self.heading, plan) | report}))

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
        names = self.heading.store.taxonomy.names(defline.taxid) if defline.taxid else None
        return {
            "id": defline.seqid,
            "accession": accession(defline),
            "title": defline.title,
            "taxid": defline.taxid or None,
            "sciname": names.scientific if names else None,
        }


class JsonWriter(TreeWriter):
    """Format 15."""

    opening = '{\n"BlastOutput2": [\n'
    between = ",\n"
    closing = "]\n}\n"

    def _spelled(self, tree: Facts) -> Iterator[str]:
        return itertools.chain(json_text(tree, "  "), ["\n"])


class Xml2Writer(TreeWriter):
    """Format 16."""

    opening = f'<?xml version="1.0" encoding="US-ASCII"?>\n<BlastXML2{XML_NAMESPACES}>\n'
    between = "\n"
    closing = "</BlastXML2>\n"

    def _spelled(self, tree: Facts) -> Iterator[str]:
        return itertools.chain(["<BlastOutput2>\n"], xml_text(tree, "  "), ["</BlastOutput2>\n"])
