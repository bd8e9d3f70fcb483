"""Format 0: BLAST+'s pairwise text, to the byte, since BioPerl and many pipelines parse it."""

import itertools
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from gpublast.kernels.layout import ADJUSTED, RESCALED, UNADJUSTED
from gpublast.pipeline.prepare import Batch
from gpublast.pipeline.results import Hit, Iteration, QueryResult, Round
from gpublast.pipeline.seeders import NeighbourhoodSeeding
from gpublast.report.text import Heading, bit_score_text, convergence, evalue_text, full_title, query_title, short_title
from gpublast.scoring.statistics import GappedStatistics, KarlinStatistics
from gpublast.sequences.alphabets import DNA, Alphabet

_TEXT_WIDTH = 68
_LINE_LETTERS = 60
_DEFAULT_ALIGNMENTS = 250
_METHODS = {
    UNADJUSTED: "",
    RESCALED: ", Method: Composition-based stats.",
    ADJUSTED: ", Method: Compositional matrix adjust.",
}
_CITATIONS = (
    "Reference: Stephen F. Altschul, Thomas L. Madden, Alejandro A. Schaffer, Jinghui Zhang, Zheng Zhang, "
    'Webb Miller, and David J. Lipman (1997), "Gapped BLAST and PSI-BLAST: a new generation of protein database '
    'search programs", Nucleic Acids Res. 25:3389-3402.',
    "Reference for composition-based statistics: Alejandro A. Schaffer, L. Aravind, Thomas L. Madden, "
    "Sergei Shavirin, John L. Spouge, Yuri I. Wolf, Eugene V. Koonin, and Stephen F. Altschul (2001), "
    '"Improving the accuracy of PSI-BLAST protein database searches with composition-based statistics and other '
    'refinements", Nucleic Acids Res. 29:2994-3005.',
)
_ITERATED_CITATIONS = (
    _CITATIONS[0],
    "Reference for compositional score matrix adjustment: Stephen F. Altschul, John C. Wootton, E. Michael Gertz, "
    'Richa Agarwala, Aleksandr Morgulis, Alejandro A. Schaffer, and Yi-Kuo Yu (2005) "Protein database searches using '
    'compositionally adjusted substitution matrices", FEBS J. 272:5101-5109.',
    _CITATIONS[1].replace(":", " starting in round 2:", 1),
)
_GREEDY_CITATION = (
    'Reference: Zheng Zhang, Scott Schwartz, Lukas Wagner, and Webb Miller (2000), "A greedy algorithm for aligning '
    'DNA sequences", J Comput Biol 2000; 7(1-2):203-14.'
)


