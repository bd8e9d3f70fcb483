"""Format 0: BLAST+'s pairwise text, to the byte, since BioPerl and many pipelines parse it."""

import itertools
from collections.abc import Iterator

from gpublast.database.manifest import blast_date
from gpublast.kernels.layout import ADJUSTED, RESCALED, UNADJUSTED
from gpublast.pipeline.results import Hit, Iteration, Round
from gpublast.pipeline.seeders import NeighbourhoodSeeding
from gpublast.report import citations
from gpublast.report.masks import Masks, aligned_runs, hidden, masks_of
from gpublast.report.names import Named, query_names, subject_names
from gpublast.report.results import QueryResult, results_of
from gpublast.report.text import Heading, Writer, bit_score_text, convergence, evalue_text, full_title, middle_line
from gpublast.scoring.statistics import GappedStatistics, KarlinStatistics
from gpublast.sequences.alphabets import DNA
from gpublast.sequences.deflines import Defline
from gpublast.setting_values import DEFAULT_ALIGNMENTS, given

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


class PairwiseWriter(Writer):
    def __init__(self, heading: Heading) -> None:
        self.heading, self.plan, self.database = heading, heading.plan, heading.database
        self.is_dna, settings = self.plan.program.aligned_alphabet is DNA, self.plan.settings
        self.similar = self.plan.matrix.similar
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

    def text(self, found: Round, is_first: bool) -> Iterator[str]:
        names = dict(zip(found.subjects[0].tolist(), subject_names(found, self.heading), strict=True))
        for query, name, result in zip(found.queries, query_names(found, self.heading), results_of(found), strict=True):
            yield self._result(found, query, name, result, names)
        yield convergence(found)

    def _result(self, found: Round, query: int, name: Named, result: QueryResult, names: dict[int, Named]) -> str:
        wholes, iteration = found.batch.whole_lengths, found.iteration
        parts = [f"Results from round {iteration.number}\n"] if iteration else []
        parts += [f"\n\nQuery= {_wrap(name.header)}\nLength={wholes[query] if wholes else result.query_length}\n"]
        if len(result):
            subjects = [
                list(group) for _, group in itertools.groupby(enumerate(result), lambda hit: hit[1].subject_number)
            ]
            is_split = iteration is not None and len(iteration.modelled) > 0
            limit = max(self.descriptions, is_split)
            listed = subjects[:limit]
            best = [max((hit for _, hit in hits), key=lambda hit: hit.bit_score) for hits in listed]
            lines = [(_description(names[hit.subject_number], self.shows_gis), hit) for hit in best]
            shows_links = self.plan.evaluator.links and not self.plan.gap_costs
            links = result._details.notes["linked"][[hits[0][0] for hits in listed]].tolist() if shows_links else []
            if iteration and is_split:  # here BLAST+ counts alignments up to the limit, not subjects
                lines = lines[: sum(hits[0][0] < limit for hits in listed)]
                parts.extend(_split_summary(lines, set(iteration.modelled.tolist())))
            elif lines:
                parts.extend(_summary(lines, links))
            parts.append("\n\n")
            masks = masks_of(found, query)
            for hits in subjects[: self.alignments]:
                first = hits[0][1]
                parts.append(
                    f">{_titles(names[first.subject_number], self.shows_gis)}\nLength={first.subject_length}\n\n"
                )
                parts.extend(text for number, hit in hits for text in self._alignment(result, masks, number, hit))
        else:
            parts.append("\n\n***** No hits found *****\n\n\n")
        return "".join([*parts, self._statistics(result, iteration)])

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

    def _alignment(self, result: QueryResult, masks: Masks, number: int, hit: Hit) -> Iterator[str]:
        def share(count: int) -> str:
            percent = 100 if count == hit.length else min(99, int(0.5 + 100.0 * count / hit.length))
            return f"{count}/{hit.length} ({percent}%)"

        is_dna, note, kin = self.is_dna, result._details.notes[number], self.plan.program.kin
        q_way, way = (-1 if start > end else 1 for start, end in (hit[9:11], hit[11:13]))
        positives = "" if is_dna else f"Positives = {share(hit.positives)}, "
        strand = f" Strand=Plus/{'Plus' if way > 0 else 'Minus'}\n" * is_dna
        if frames := [f"{frame:+}" for frame in (hit.query_frame, hit.subject_frame) if frame]:
            strand = f" Frame = {'/'.join(frames)}\n"
        linked = f"({note['linked']})" * int(note["linked"] > 1)
        yield (
            f" Score = {bit_score_text(hit.bit_score)} bits ({hit.score}),  Expect{linked} = {evalue_text(hit.evalue)}"
            f"{_METHODS[note['adjustment']]}\n"
            f" Identities = {share(hit.identities)}, {positives}Gaps = {share(hit.gaps)}\n{strand}\n"
        )
        rows = result._details.rows[:, result._details.columns[number] :][:, : hit.length]
        middle = middle_line(rows, self.plan, self.similar)
        query = hidden(hit.query_aligned, aligned_runs(masks, hit.query_frame, hit.query_start, hit.query_end))
        width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) - 1))
        size = self.line_letters
        top = _lines("Query", query, hit.query_start, q_way * kin.contexts, width, size)
        bottom = _lines("Sbjct", hit.subject_aligned, hit.subject_start, way * kin.subjects, width, size)
        for start, upper, lower in zip(range(0, hit.length, size), top, bottom, strict=True):
            yield f"{upper}\n{' ' * (width + 9)}{middle[start : start + size]}\n{lower}\n\n"
        yield "\n"

    def _statistics(self, result: QueryResult, iteration: Iteration | None) -> str:
        karlin, statistics, tables = result._details.karlin, self.plan.statistics, ["", ""]
        if karlin["lam"] > 0:
            own = gapped = [karlin["lam"], karlin["k"], karlin["h"]]
            if isinstance(statistics, GappedStatistics):
                fit, ungapped = statistics.fit, statistics.matrix.ungapped
                fit = fit._replace(k=iteration.gapped_k) if iteration else fit
                own, gapped = [*own, ungapped.a, ungapped.alpha], [*fit[:4], fit.alpha, fit.sigma]
                own, gapped = (own[:3], gapped[:3]) if statistics.database.space else (own, gapped)
            elif isinstance(statistics, KarlinStatistics) and statistics.published:
                gapped = list(statistics.published[:3])
            tables = [_parameters(own), f"Gapped\n{_parameters(gapped)}" if self.plan.gap_costs else ""]
        return f"\n{tables[0]}\n{tables[1]}\nEffective search space used: {karlin['search_space']}\n"


