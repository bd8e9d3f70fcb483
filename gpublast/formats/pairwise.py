"""Format 0: BLAST+'s pairwise text, to the byte, since BioPerl and many pipelines parse it."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ROWS_AS_OBJECTS, Hit, Iteration, ResultBlock, row_ranges
from gpublast.blast.stages.query_setup import Archived
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from gpublast.db.hdf5.manifest import blast_date
from gpublast.formats.fields import citations
from gpublast.formats.fields.alignments import SpelledHsp, by_query, hsp_lists
from gpublast.formats.fields.masks import Masks, ShownSubjectMasks, aligned_runs, hidden, masks_of
from gpublast.formats.fields.names import Named, SubjectNames, query_names
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.fields.titles import full_title
from gpublast.formats.writer import Heading, Writer, convergence, in_pieces
from gpublast.kernels.layout import ADJUSTED, RESCALED, UNADJUSTED, Array
from gpublast.options.values import DEFAULT_ALIGNMENTS, given
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline
from gpublast.stats.statistics import GappedStatistics, KarlinStatistics

_OWN_HYPHEN = "~"
_TEXT_WIDTH = 68
_LINE_LETTERS = 60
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


class _Widths(NamedTuple):
    """The widths of the columns in a list of subjects."""

    bit_score: int
    evalue: int
    linked: int  # 0 if the list has no such column


class PairwiseWriter(Writer):
    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        report = self.plan.options.report
        self.database = heading.database
        self.is_dna = self.plan.program.aligned_alphabet is DNA
        self.title = (
            f"{heading.subject_set.removesuffix(' (Input: )')}." if heading.subject_set else self.database.title
        )
        self.descriptions = given(report.num_descriptions, self.plan.targets)
        usual_alignments = self.plan.targets if self.plan.options.is_given("max_targets") else DEFAULT_ALIGNMENTS
        self.alignments = given(report.num_alignments, usual_alignments)
        if self.plan.hit_saving.top is not None:
            self.descriptions = self.database.sequences
            self.alignments = self.database.sequences
        self.line_letters = report.line_length or _LINE_LETTERS
        self.shows_gis = report.show_gis
        self.shows_links = bool(self.plan.evaluator.links and not self.plan.gap_costs)
        self._names = SubjectNames(heading)
        self._subject_masks = ShownSubjectMasks(heading)

    def start(self) -> str:
        papers = "".join(f"{_wrap(citation)}\n\n" for citation in _citations(self.plan))
        size = f"{self.database.sequences:,} sequences; {self.database.letters:,} total letters"
        return f"{self.heading.program}\n\n\n{papers}\n{self._database_lines('')}           {size}\n\n"

    def _database_lines(self, indent: str) -> str:
        lines = f"{indent}Database: {_wrap(self.title)}"
        if algorithm := self.plan.subject_masking and self.plan.subject_masking.algorithm:
            options = f", options: '{algorithm.options}'" if algorithm.options else ""
            lines += f"{indent}Masked using: '{algorithm.name}'{options}\n"
        return lines

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        yield from in_pieces(self._queries(block))
        yield convergence(block)

    def _queries(self, block: ResultBlock) -> Iterator[str]:
        """Read the HSPs in three passes, so that none need be held: to measure columns, to list subjects, to align."""
        iteration = block.iteration
        lengths = block.batch.whole_lengths or block.batch.lengths
        for query, name, (first, stop), measured, listed, lists in zip(
            block.queries,
            query_names(block, self.heading),
            itertools.pairwise(block.bounds),
            by_query(block, _summaries(block, None)),
            by_query(block, _summaries(block, self._names)),
            hsp_lists(block, self._names, block.plan.matrix.similar),
            strict=True,
        ):
            if iteration:
                yield f"Results from round {iteration.number}\n"
            yield f"\n\nQuery= {_wrap(name.header)}\nLength={lengths[query]}\n"
            if stop > first:
                if iteration and len(iteration.modelled):
                    yield from self._split_subject_list(block)
                elif self.descriptions:
                    yield from self._subject_list(measured, listed)
                yield "\n\n"
                masks = masks_of(block, query)
                for subject, length, hsps in itertools.islice(lists, self.alignments):
                    yield f">{_titles(subject, self.shows_gis)}\nLength={length}\n\n"
                    for hsp in hsps:
                        yield from self._alignment(masks, hsp)
            else:
                yield "\n\n***** No hits found *****\n\n\n"
            yield _statistics(block.plan, block.karlin(query), iteration, block.batch.archived)

    def _subject_list(self, measured: Iterator[_Summary], listed: Iterator[_Summary]) -> Iterator[str]:
        widths = _widths(itertools.islice(measured, self.descriptions), self.shows_links)
        yield _list_heading(widths)
        yield from self._list_lines(itertools.islice(listed, self.descriptions), widths)

    def _split_subject_list(self, block: ResultBlock) -> Iterator[str]:
        """List the subjects of a later PSI-BLAST round in two parts: those that were in its model, and the new ones."""

        def chosen(is_modelled: bool, names: SubjectNames | None) -> Iterator[_Summary]:
            hsps = 0
            for summary in _summaries(block, names):
                if hsps >= max(self.descriptions, 1):  # here BLAST+ counts HSPs up to the limit, not subjects
                    return
                hsps += summary.hsps
                if summary.is_modelled == is_modelled:
                    yield summary

        widths = _widths(chosen(True, None), False)
        yield _list_heading(widths)
        yield "Sequences used in model and found again:\n"
        yield from self._list_lines(chosen(True, self._names), widths)
        yield "\nSequences not found previously or not previously below threshold:\n"
        yield from self._list_lines(chosen(False, self._names), _widths(chosen(False, None), False))

    def _list_lines(self, summaries: Iterable[_Summary], widths: _Widths) -> Iterator[str]:
        yield "\n"
        for _, subject, _, bit_score, evalue, linked, *_ in summaries:
            assert subject
            title = _description(subject, self.shows_gis)
            if len(title) > _TEXT_WIDTH:
                title = title[: _TEXT_WIDTH - 3] + "..."
            count = f"  {linked:<{widths.linked}}" if widths.linked else ""
            scores = f"{bit_score.ljust(widths.bit_score)}  {evalue.ljust(widths.evalue)}"
            yield f"{title.ljust(_TEXT_WIDTH)}  {scores}{count}\n"

    def finish(self, queries: int) -> Iterator[str]:
        matrix = self.plan.matrix_name
        date = "Unknown" if self.heading.subject_set else blast_date(self.database.created)
        lines = [f"Matrix: {matrix}"]
        if self.plan.gap_costs:
            lines.append("Gap Penalties: Existence: {}, Extension: {:g}".format(*self.plan.gap_costs))
        if isinstance(self.plan.seeding, NeighbourhoodSeeding):
            lines.append(f"Neighboring words threshold: {self.plan.seeding.threshold:g}")
        if self.plan.seeding.window:
            lines.append(f"Window for multiple hits: {self.plan.seeding.window}")
        yield (
            f"\n\n{self._database_lines('  ')}    Posted date:  {date}\n"
            f"  Number of letters in database: {self.database.letters:,}\n"
            f"  Number of sequences in database:  {self.database.sequences:,}\n\n\n\n" + "\n".join(lines) + "\n"
        )

    def _alignment(self, masks: Masks, hsp: SpelledHsp) -> Iterator[str]:
        _, _, row, (adjustment, links, *_), query, subject, middle = hsp
        hit = Hit("", "", query, subject, *row)
        query_way = -1 if hit.query_start > hit.query_end else 1
        subject_way = -1 if hit.subject_start > hit.subject_end else 1
        positives = "" if self.is_dna else f"Positives = {_share(hit.positives, hit.length)}, "
        strand = f" Strand=Plus/{'Plus' if subject_way > 0 else 'Minus'}\n" if self.is_dna else ""
        if frames := [f"{frame:+}" for frame in (hit.query_frame, hit.subject_frame) if frame]:
            strand = f" Frame = {'/'.join(frames)}\n"
        linked = f"({links})" if links > 1 else ""
        yield (
            f" Score = {bit_score_text(hit.bit_score)} bits ({hit.score}),  Expect{linked} = {evalue_text(hit.evalue)}"
            f"{_METHODS[adjustment]}\n Identities = {_share(hit.identities, hit.length)}, "
            f"{positives}Gaps = {_share(hit.gaps, hit.length)}\n{strand}\n"
        )
        query = hidden(query, aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end))
        subject = hidden(_with_own_hyphens(hit), self._subject_masks.aligned_runs(hit))
        width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) - 1))
        size = self.line_letters
        program = self.plan.program
        top = _lines("Query", query, hit.query_start, query_way * program.query_codon, width, size)
        bottom = _lines("Sbjct", subject, hit.subject_start, subject_way * program.subject_codon, width, size)
        for start, upper, lower in zip(range(0, hit.length, size), top, bottom, strict=True):
            yield f"{upper}\n{' ' * (width + 9)}{middle[start : start + size]}\n{lower}\n\n"
        yield "\n"


def _citations(plan: Plan) -> tuple[str, ...]:
    if plan.iterates:
        return _ITERATED_CITATIONS
    if plan.task == "megablast":
        return (f"Reference: {citations.GREEDY}",)
    if plan.program.searches_profiles:
        return _CITATIONS[:1]
    return _CITATIONS[:1] if DNA in (plan.program.query_alphabet, plan.program.subject_alphabet) else _CITATIONS


def _share(count: int, length: int) -> str:
    percent = 100 if count == length else min(99, int(0.5 + 100.0 * count / length))
    return f"{count}/{length} ({percent}%)"


def _statistics(plan: Plan, karlin: np.void, iteration: Iteration | None, archived: Archived | None) -> str:
    """Return the Karlin parameters and the search space that close a query's report."""
    space = f"Effective search space used: {karlin['search_space']}\n"
    own = [karlin["lam"], karlin["k"], karlin["h"]]
    if archived:
        return f"\n{_parameters(own)}\nGapped\n{_parameters(list(archived.gapped))}\n{space}"
    if not karlin["lam"] > 0:
        return f"\n\n\n{space}"
    statistics = plan.statistics
    gapped = own
    if isinstance(statistics, GappedStatistics):
        fit = statistics.fit._replace(
            k=iteration.gapped_k if iteration else float(statistics.law(np.asarray(karlin))[1])
        )
        gapped = list(fit[:3])
        if not statistics.database.space:
            own += [statistics.matrix.ungapped.a, statistics.matrix.ungapped.alpha]
            gapped += [fit[3], fit.alpha, fit.sigma]
    elif isinstance(statistics, KarlinStatistics) and statistics.published:
        gapped = list(statistics.published[:3])
    with_gaps = f"Gapped\n{_parameters(gapped)}" if plan.gap_costs else ""
    return f"\n{_parameters(own)}\n{with_gaps}\n{space}"


