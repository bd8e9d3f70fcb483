"""The list of a query's subjects, with a line for each, which comes before the alignments in formats 0 to 4."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, row_ranges
from gpublast.formats.fields.alignments import by_query
from gpublast.formats.fields.coverage import covered_letters
from gpublast.formats.fields.names import Named, SubjectNames
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.text.wrapping import TEXT_WIDTH
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import Array


class _Summary(NamedTuple):
    """What the list of subjects says of one HSP list."""

    query: int
    subject: Named | None  # the pass that only measures the columns reads no names
    is_modelled: bool  # the subject is one of those that this round's PSSM was made from
    bit_score: str  # the best
    evalue: str  # of the first HSP with that bit score
    linked: int  # how many HSPs the first one is linked with
    hsps: int
    total_bit_score: float
    percents: tuple[int, int] | None  # of the query that is covered, and of identities, if the list shows them


class _Widths(NamedTuple):
    """The widths of the columns in a list of subjects."""

    bit_score: int
    total_bit_score: int
    evalue: int
    linked: int  # 0 if the list has no such column


class SubjectLister:
    def __init__(self, heading: Heading, names: SubjectNames, most: int, shows_keys: bool) -> None:
        """`shows_keys` adds a column for each of the values that subjects can be sorted by."""
        plan = heading.plan
        self._names = names
        self._most = most
        self._shows_gis = plan.options.report.show_gis
        self._shows_links = bool(plan.evaluator.links and not plan.gap_costs)
        self._shows_keys = shows_keys

    def lists(self, block: ResultBlock) -> Iterator[Iterator[str]]:
        """Yield the text for each of a block's queries. Each must be read before the next is asked for."""
        if block.iteration and len(block.iteration.modelled):
            return iter([self._split_list(block)])
        measured = by_query(block, self._summaries(block, is_listed=False))
        return map(self._list, measured, by_query(block, self._summaries(block, is_listed=True)))

    def _list(self, measured: Iterator[_Summary], listed: Iterator[_Summary]) -> Iterator[str]:
        if self._most:
            widths = _widths(measured, self._shows_links, self._most)
            yield self._heading(widths)
            yield from self._lines(itertools.islice(listed, self._most), widths)

    def _split_list(self, block: ResultBlock) -> Iterator[str]:
        """List the subjects of a later PSI-BLAST round in two parts: those that were in its model, and the new ones."""

        def chosen(is_modelled: bool, is_listed: bool) -> Iterator[_Summary]:
            hsps = 0
            for summary in self._summaries(block, is_listed):
                if hsps >= max(self._most, 1):  # here BLAST+ counts HSPs up to the limit, not subjects
                    return
                hsps += summary.hsps
                if summary.is_modelled == is_modelled:
                    yield summary

        widths = _widths(chosen(True, False), False)
        yield self._heading(widths)
        yield "Sequences used in model and found again:\n"
        yield from self._lines(chosen(True, True), widths)
        yield "\nSequences not found previously or not previously below threshold:\n"
        yield from self._lines(chosen(False, True), _widths(chosen(False, False), False))

    def _heading(self, widths: _Widths) -> str:
        upper = f"{'':{TEXT_WIDTH}}  {'Score':{widths.bit_score}}  "
        lower = f"{'Sequences producing significant alignments:':{TEXT_WIDTH}} {'(Bits)':{widths.bit_score}}  "
        linked = "N" if widths.linked else ""
        if self._shows_keys:
            upper += f"{'Total':{widths.total_bit_score}}  Query    {'E':{widths.evalue}} Max"
            lower += f" {'Score':{widths.total_bit_score}}  cover   {'Value':{widths.evalue}}  {linked}Ident"
        else:
            upper += "  E"
            lower += f"{'Value':{widths.evalue}}  {linked}".rstrip()
        return f"{upper}\n{lower}\n"

    def _lines(self, summaries: Iterable[_Summary], widths: _Widths) -> Iterator[str]:
        yield "\n"
        for _, subject, _, bit_score, evalue, linked, _, total, percents in summaries:
            assert subject
            title = _description(subject, self._shows_gis)
            if len(title) > TEXT_WIDTH:
                title = title[: TEXT_WIDTH - 3] + "..."
            rest = evalue.ljust(widths.evalue) + (f"  {linked:<{widths.linked}}" if widths.linked else "")
            if percents:
                coverage, identity = (f"{percent}%" for percent in percents)
                total_text = bit_score_text(total) if total >= 10 else f"{total:.1f}"
                rest = f" {total_text:{widths.total_bit_score}}  {coverage:5}  {rest}  {identity:10}"
            yield f"{title.ljust(TEXT_WIDTH)}  {bit_score.ljust(widths.bit_score)}  {rest}\n"

    def _summaries(self, block: ResultBlock, is_listed: bool) -> Iterator[_Summary]:
        """Yield a summary of each of a block's HSP lists. Those that only measure the columns leave some facts out."""
        modelled = block.iteration.modelled if block.iteration else ()
        for lists in block.bare.whole_lists(ROWS_AS_OBJECTS):
            firsts = lists.list_starts[:-1]
            best = _best_rows(lists)
            numbers = lists.table["subject_number"][firsts]
            absent = [None] * len(firsts)
            columns = (
                lists.owners[firsts].tolist(),
                self._names.of(numbers) if is_listed else absent,
                np.isin(numbers, modelled).tolist(),
                map(bit_score_text, lists.table["bit_score"][best].tolist()),
                map(evalue_text, lists.table["evalue"][best].tolist()),
                lists.notes["linked"][firsts].tolist(),
                np.diff(lists.list_starts).tolist(),
                _total_bit_scores(lists).tolist(),
                _percents(lists, best) if is_listed and self._shows_keys else absent,
            )
            yield from map(_Summary._make, zip(*columns, strict=True))