def _parameters(values: list[float]) -> str:
    labels = ["Lambda", "      K", "        H", "        a", "         alpha", "    sigma"]
    return "".join(labels[: len(values)]) + "\n" + "".join(f"{value:#8.3g} " for value in values) + "\n"


def _description(subject: Named, shows_gis: bool) -> str:
    """With `shows_gis`, BLAST+ runs an id that has no gi into its title."""
    defline, title = subject.leading, subject.title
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


def _split_summary(best: list[tuple[str, Hit]], modelled: set[int]) -> Iterator[str]:
    again, new = ([line for line in best if (line[1].subject_number in modelled) == wanted] for wanted in (True, False))
    heading, *lines = _summary(again, [])
    yield from (heading, "Sequences used in model and found again:\n", *lines)
    _, *lines = _summary(new, [])
    yield from ("\nSequences not found previously or not previously below threshold:\n", *lines)


def _summary(best: list[tuple[str, Hit]], links: list[int]) -> Iterator[str]:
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


def _lines(label: str, letters: str, position: int, stride: int, width: int, size: int) -> Iterator[str]:
    """A line that holds only gaps has no positions."""
    for start in range(0, len(letters), size):
        line = letters[start : start + size]
        count = len(line) - line.count("-")
        first, last = (str(position), str(position + stride * count - stride // abs(stride))) if count else ("", "")
        yield f"{label}  {first:{width + 2}}{line}  {last}"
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