def _summaries(block: ResultBlock, names: SubjectNames | None) -> Iterator[_Summary]:
    """Yield a summary of each of a block's HSP lists. It has the subject's name only if `names` are given."""
    modelled = block.iteration.modelled if block.iteration else ()
    for lists in block.bare.whole_lists(ROWS_AS_OBJECTS):
        firsts = lists.list_starts[:-1]
        best = _best_rows(lists)
        numbers = lists.table["subject_number"][firsts]
        columns = (
            lists.owners[firsts].tolist(),
            names.of(numbers) if names else [None] * len(firsts),
            np.isin(numbers, modelled).tolist(),
            map(bit_score_text, lists.table["bit_score"][best].tolist()),
            map(evalue_text, lists.table["evalue"][best].tolist()),
            lists.notes["linked"][firsts].tolist(),
            np.diff(lists.list_starts).tolist(),
            _total_bit_scores(lists).tolist(),
        )
        yield from map(_Summary._make, zip(*columns, strict=True))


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


def _widths(summaries: Iterable[_Summary], shows_links: bool) -> _Widths:
    """BLAST+ widens the column of scores for the last subject's total, if no earlier total is as wide."""
    sizes = set()
    widest_earlier_total = 0.0
    total = 0.0
    for summary in summaries:
        sizes.add((len(summary.bit_score), len(summary.evalue), summary.linked))
        widest_earlier_total = max(widest_earlier_total, total)
        total = summary.total_bit_score
    if len(bit_score_text(total)) > len(bit_score_text(widest_earlier_total)):
        sizes.add((len(bit_score_text(total)), 0, 0))
    bit_score, evalue, linked = map(max, zip(_Widths(6, 5, 0), *sizes, strict=True))
    return _Widths(bit_score, evalue, len(str(linked)) if shows_links else 0)


