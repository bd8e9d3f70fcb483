"""Format 0: BLAST+'s pairwise text, to the byte, since BioPerl and many pipelines parse it."""

import collections
import itertools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import Hit, Iteration, ResultBlock
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from gpublast.db.hdf5.manifest import blast_date
from gpublast.formats.fields import citations
from gpublast.formats.fields.masks import Masks, aligned_runs, hidden, masks_of
from gpublast.formats.fields.names import Named, names_by_number, query_names
from gpublast.formats.writer import (
    ROWS_AS_OBJECTS,
    Heading,
    Writer,
    bit_score_text,
    convergence,
    evalue_text,
    full_title,
    in_pieces,
    spelled_rows,
)
from gpublast.kernels.layout import ADJUSTED, RESCALED, UNADJUSTED
from gpublast.options.values import DEFAULT_ALIGNMENTS, given
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline
from gpublast.stats.statistics import GappedStatistics, KarlinStatistics

_OWN_HYPHEN = "~"
_TEXT_WIDTH = 68
_LINE_LETTERS = 60
_SUMMED_UP = "subject_number", "subject_length", "evalue", "bit_score"
_METHODS = {
    UNADJUSTED: "",
    RESCALED: ", Method: Composition-based stats.",
    ADJUSTED: ", Method: Compositional matrix adjust.",
}
_CITATIONS = (f"Reference: {citations.GAPPED}", f"Reference for composition-based statistics: {citations.COMPOSITION}")
_ITERATED_CITATIONS = (
    _CITATIONS[0],
    f"Reference for compositional score matrix adjustment: {citations.ADJUSTMENT}",
    _CITATIONS[1].replace(":", " starting in round 2:", 1),
)


class _Subject(NamedTuple):
    """What the summary says of a query's alignments with one subject."""

    number: int
    length: int
    evalue: float  # of the first with the best bit score
    bit_score: float
    linked: int  # of the first
    rows: int


