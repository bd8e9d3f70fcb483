"""What the report's script draws, as plain values. A report holds them as JSON, and the server sends them on demand."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, list_starts_in, row_ranges
from gpublast.blast.stages.hsp_filters import has_query_filter
from gpublast.db.labels import short_name, shown_title
from gpublast.errors import flag_of
from gpublast.formats.fields.coverage import covered_letters, percent_of
from gpublast.formats.fields.masks import Masks, aligned_runs, hidden
from gpublast.formats.fields.query_hsps import QueryHsps, split_by_query
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.fields.titles import query_title, subject_title
from gpublast.formats.writer import Heading
from gpublast.formats.xml_json.facts import parameters
from gpublast.kernels.layout import Array
from gpublast.options.groups import ReportOptions
from gpublast.options.settings import Settings, deciding_fields
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.version import VERSION

_NUMBERS = [  # in the order of `readAlignment` in page/hits.js
    *("bit_score", "score", "evalue", "query_start", "query_end", "query_frame"),
    *("subject_start", "subject_end", "subject_frame", "length", "identities", "positives", "gaps"),
]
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


class Room(NamedTuple):
    """How much is listed of one query."""

    alignments: int
    columns: int  # of the alignments whose letters are kept


def program_facts(program: str, alphabet: Alphabet, similar: Array) -> dict[str, Any]:
    has_domains = any(each.searches_profiles for each in PROGRAMS.values() if each.name == program)
    domains = {"hasDomains": True} if has_domains else {}
    return {"program": program, "isDna": alphabet is DNA, "similar": _similar_pairs(alphabet, similar)} | domains


def search_facts(heading: Heading) -> dict[str, Any]:
    """Describe the search as a whole. `targets` is the limit on targets, if the database is large enough to pass it."""
    plan = heading.plan
    saving = plan.hit_saving
    subject_file = None if heading.is_archived else heading.subject
    can_cut = saving.top is None and heading.store.chosen_sequences > plan.targets
    has_filters = has_query_filter(plan) or saving.perc_identity or saving.qcov_hsp_perc or saving.scov_hsp_perc
    return program_facts(plan.program.name, plan.program.aligned_alphabet, plan.matrix.similar) | {
        "database": short_name(subject_file) if subject_file else shown_title(heading.database),
        "settings": _settings(heading),
        "lineLength": plan.options.report.line_length,
        "targets": plan.targets if can_cut else None,
        "filtersTargets": bool(can_cut and has_filters),
    }


def _similar_pairs(alphabet: Alphabet, similar: Array) -> str:
    letters = dict(enumerate(alphabet.letters))
    pairs = [letters[a] + letters[b] for a, b in np.argwhere(similar).tolist() if a != b and max(a, b) in letters]
    return " ".join(pairs)


def _settings(heading: Heading) -> dict[str, str]:
    plan = heading.plan
    database = heading.database
    values = parameters(plan)
    flags = (_flag(field, plan.settings) for field in deciding_fields(plan.settings))
    shown = {
        "Program": plan.task if plan.task == plan.program.name else f"{plan.program.name} ({plan.task})",
        "Database": f"{short_name(database.name)}: {database.sequences:,} sequences, {database.letters:,} letters",
        **{label: values.get(name) for name, label in _LABELS.items()},
        "Subjects for each query": plan.targets if plan.hit_saving.top is None else None,
        "Low-complexity filter": "on" if plan.query.seg or plan.query.dust else "off",
        "Other than the defaults": " ".join(flags) or None,
        "Version": f"gpublast {VERSION}",
    }
    return {name: _text(value) for name, value in shown.items() if value is not None}


def _flag(field: dataclasses.Field[Any], settings: Settings) -> str:
    """A file is named without its folders, since the report may be sent to others."""
    value = getattr(settings, field.name)
    if field.metadata["kind"] is Path and isinstance(value, str | Path):
        value = Path(value).name
    flag = flag_of(field.name)
    return flag if value is True else f"{flag} {_text(value)}"


def _text(value: object) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(sorted(map(str, value)))
    return f"{value:g}" if isinstance(value, float) else str(value)


def summaries(block: ResultBlock, headed: Plan) -> Iterator[dict[str, Any]]:
    """Yield a summary of each query. `headed` is the plan that `search_facts` described. Only best titles are read."""
    plan = block.plan
    spans = list(itertools.pairwise(block.bounds))
    bests = block.part(block.queries, np.array([first for first, stop in spans if first < stop], np.int64))
    short_below = next((task.for_queries_below for task in plan.program.tasks if task.name == plan.task), 0)
    own_task = {}
    if plan.task != headed.task:
        own_task = {"task": plan.task, "similar": _similar_pairs(plan.program.aligned_alphabet, plan.matrix.similar)}
    for number, best, (first, stop) in zip(block.numbers, split_by_query(bests), spans, strict=True):
        short = {"short": [plan.task, short_below, plan.evalue]} if best.query_length < short_below else {}
        yield summary(best, number, block.table[first:stop]) | own_task | short


def summary(best: QueryHsps, number: int, table: Array) -> dict[str, Any]:
    """Sum up a query whose HSPs are `table`. Of those, `best` needs only the first."""
    return {
        "number": number + 1,
        "title": query_title(best.query_title) or best.query_id,
        "length": best.whole_length,
        "round": best.iteration if best.program == "psiblast" else None,
        "converged": best.converged,
        "subjects": sum(map(len, list_starts_in(table))),
        "alignments": len(table),
        "best": subject_title(best.titles[0]) if len(table) else "",
        "evalue": evalue_text(table["evalue"][0], 2) if len(table) else "",
    }


def subjects(result: QueryHsps, room: Room, masks: Masks, report: ReportOptions) -> Iterator[list[Any]]:
    """Yield a list for each subject, in the order of `readSubjects` in page/hits.js. Totals count all of its HSPs."""
    table = result.table
    starts = list(itertools.islice(itertools.chain.from_iterable(list_starts_in(table)), room.alignments + 1))
    listed = max(given(report.num_descriptions, len(starts)), report.num_alignments or 0, 1)
    with_letters = given(report.num_alignments, len(starts))
    columns = room.columns
    spans = [span for span in itertools.pairwise([*map(int, starts), len(table)]) if span[0] < room.alignments][:listed]
    edges = np.array([0, *(stop for _, stop in spans)])
    coverages = percent_of(covered_letters(table, edges), np.array(result.query_length)).tolist()
    hsps = table[_NUMBERS][: min(edges[-1], room.alignments)].tolist()
    bit_scores = (bits for rows in row_ranges(edges[-1], ROWS_AS_OBJECTS) for bits in table["bit_score"][rows].tolist())
    for rank, (start, stop) in enumerate(spans):
        alignments = []
        for number, (bit_score, score, evalue, *numbers) in enumerate(hsps[start:stop], start):
            alignments.append([bit_score_text(bit_score).strip(), score, evalue_text(evalue, 2), *numbers])
            if (length := int(table["length"][number])) <= columns and rank < with_letters:
                columns -= length
                alignments[-1] += letters(result, number, masks)
        title = subject_title(result.titles[start])
        total = bit_score_text(sum(itertools.islice(bit_scores, stop - start))).strip()
        subject_number = int(table["subject_number"][start])
        subject_length = int(table["subject_length"][start])
        yield [title, subject_number, subject_length, total, coverages[rank], alignments]


def letters(result: QueryHsps, number: int, masks: Masks) -> list[str]:
    """Return the two rows of an alignment, with the query's masked letters in lower case."""
    hit = result.hit(number)
    masked = aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end)
    return [hidden(hit.query_aligned, masked), hit.subject_aligned]