def _list_heading(widths: _Widths) -> str:
    linked = f"{'':{widths.evalue - 5}}  N" if widths.linked else ""
    return (
        f"{'':{_TEXT_WIDTH}}  {'Score':{widths.bit_score}}    E\n"
        f"{'Sequences producing significant alignments:':{_TEXT_WIDTH}} {'(Bits)':{widths.bit_score}}  Value{linked}\n"
    )


def _parameters(values: list[float]) -> str:
    labels = ["Lambda", "      K", "        H", "        a", "         alpha", "    sigma"]
    return "".join(labels[: len(values)]) + "\n" + "".join(f"{value:#8.3g} " for value in values) + "\n"


def _description(subject: Named, shows_gis: bool) -> str:
    """Describe a subject for the list. With `shows_gis`, BLAST+ runs an id that has no gi into its title."""
    defline = subject.leading
    title = subject.listed_title
    if not subject.is_parsed:
        return title
    if not shows_gis:
        return f"{defline.best.bare} {title}"
    return f"{defline.seqid}  {title}" if defline.gi else defline.seqid + title


def _titles(subject: Named, shows_gis: bool) -> str:
    """Return what stands above a subject's alignments: a line or more for each of its deflines."""

    def name(defline: Defline) -> str:
        return defline.seqid if shows_gis and defline.gi else defline.best.bare

    if not subject.is_stored:
        return f"{name(subject.leading) if subject.is_parsed else ''} {_wrap_title(subject.title)}"
    if not subject.is_parsed:
        return _wrap_title(full_title(subject.leading.title, subject.alphabet))
    return "\n ".join(f"{name(each)} {_wrap_title(each.title or subject.title)}" for each in subject.deflines)


