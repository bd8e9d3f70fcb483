"""Formats 1 to 4: the pairwise text, with all of a query's alignments stacked below the query."""

import collections
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpublast.blast.results import Hit, ResultBlock, row_ranges
from gpublast.formats.fields.alignments import HspLists
from gpublast.formats.fields.masks import aligned_runs, hidden, masks_of
from gpublast.formats.fields.names import Named, query_names, short_label
from gpublast.formats.text.pairwise import PairwiseWriter
from gpublast.formats.text.stack import Row, dotted, flattened, longest_ungapped, subject_row, with_masks
from gpublast.formats.text.stack_lines import paragraphs
from gpublast.kernels.layout import CODON, COMPLEMENTS

_FRAMES = (0, 1, 2, 3, -1, -2, -3)
_FOR_A_ROW = 3000  # bytes, as are the others
_FOR_A_GAP = 200
_FOR_A_LETTER = 6
_FOR_A_COLUMN = 32  # of the whole stack


class _Subject(NamedTuple):
    label: str
    hits: list[Hit]  # in the order of their rows


class AnchoredWriter(PairwiseWriter):
    """Format 2. It holds the letters of one query's alignments, since every paragraph draws on all of them."""

    sorts_hsps = False
    is_flat = False  # the subjects' inserts have columns, and do not hang below their rows
    has_dots = False  # for the letters that are the same as the query's

    def _alignments(self, block: ResultBlock, query: int, lists: HspLists) -> Iterator[str]:
        require = self._require_room(block, query)
        frames = self._by_frame(lists)
        if frames:
            yield "\n"
        for frame in sorted(frames, key=_FRAMES.index):
            if len(frames) > 1:
                yield f"For reading frame {frame:+} of query sequence:\n\n"
            yield from paragraphs(self._stack(block, query, frame, frames[frame], require), self.line_letters)

    def _require_room(self, block: ResultBlock, query: int) -> Callable[[int], None]:
        """Refuse a query whose stacks would not fit in memory. Return a check for so many more letters in them."""
        table = block.only(query).bare.best(self.alignments).table
        columns = int(block.batch.lengths[query])
        size = _FOR_A_COLUMN * columns + len(table) * (_FOR_A_ROW + 3 * min(self.line_letters, columns))
        for rows in row_ranges(len(table)):
            size += int(_FOR_A_LETTER * table["length"][rows].sum() + _FOR_A_GAP * table["gap_opens"][rows].sum())

        def require(letters: int) -> None:
            work = f"stacking {len(table):,} alignments below one query"
            self.heading.budget.require(size + _FOR_A_LETTER * letters, work)

        require(0)
        return require

    def _by_frame(self, lists: HspLists) -> dict[int, list[_Subject]]:
        """Share the HSPs out among the query's frames, each of which has a stack of its own."""
        frames = collections.defaultdict(list)
        for subject, _, hsps in lists:
            own: dict[int, list[Hit]] = {}
            for _, _, row, _, upper, lower, _ in hsps:
                hit = Hit("", "", upper, lower, *row)
                hits = own.setdefault(hit.query_frame, [])
                # With both sides translated, BLAST+ shows only one strand of a subject in a stack.
                if not (hits and hit.query_frame and hit.subject_frame * hits[0].subject_frame < 0):
                    hits.append(hit)
            for frame, hits in own.items():
                frames[frame].append(_Subject(self._label(subject), sorted(hits, key=longest_ungapped, reverse=True)))
        return frames

    def _stack(
        self, block: ResultBlock, query: int, frame: int, subjects: list[_Subject], require: Callable[[int], None]
    ) -> list[Row]:
        top = self._query_row(block, query, frame, [hit for subject in subjects for hit in subject.hits])
        rows = [top]
        for label, hits in subjects:
            for hit in hits:
                column = (hit.query_start - top.start) // top.stride
                rows.append(subject_row(label, hit, column, self.plan.program.subject_codon))
        top, *below = flattened(rows, require) if self.is_flat else rows
        shown = (dotted(row, top) if self.has_dots else row for row in below)
        runs = aligned_runs(masks_of(block, query), frame, top.start, top.end)
        stack = [top._replace(letters=hidden(top.letters, runs))]
        for _, hits in subjects:
            stack += with_masks([next(shown) for _ in hits], self._subject_masks.runs(hits[0].subject_number))
        return stack

    def _query_row(self, block: ResultBlock, query: int, frame: int, hits: list[Hit]) -> Row:
        """Return the query from its first aligned letter to its last, with those between the HSPs."""
        ends = [position for hit in hits for position in (hit.query_start, hit.query_end)]
        start, end = (max(ends), min(ends)) if frame < 0 else (min(ends), max(ends))
        codon = self.plan.program.query_codon
        (name,) = query_names(block.only(query), self.heading)
        letters = _query_letters(block, query, start, end, is_minus=frame < 0)
        return Row(self._label(name), 0, letters, [], start, end, -codon if frame < 0 else codon)

    def _label(self, name: Named) -> str:
        defline = name.leading
        return str(defline.gi) if self.shows_gis and defline.gi else short_label(defline.best, with_version=True)


class DottedWriter(AnchoredWriter):
    """Format 1."""

    has_dots = True


class FlatDottedWriter(AnchoredWriter):
    """Format 3."""

    is_flat = True
    has_dots = True


class FlatWriter(AnchoredWriter):
    """Format 4."""

    is_flat = True


def _query_letters(block: ResultBlock, query: int, start: int, end: int, is_minus: bool) -> str:
    """Read the letters from one reported position to another, out of the context that has them."""
    plan = block.plan
    program = plan.program
    length = int(block.batch.lengths[query])
    is_turned = not program.translates_queries and 1 not in plan.strands  # only the minus strand was searched
    if is_turned:
        start, end = end, start
    first = plan.query.offset + length - start if is_minus or is_turned else start - 1 - plan.query.offset
    context = query * len(plan.strands)
    if program.translates_queries:
        first, phase = divmod(first, CODON)
        context += plan.strands.index(-1 - phase if is_minus else 1 + phase)
    contexts = block.batch.queries.letters
    first += int(contexts.starts[context])
    count = (abs(end - start) + 1) // program.query_codon
    letters = contexts.letters[first : first + count]
    return program.aligned_alphabet.decode(COMPLEMENTS[letters[::-1]] if is_turned else letters)