class PairwiseWriter:
    def __init__(self, heading: Heading) -> None:
        self.heading, self.plan, self.database = heading, heading.plan, heading.database
        self.similar, self.alphabet = self.plan.matrix.similar, self.plan.program.subject_alphabet
        self.is_dna = self.plan.program.aligned_alphabet is DNA

    def start(self) -> str:
        count = 1 if DNA in (self.plan.program.query_alphabet, self.alphabet) else 2
        cited = [_GREEDY_CITATION] if self.plan.task == "megablast" else _CITATIONS[:count]
        cited = _ITERATED_CITATIONS if self.plan.iterates else cited
        citations = "".join(f"{_wrap(citation)}\n\n" for citation in cited)
        size = f"{self.database.sequences:,} sequences; {self.database.letters:,} total letters"
        return f"{self.heading.program}\n\n\n{citations}\nDatabase: {_wrap(self.database.title)}           {size}\n\n"

    def text(self, found: Round) -> str:
        return "".join(self._result(result, found.batch, found.iteration) for result in found.results) + convergence(
            found
        )

    def _result(self, result: QueryResult, batch: Batch, iteration: Iteration | None) -> str:
        parts = [f"Results from round {iteration.number}\n"] if iteration else []
        parts += [f"\n\nQuery= {_wrap(query_title(result.query_title))}\nLength={result.query_length}\n"]
        if len(result):
            subjects = [
                list(group) for _, group in itertools.groupby(enumerate(result), lambda hit: hit[1].subject_number)
            ]
            best = [max((hit for _, hit in hits), key=lambda hit: hit.bit_score) for hits in subjects]
            shows_links = self.plan.evaluator.links and not self.plan.gap_costs
            links = result._details.notes["linked"][[hits[0][0] for hits in subjects]].tolist() if shows_links else []
            if iteration and len(iteration.modelled):  # here BLAST+ counts alignments up to the limit, not subjects
                listed = best[: sum(hits[0][0] < self.plan.targets for hits in subjects)]
                parts.extend(_split_summary(listed, set(iteration.modelled.tolist()), self.alphabet))
            else:
                parts.extend(_summary(best, links, self.alphabet))
            parts.append("\n\n")
            for hits in subjects[: self.plan.settings.max_targets or _DEFAULT_ALIGNMENTS]:
                title = full_title(hits[0][1].subject_title, self.alphabet)
                parts.append(f">{_wrap_title(title)}\nLength={hits[0][1].subject_length}\n\n")
                parts.extend(text for number, hit in hits for text in self._alignment(result, batch, number, hit))
        else:
            parts.append("\n\n***** No hits found *****\n\n\n")
        return "".join([*parts, self._statistics(result, iteration)])

    def finish(self, queries: int) -> str:
        matrix = self.plan.settings.matrix or self.plan.matrix.name
        created, lines = datetime.fromisoformat(self.database.created), [f"Matrix: {matrix}"]
        date = f"{created:%b} {created.day}, {created.year}  {created.hour % 12 or 12}:{created:%M %p}"
        if self.plan.gap_costs:
            lines.append("Gap Penalties: Existence: {}, Extension: {:g}".format(*self.plan.gap_costs))
        if isinstance(self.plan.seeding, NeighbourhoodSeeding):
            lines.append(f"Neighboring words threshold: {self.plan.seeding.threshold:g}")
        if self.plan.seeding.window:
            lines.append(f"Window for multiple hits: {self.plan.seeding.window}")
        return (
            f"\n\n  Database: {_wrap(self.database.title)}    Posted date:  {date}\n"
            f"  Number of letters in database: {self.database.letters:,}\n"
            f"  Number of sequences in database:  {self.database.sequences:,}\n\n\n\n" + "\n".join(lines) + "\n"
        )

    def _alignment(self, result: QueryResult, batch: Batch, number: int, hit: Hit) -> Iterator[str]:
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
        q, s = result._details.rows[:, result._details.columns[number] :][:, : hit.length]
        query = np.frombuffer(hit.query_aligned.encode(), np.uint8).copy()
        middle = (
            np.where(q == s, ord("|") if is_dna else query, np.where(self.similar[q, s], ord("+"), ord(" ")))
            .astype(np.uint8)
            .tobytes()
            .decode()
        )
        first = hit.query_start - 1 if q_way > 0 else result.query_length - hit.query_start
        masked = batch.mask_of(note["context"])[first // kin.contexts :]
        if q_way < 0:  # BLAST+ shows the last letter of each run in a minus frame as unmasked
            masked = masked[:-1][: hit.length] & masked[1:][: hit.length]
        if not self.plan.iterates:  # psiblast shows no masks
            query[q != 0] |= masked[: np.count_nonzero(q)] * np.uint8(ord("a") - ord("A"))
        width = len(str(max(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) - 1))
        top = _lines("Query", query.tobytes().decode(), hit.query_start, q_way * kin.contexts, width)
        bottom = _lines("Sbjct", hit.subject_aligned, hit.subject_start, way * kin.subjects, width)
        for start, upper, lower in zip(range(0, hit.length, _LINE_LETTERS), top, bottom, strict=True):
            yield f"{upper}\n{' ' * (width + 9)}{middle[start : start + _LINE_LETTERS]}\n{lower}\n\n"
        yield "\n"

    def _statistics(self, result: QueryResult, iteration: Iteration | None) -> str:
        karlin, statistics, tables = result._details.karlin, self.plan.statistics, ["", ""]
        if karlin["lam"] > 0:
            own = gapped = [karlin["lam"], karlin["k"], karlin["h"]]
            if isinstance(statistics, GappedStatistics):
                fit, ungapped = statistics.fit, statistics.matrix.ungapped
                fit = fit._replace(k=iteration.gapped_k) if iteration else fit
                own, gapped = [*own, ungapped.a, ungapped.alpha], [*fit[:4], fit.alpha, fit.sigma]
            elif isinstance(statistics, KarlinStatistics) and statistics.published:
                gapped = list(statistics.published[:3])
            tables = [_parameters(own), f"Gapped\n{_parameters(gapped)}" if self.plan.gap_costs else ""]
        return f"\n{tables[0]}\n{tables[1]}\nEffective search space used: {karlin['search_space']}\n"


def _parameters(values: list[float]) -> str:
    labels = ["Lambda", "      K", "        H", "        a", "         alpha", "    sigma"]
    return "".join(labels[: len(values)]) + "\n" + "".join(f"{value:#8.3g} " for value in values) + "\n"


def _split_summary(best: list[Hit], modelled: set[int], alphabet: Alphabet) -> Iterator[str]:
    again, new = ([hit for hit in best if (hit.subject_number in modelled) == wanted] for wanted in (True, False))
    heading, *lines = _summary(again, [], alphabet)
    yield from (heading, "Sequences used in model and found again:\n", *lines)
    _, *lines = _summary(new, [], alphabet)
    yield from ("\nSequences not found previously or not previously below threshold:\n", *lines)


def _summary(best: list[Hit], links: list[int], alphabet: Alphabet) -> Iterator[str]:
    """Its heading, and then its lines."""
    evalues = [evalue_text(hit.evalue) for hit in best]
    scores = [bit_score_text(hit.bit_score) for hit in best]
    evalue_width, score_width = max([5, *map(len, evalues)]), max([6, *map(len, scores)])
    yield (
        f"{'':{_TEXT_WIDTH}}  {'Score':{score_width}}    E\n"
        f"{'Sequences producing significant alignments:':{_TEXT_WIDTH}} {'(Bits)':{score_width}}  Value"
        + (f"{'':{evalue_width - 5}}  N\n" if links else "\n")
    )
    yield "\n"
    counts = [f"  {count:<{len(str(max(links)))}}" for count in links] or [""] * len(best)
    for hit, score, evalue, count in zip(best, scores, evalues, counts, strict=True):
        title = short_title(hit.subject_title, alphabet)
        title = title if len(title) <= _TEXT_WIDTH else title[: _TEXT_WIDTH - 3] + "..."
        yield f"{title:{_TEXT_WIDTH}}  {score:{score_width}}  {evalue:{evalue_width}}{count}\n"


def _lines(label: str, letters: str, position: int, stride: int, width: int) -> Iterator[str]:
    """A line that holds only gaps has no positions."""
    for start in range(0, len(letters), _LINE_LETTERS):
        line = letters[start : start + _LINE_LETTERS]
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
