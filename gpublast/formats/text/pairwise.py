"""Format 0: BLAST+'s pairwise text, to the byte, since BioPerl and many pipelines parse it."""

import itertools
from collections.abc import Iterator

from gpublast.blast.plan import Plan
from gpublast.blast.results import Hit, ResultBlock
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from gpublast.db.database import Part, parts_of
from gpublast.db.hdf5.manifest import blast_date
from gpublast.formats.fields import citations
from gpublast.formats.fields.alignments import OWN_HYPHEN, HspLists, SpelledHsp, hsp_lists, with_own_hyphens
from gpublast.formats.fields.masks import Masks, ShownSubjectMasks, aligned_runs, hidden, masks_of
from gpublast.formats.fields.names import Named, SubjectNames, query_names
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.fields.titles import full_title
from gpublast.formats.text.sorting import obeyed, sorted_block
from gpublast.formats.text.subject_list import SubjectLister
from gpublast.formats.text.wrapping import wrap, wrap_title
from gpublast.formats.writer import Heading, Writer, convergence, in_pieces
from gpublast.kernels.layout import ADJUSTED, RESCALED, UNADJUSTED
from gpublast.options.values import DEFAULT_ALIGNMENTS, given
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline
from gpublast.stats.statistics import GappedStatistics, KarlinStatistics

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


class PairwiseWriter(Writer):
    sorts_hsps = True

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        report = self.plan.options.report
        self.database = heading.database
        self.is_dna = self.plan.program.aligned_alphabet is DNA
        self.title = (
            f"{heading.subject_set.removesuffix(' (Input: )')}." if heading.subject_set else self.database.title
        )
        self._parts = parts_of(self.database)
        descriptions = given(report.num_descriptions, self.plan.targets)
        usual_alignments = self.plan.targets if self.plan.options.is_given("max_targets") else DEFAULT_ALIGNMENTS
        self.alignments = given(report.num_alignments, usual_alignments)
        if self.plan.hit_saving.top is not None:
            descriptions = self.database.sequences
            self.alignments = self.database.sequences
        self.line_letters = report.line_length or _LINE_LETTERS
        self.shows_gis = report.show_gis
        self._names = SubjectNames(heading)
        self._sorthits = obeyed(heading, "sorthits")
        self._sorthsps = obeyed(heading, "sorthsps") if self.sorts_hsps else None
        self._lister = SubjectLister(heading, self._names, descriptions, shows_keys=self._sorthits is not None)
        self._subject_masks = ShownSubjectMasks(heading)

    def start(self) -> str:
        papers = "".join(f"{wrap(citation)}\n\n" for citation in _citations(self.plan))
        size = f"{self.database.sequences:,} sequences; {self.database.letters:,} total letters"
        return f"{self.heading.program}\n\n\n{papers}\n{self._database_lines(self.title, '')}           {size}\n\n"

    def _database_lines(self, title: str, indent: str) -> str:
        lines = f"{indent}Database: {wrap(title)}"
        if algorithm := self.plan.subject_masking and self.plan.subject_masking.algorithm:
            options = f", options: '{algorithm.options}'" if algorithm.options else ""
            lines += f"{indent}Masked using: '{algorithm.name}'{options}\n"
        return lines

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        block = sorted_block(block, self._sorthits, self._sorthsps, self.heading.budget)
        yield from in_pieces(self._queries(block))
        yield convergence(block)

    def _queries(self, block: ResultBlock) -> Iterator[str]:
        """Read the HSPs in three passes, so that none need be held: to measure columns, to list subjects, to align."""
        iteration = block.iteration
        lengths = block.batch.whole_lengths or block.batch.lengths
        for query, name, (first, stop), listed, lists in zip(
            block.queries,
            query_names(block, self.heading),
            itertools.pairwise(block.bounds),
            self._lister.lists(block),
            hsp_lists(block, self._names, block.plan.matrix.similar),
            strict=True,
        ):
            if iteration:
                yield f"Results from round {iteration.number}\n"
            yield f"\n\nQuery= {wrap(name.header)}\nLength={lengths[query]}\n"
            if stop > first:
                yield from listed
                yield "\n\n"
                yield from self._alignments(block, query, itertools.islice(lists, self.alignments))
            else:
                yield "\n\n***** No hits found *****\n\n\n"
            yield _statistics(block, query)

    def finish(self, queries: int) -> Iterator[str]:
        matrix = self.plan.matrix_name
        lines = [f"Matrix: {matrix}"]
        if self.plan.gap_costs:
            lines.append("Gap Penalties: Existence: {}, Extension: {:g}".format(*self.plan.gap_costs))
        if isinstance(self.plan.seeding, NeighbourhoodSeeding):
            lines.append(f"Neighboring words threshold: {self.plan.seeding.threshold:g}")
        if self.plan.seeding.window:
            lines.append(f"Window for multiple hits: {self.plan.seeding.window}")
        yield "\n\n" + "".join(map(self._summary, self._parts)) + "\n\n" + "\n".join(lines) + "\n"

    def _summary(self, part: Part) -> str:
        title, date = (self.title, "Unknown") if self.heading.subject_set else (part.title, blast_date(part.created))
        return (
            f"{self._database_lines(title, '  ')}    Posted date:  {date}\n"
            f"  Number of letters in database: {part.letters:,}\n"
            f"  Number of sequences in database:  {part.sequences:,}\n\n"
        )

    def _alignments(self, block: ResultBlock, query: int, lists: HspLists) -> Iterator[str]:
        masks = masks_of(block, query)
        for subject, length, hsps in lists:
            yield f">{_titles(subject, self.shows_gis)}\nLength={length}\n\n"
            for hsp in hsps:
                yield from self._alignment(masks, hsp)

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
        subject = hidden(with_own_hyphens(hit), self._subject_masks.aligned_runs(hit))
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