def _percents(block: ResultBlock, best: Array) -> Iterator[tuple[int, int]]:
    """Give each HSP list's coverage of the whole query, and the identity of its best HSP."""
    lengths = np.asarray(block.batch.whole_lengths or block.batch.lengths)[block.owners[best]]
    coverages = 100 * covered_letters(block.table, block.list_starts) / lengths
    program = block.plan.program
    codon = min(program.query_codon, program.subject_codon)  # if both are translated, BLAST+ divides by the bases
    identities = 100.0 * block.notes["scored_identities"][best] / (block.table["length"][best] * codon)
    return zip((coverages + 0.5).astype(int).tolist(), (identities + 0.5).astype(int).tolist(), strict=True)


def _total_bit_scores(block: ResultBlock) -> Array:
    totals = np.zeros(len(block.list_starts) - 1)
    for rows in row_ranges(len(block.table)):
        lists = block.list_starts.searchsorted(np.arange(rows.start, rows.stop), "right") - 1
        totals += np.bincount(lists, block.table["bit_score"][rows], len(totals))
    return totals


def _best_rows(block: ResultBlock) -> Array:
    """Find the first HSP with the best bit score in each of a block's HSP lists."""
    starts = block.list_starts
    best = starts[:-1].copy()
    for rows in row_ranges(len(block.table)):
        places = np.arange(rows.start, rows.stop)
        lists = starts.searchsorted(places, "right") - 1
        scores = block.table["bit_score"]
        for row in places[scores[rows] > scores[best[lists]]].tolist():  # the first is nearly always the best
            its_list = lists[row - rows.start]
            if scores[row] > scores[best[its_list]]:
                best[its_list] = row
    return best


def _widths(summaries: Iterable[_Summary], shows_links: bool, most: int | None = None) -> _Widths:
    """Measure so many subjects. If the last of all has the widest total, BLAST+ widens the column of scores instead."""
    sizes = {(6, 5, 5, 0)}
    total = 0  # the width of the previous subject's
    for number, summary in enumerate(summaries):
        sizes.add((0, total, 0, 0))
        if number == most:
            break
        sizes.add((len(summary.bit_score), 0, len(summary.evalue), summary.linked))
        total = len(bit_score_text(summary.total_bit_score))
    bit_score, widest_total, evalue, linked = map(max, zip(*sizes, strict=True))
    if total > widest_total:
        bit_score = max(bit_score, total)
    return _Widths(bit_score, widest_total, evalue, len(str(linked)) if shows_links else 0)


def _description(subject: Named, shows_gis: bool) -> str:
    """Describe a subject for the list. With `shows_gis`, BLAST+ runs an id that has no gi into its title."""
    defline = subject.leading
    title = subject.listed_title
    if not subject.is_parsed:
        return title
    if not shows_gis:
        return f"{defline.best.bare} {title}"
    return f"{defline.seqid}  {title}" if defline.gi else defline.seqid + title