def _with_own_hyphens(hit: Hit) -> str:
    """Return the subject's row with a mark for each hyphen that is a letter of it. Those always face a gap."""
    if hit.query_aligned.count("-") + hit.subject_aligned.count("-") == hit.gaps:
        return hit.subject_aligned
    columns = zip(hit.query_aligned, hit.subject_aligned, strict=True)
    return "".join(_OWN_HYPHEN if upper == lower == "-" else lower for upper, lower in columns)


def _lines(label: str, letters: str, position: int, stride: int, width: int, size: int) -> Iterator[str]:
    """Cut a row of aligned letters into lines with their positions. A line that holds only gaps has none."""
    for start in range(0, len(letters), size):
        line = letters[start : start + size]
        count = len(line) - line.count("-")
        first = str(position) if count else ""
        last = str(position + stride * count - stride // abs(stride)) if count else ""
        yield f"{label}  {first:{width + 2}}{line.replace(_OWN_HYPHEN, '-')}  {last}"
        position += stride * count


def _wrap(text: str) -> str:
    """Break lines before a space, or failing that after a comma or a hyphen."""
    lines = []
    start = 0
    while (end := start + _TEXT_WIDTH) < len(text):
        cut = text.rfind(" ", start + 1, end + 1)
        if cut < 0:
            cut = text.rfind(",", start, end) + 1 or text.rfind("-", start, end) + 1 or end
        lines.append(text[start:cut])
        start = cut
        while start < len(text) and text[start] == " ":
            start += 1
    if start < len(text):
        lines.append(text[start:])
    return "\n".join([*lines, ""])


def _wrap_title(text: str) -> str:
    """Break after the first space at or past each multiple of the line's length."""
    lines = []
    start = 0
    multiple = _LINE_LETTERS
    while cut := text.find(" ", multiple) + 1:
        lines.append(text[start:cut])
        start = cut
        multiple = cut + -cut % _LINE_LETTERS
    return "\n".join([*lines, text[start:]])