class PairwiseWriter(Writer):
    def __init__(self, heading: Heading) -> None:
        self.heading, self.plan, self.database = heading, heading.plan, heading.database
        self.is_dna, settings = self.plan.program.aligned_alphabet is DNA, self.plan.settings
        self.title = (
            f"{heading.subject_set.removesuffix(' (Input: )')}." if heading.subject_set else self.database.title
        )
        self.descriptions = given(settings.num_descriptions, self.plan.targets)
        self.alignments = given(settings.num_alignments, settings.max_targets or DEFAULT_ALIGNMENTS)
        if settings.top is not None:
            self.descriptions = self.alignments = self.database.sequences
        self.line_letters, self.shows_gis = settings.line_length or _LINE_LETTERS, settings.show_gis

    def start(self) -> str:
        count = 1 if DNA in (self.plan.program.query_alphabet, self.plan.program.subject_alphabet) else 2
        cited = [f"Reference: {citations.GREEDY}"] if self.plan.task == "megablast" else _CITATIONS[:count]
        cited = _ITERATED_CITATIONS if self.plan.iterates else cited
        papers = "".join(f"{_wrap(citation)}\n\n" for citation in cited)
        size = f"{self.database.sequences:,} sequences; {self.database.letters:,} total letters"
        return f"{self.heading.program}\n\n\n{papers}\nDatabase: {_wrap(self.title)}           {size}\n\n"

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        """The summaries and the alignments each read the rows once, so that only a few are objects at a time."""
        names, rows = names_by_number(found, self.heading), spelled_rows(found, found.plan.matrix.similar)
        subjects, spans = _subjects(found), itertools.pairwise(found.subject_starts.searchsorted(found.bounds).tolist())
        for query, name, (first, stop) in zip(found.queries, query_names(found, self.heading), spans, strict=True):
            its_subjects = list(itertools.islice(subjects, stop - first))
            yield from in_pieces(self._result(found, query, name, its_subjects, rows, names))
        yield convergence(found)

    def _result(
        self,
        found: ResultBlock,
        query: int,
        name: Named,
        subjects: list[_Subject],
        rows: Iterator[Any],
        names: dict[int, Named],
    ) -> Iterator[str]:
        iteration = found.iteration
        yield f"Results from round {iteration.number}\n" if iteration else ""
        yield f"\n\nQuery= {_wrap(name.header)}\nLength={(found.batch.whole_lengths or found.batch.lengths)[query]}\n"
        if subjects:
            yield from self._summaries(subjects, names, iteration)
            yield "\n\n"
            masks = masks_of(found, query)
            for subject in subjects[: self.alignments]:
                yield f">{_titles(names[subject.number], self.shows_gis)}\nLength={subject.length}\n\n"
                for spelled in itertools.islice(rows, subject.rows):
                    yield from self._alignment(masks, *spelled)
            collections.deque(itertools.islice(rows, sum(each.rows for each in subjects[self.alignments :])), 0)
        else:
            yield "\n\n***** No hits found *****\n\n\n"
        yield _statistics(found.plan, found.karlin(query), iteration)

    def _summaries(
        self, subjects: list[_Subject], names: dict[int, Named], iteration: Iteration | None
    ) -> Iterator[str]:
        is_split = iteration is not None and len(iteration.modelled) > 0
        listed = subjects[: (limit := max(self.descriptions, is_split))]
        lines = [(_description(names[subject.number], self.shows_gis), subject) for subject in listed]
        if iteration and is_split:  # here BLAST+ counts alignments up to the limit, not subjects
            firsts = itertools.accumulate((subject.rows for subject in listed), initial=0)
            yield from _split_summary(lines[: sum(first < limit for first in firsts)], set(iteration.modelled.tolist()))
        elif lines:
            shows_links = self.plan.evaluator.links and not self.plan.gap_costs
            yield from _summary(lines, [subject.linked for subject in listed] if shows_links else [])

    def finish(self, queries: int) -> Iterator[str]:
        matrix = self.plan.settings.matrix or self.plan.matrix.name
        date = "Unknown" if self.heading.subject_set else blast_date(self.database.created)
        lines = [f"Matrix: {matrix}"]
        if self.plan.gap_costs:
            lines.append("Gap Penalties: Existence: {}, Extension: {:g}".format(*self.plan.gap_costs))
        if isinstance(self.plan.seeding, NeighbourhoodSeeding):
            lines.append(f"Neighboring words threshold: {self.plan.seeding.threshold:g}")
        if self.plan.seeding.window:
            lines.append(f"Window for multiple hits: {self.plan.seeding.window}")
        yield (
            f"\n\n  Database: {_wrap(self.title)}    Posted date:  {date}\n"
            f"  Number of letters in database: {self.database.letters:,}\n"
            f"  Number of sequences in database:  {self.database.sequences:,}\n\n\n\n" + "\n".join(lines) + "\n"
        )

    def _alignment(self, masks: Masks, row: Any, note: Any, upper: str, lower: str, middle: str) -> Iterator[str]:
        def share(count: int) -> str:
            percent = 100 if count == hit.length else min(99, int(0.5 + 100.0 * count / hit.length))
            return f"{count}/{hit.length} ({percent}%)"

        hit, (_, adjustment, links, _) = Hit("", "", upper, lower, *row), note
        is_dna, frame_group = self.is_dna, self.plan.program.frame_group
        q_way, way = (-1 if start > end else 1 for start, end in (hit[9:11], hit[11:13]))
        positives = "" if is_dna else f"Positives = {share(hit.positives)}, "
        strand = f" Strand=Plus/{'Plus' if way > 0 else 'Minus'}\n" * is_dna
        if frames := [f"{frame:+}" for frame in (hit.query_frame, hit.subject_frame) if frame]:
            strand = f" Frame = {'/'.join(frames)}\n"
        linked = f"({links})" * (links > 1)
        yield (
            f" Score = {bit_score_text(hit.bit_score)} bits ({hit.score}),  Expect{linked} = {evalue_text(hit.evalue)}"
            f"{_METHODS[adjustment]}\n"
            f" Identities = {share(hit.identities)}, {positives}Gaps = {share(hit.gaps)}\n{strand}\n"
        )
        query = hidden(hit.query_aligned, aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end))
        width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) - 1))
        size = self.line_letters
        top = _lines("Query", query, hit.query_start, q_way * frame_group.contexts, width, size)
        bottom = _lines("Sbjct", _with_own_hyphens(hit), hit.subject_start, way * frame_group.subjects, width, size)
        for start, upper, lower in zip(range(0, hit.length, size), top, bottom, strict=True):
            yield f"{upper}\n{' ' * (width + 9)}{middle[start : start + size]}\n{lower}\n\n"
        yield "\n"


def _statistics(plan: Plan, karlin: np.void, iteration: Iteration | None) -> str:
    statistics, tables = plan.statistics, ["", ""]
    if karlin["lam"] > 0:
        own = gapped = [karlin["lam"], karlin["k"], karlin["h"]]
        if isinstance(statistics, GappedStatistics):
            fit, ungapped = statistics.fit, statistics.matrix.ungapped
            fit = fit._replace(k=iteration.gapped_k) if iteration else fit
            own, gapped = [*own, ungapped.a, ungapped.alpha], [*fit[:4], fit.alpha, fit.sigma]
            own, gapped = (own[:3], gapped[:3]) if statistics.database.space else (own, gapped)
        elif isinstance(statistics, KarlinStatistics) and statistics.published:
            gapped = list(statistics.published[:3])
        tables = [_parameters(own), f"Gapped\n{_parameters(gapped)}" if plan.gap_costs else ""]
    return f"\n{tables[0]}\n{tables[1]}\nEffective search space used: {karlin['search_space']}\n"


def _subjects(found: ResultBlock) -> Iterator[_Subject]:
    blocks = found.bare.blocks(ROWS_AS_OBJECTS)
    columns = ((*(b.table[name].tolist() for name in _SUMMED_UP), b.notes["linked"].tolist()) for b in blocks)
    rows = itertools.chain.from_iterable(itertools.starmap(zip, columns))
    for count in np.diff(found.subject_starts).tolist():
        first = next(rows)
        best = max(itertools.chain([first], itertools.islice(rows, count - 1)), key=operator.itemgetter(3))
        yield _Subject._make((*best[:4], first[4], count))