def _statistics(block: ResultBlock, query: int) -> str:
    """Return the Karlin parameters and the search space that close a query's report."""
    plan = block.plan
    karlin = block.karlin(query)
    space = f"Effective search space used: {karlin['search_space']}\n"
    own = [karlin["lam"], karlin["k"], karlin["h"]]
    if archived := block.batch.archived:
        return f"\n{_parameters(own)}\nGapped\n{_parameters(list(archived.gapped))}\n{space}"
    if not karlin["lam"] > 0:
        return f"\n\n\n{space}"
    statistics = plan.statistics
    gapped = own
    if isinstance(statistics, GappedStatistics):
        fit = statistics.fit._replace(k=block.gapped_k(query))
        gapped = list(fit[:3])
        if not statistics.database.space:
            own += [statistics.matrix.ungapped.a, statistics.matrix.ungapped.alpha]
            gapped += [fit[3], fit.alpha, fit.sigma]
    elif isinstance(statistics, KarlinStatistics) and statistics.published:
        gapped = list(statistics.published[:3])
    with_gaps = f"Gapped\n{_parameters(gapped)}" if plan.gap_costs else ""
    return f"\n{_parameters(own)}\n{with_gaps}\n{space}"


def _parameters(values: list[float]) -> str:
    labels = ["Lambda", "      K", "        H", "        a", "         alpha", "    sigma"]
    return "".join(labels[: len(values)]) + "\n" + "".join(f"{value:#8.3g} " for value in values) + "\n"


def _titles(subject: Named, shows_gis: bool) -> str:
    """Return what stands above a subject's alignments: a line or more for each of its deflines."""

    def name(defline: Defline) -> str:
        return defline.seqid if shows_gis and defline.gi else defline.best.bare

    if not subject.is_stored:
        return f"{name(subject.leading) if subject.is_parsed else ''} {wrap_title(subject.title)}"
    if not subject.is_parsed:
        return wrap_title(full_title(subject.leading.title, subject.alphabet))
    return "\n ".join(f"{name(each)} {wrap_title(each.title or subject.title)}" for each in subject.deflines)


def _lines(label: str, letters: str, position: int, stride: int, width: int, size: int) -> Iterator[str]:
    """Cut a row of aligned letters into lines with their positions. A line that holds only gaps has none."""
    for start in range(0, len(letters), size):
        line = letters[start : start + size]
        count = len(line) - line.count("-")
        first = str(position) if count else ""
        last = str(position + stride * count - stride // abs(stride)) if count else ""
        yield f"{label}  {first:{width + 2}}{line.replace(OWN_HYPHEN, '-')}  {last}"
        position += stride * count