def _parameters(values: list[float]) -> str:
    labels = ["Lambda", "      K", "        H", "        a", "         alpha", "    sigma"]
    return "".join(labels[: len(values)]) + "\n" + "".join(f"{value:#8.3g} " for value in values) + "\n"


def _description(subject: Named, shows_gis: bool) -> str:
    """With `shows_gis`, BLAST+ runs an id that has no gi into its title."""
    defline = subject.leading
    title = subject.listed_title
    if not subject.is_parsed:
        return title
    if not shows_gis:
        return f"{defline.best.bare} {title}"
    return f"{defline.seqid}  {title}" if defline.gi else defline.seqid + title


def _titles(subject: Named, shows_gis: bool) -> str:
    """A line or more for each defline."""

    def name(defline: Defline) -> str:
        return defline.seqid if shows_gis and defline.gi else defline.best.bare

    if not subject.is_stored:
        return f"{name(subject.leading) * subject.is_parsed} {_wrap_title(subject.title)}"
    if not subject.is_parsed:
        return _wrap_title(full_title(subject.leading.title, subject.alphabet))
    return "\n ".join(f"{name(each)} {_wrap_title(each.title or subject.title)}" for each in subject.deflines)


def _split_summary(best: list[tuple[str, _Subject]], modelled: set[int]) -> Iterator[str]:
    again, new = ([line for line in best if (line[1].number in modelled) == wanted] for wanted in (True, False))
    heading, *lines = _summary(again, [])
    yield from (heading, "Sequences used in model and found again:\n", *lines)
    _, *lines = _summary(new, [])
    yield from ("\nSequences not found previously or not previously below threshold:\n", *lines)


def _summary(best: list[tuple[str, _Subject]], links: list[int]) -> Iterator[str]:
    """Its heading, and then a line for each subject's description and best hit."""
    evalues = [evalue_text(hit.evalue) for _, hit in best]
    scores = [bit_score_text(hit.bit_score) for _, hit in best]
    evalue_width, score_width = max([5, *map(len, evalues)]), max([6, *map(len, scores)])
    yield (
        f"{'':{_TEXT_WIDTH}}  {'Score':{score_width}}    E\n"
        f"{'Sequences producing significant alignments:':{_TEXT_WIDTH}} {'(Bits)':{score_width}}  Value"
        + (f"{'':{evalue_width - 5}}  N\n" if links else "\n")
    )
    yield "\n"
    counts = [f"  {count:<{len(str(max(links)))}}" for count in links] or [""] * len(best)
    for (title, _), score, evalue, count in zip(best, scores, evalues, counts, strict=True):
        title = title if len(title) <= _TEXT_WIDTH else title[: _TEXT_WIDTH - 3] + "..."
        yield f"{title:{_TEXT_WIDTH}}  {score:{score_width}}  {evalue:{evalue_width}}{count}\n"


def _with_own_hyphens(hit: Hit) -> str:
    """Return the subject's row with a mark for each hyphen that is a letter of it. Those always face a gap."""
    if hit.query_aligned.count("-") + hit.subject_aligned.count("-") == hit.gaps:
        return hit.subject_aligned
    columns = zip(hit.query_aligned, hit.subject_aligned, strict=True)
    return "".join(_OWN_HYPHEN if upper == lower == "-" else lower for upper, lower in columns)


def _lines(label: str, letters: str, position: int, stride: int, width: int, size: int) -> Iterator[str]:
    """A line that holds only gaps has no positions."""
    for start in range(0, len(letters), size):
        line = letters[start : start + size]
        count = len(line) - line.count("-")
        first, last = (str(position), str(position + stride * count - stride // abs(stride))) if count else ("", "")
        yield f"{label}  {first:{width + 2}}{line.replace(_OWN_HYPHEN, '-')}  {last}"
        position += stride * count


def _wrap(text: str) -> str:
    """Break lines before a space, or failing that after a comma or a hyphen."""
    lines = []
    while len(text) > _TEXT_WIDTH:
        space = text.rfind(" ", 1, _TEXT_WIDTH + 1)
        cut = space if space > 0 else text.rfind(",", 0, _TEXT_WIDTH) + 1 or text.rfind("-", 0, _TEXT_WIDTH) + 1
        lines.append(text[: cut or _TEXT_WIDTH])
        text = text[cut or _TEXT_WIDTH :].lstrip(" ")
    return "".join(f"{line}\n" for line in [*lines, text] if line)


def _wrap_title(text: str) -> str:
    """Break after the first space at or past each multiple of the line's length."""
    breaks = {text.find(" ", start) + 1 for start in range(_LINE_LETTERS, len(text), _LINE_LETTERS)} - {0}
    return "\n".join(text[start:end] for start, end in itertools.pairwise([0, *sorted(breaks), len(text)]))
