"""What the XML and JSON formats say of a search, under the names that JSON has, and in its order."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock
from gpublast.formats.fields import citations
from gpublast.formats.fields.alignments import SpelledHsp, hsp_lists
from gpublast.formats.fields.masks import Masks, aligned_runs, hidden, masks_of
from gpublast.formats.fields.names import Named, SubjectNames, query_names
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import Array, O, U
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA
from gpublast.stats.bases import BaseScores
from gpublast.stats.matrices import Matrix
from gpublast.stats.statistics import GappedStatistics, KarlinStatistics

Facts = dict[str, Any]
_Hit = tuple[Named, int, Iterator[Facts]]  # a subject, its length, and its alignments
_NO_HITS = "No hits found"
_NO_STATISTICS = (
    "Could not calculate ungapped Karlin-Altschul parameters due to an invalid query sequence or its translation. "
    "Please verify the query sequence(s) and/or filtering options"
)
_ONLY_RESCALED = (
    "Composition-based score adjustment conditioned on sequence properties and unconditional composition-based score "
    "adjustment is not supported with PSSMs, resetting to default value of standard composition-based statistics"
)
_NO_FREQUENCIES = (
    "Frequency ratios for PSSM are all zeros, frequency ratios for {} will be used during traceback in composition "
    "based statistics"
)
_REPLACED = "One or more O characters replaced by X for alignment score calculations at positions"
_LISTED_POSITIONS = 20


class QueryFacts(NamedTuple):
    """What a report says of one query, or of one of its PSI-BLAST rounds."""

    query: Named
    length: int
    masks: list[Facts] | None
    hits: Iterator[_Hit]
    statistics: Facts
    message: str


def identity(heading: Heading, plan: Plan) -> Facts:
    paper = citations.GREEDY if plan.task == "megablast" else citations.COMPOSITION if plan.iterates else None
    reference = (paper or citations.GAPPED).replace("Schaffer", "Sch&auml;ffer")
    return {"program": plan.program.name, "version": heading.program, "reference": reference}


def parameters(plan: Plan) -> Facts:
    """Return the search's parameters, with None for those that it does not have."""
    options = plan.options
    program = plan.program
    is_dna = program.aligned_alphabet is DNA
    scores = plan.matrix if isinstance(plan.matrix, BaseScores) else None
    mode = 0 if is_dna or not plan.gap_costs else options.scoring.comp_based_stats
    mode = min(mode, 1) if options.psi.in_msa or options.psi.in_pssm else mode
    return {
        "matrix": None if is_dna else plan.matrix_name,
        "expect": float(plan.evalue),
        "sc_match": scores and scores.reward,
        "sc_mismatch": scores and scores.penalty,
        **(gap_costs(plan) if plan.gap_costs else {}),
        "filter": _filter(plan),
        "cbs": mode or None,
        "query_gencode": plan.query.query_gencode if program.translates_queries else None,
        "db_gencode": options.subjects.db_gencode if program.translates_subjects else None,
    }


def gap_costs(plan: Plan) -> Facts:
    """Return the gap costs as they are set, or would be if there were gaps. Linear costs are 0 and 0."""
    scoring = plan.options.scoring
    if not isinstance(plan.matrix, Matrix):
        return {"gap_open": scoring.gap_open, "gap_extend": scoring.gap_extend}
    return {
        "gap_open": given(scoring.gap_open, plan.matrix.gap_open),
        "gap_extend": given(scoring.gap_extend, plan.matrix.gap_extend),
    }


def final_parameters(block: ResultBlock, query: int) -> tuple[float, float, float]:
    """Return the lambda, K and H of a query's E-values. They are -1 if it has no statistics."""
    karlin = block.karlin(query)
    statistics = block.plan.statistics
    if block.batch.archived:
        return block.batch.archived.gapped
    if not karlin["lam"] > 0:
        return -1, -1, -1
    if isinstance(statistics, GappedStatistics):
        return statistics.fit.lam, block.gapped_k(query), statistics.fit.h
    if isinstance(statistics, KarlinStatistics) and statistics.published and block.plan.gap_costs:
        return statistics.published[:3]
    return float(karlin["lam"]), float(karlin["k"]), float(karlin["h"])


def _filter(plan: Plan) -> str:
    kind = ""
    if dust := plan.query.dust:
        kind += "L;" if dust == (20, 64, 1) else "D {} {} {};".format(*dust)
    if seg := plan.query.seg:
        kind += "L;" if seg == (12, 2.2, 2.5) else "S {} {:.1f} {:.1f};".format(*seg)
    if plan.query.filtering_db is not None:
        kind += f"R -d {plan.query.filtering_db};"
    if plan.masking.is_soft:
        kind += "m;"
    return kind or "F"


def _similar(plan: Plan) -> Array:
    """Unlike the other formats, XML and JSON count positives with J, and none with U."""
    if plan.program.aligned_alphabet is DNA:
        return plan.matrix.similar
    similar: Array = plan.matrix.scores > 0
    similar[[O, U]] = similar[:, [O, U]] = False
    return similar


class Searches:
    """Gathers the facts of each query.

    Masked query letters are shown in lower case. If a `mask` is given, a protein shows that letter and DNA shows none.
    """

    def __init__(self, heading: Heading, mask: int | None = None) -> None:
        self._heading = heading
        self._plan = heading.plan
        self._mask = mask
        self._is_dna = self._plan.program.aligned_alphabet is DNA
        self._names = SubjectNames(heading)

    def of(self, block: ResultBlock) -> Iterator[QueryFacts]:
        """Yield the facts of each of a block's queries. Its hits can be read only until the next query is asked for."""
        names = query_names(block, self._heading)
        lists = hsp_lists(block, self._names, _similar(block.plan))
        for place, (query, name, its_lists) in enumerate(zip(block.queries, names, lists, strict=True)):
            masks = {} if self._mask and self._is_dna else masks_of(block, query)
            length = int(block.batch.lengths[query])
            hits = self._hits(its_lists, masks)
            message = self._message(block, query, name, block.bounds[place + 1] > block.bounds[place])
            yield QueryFacts(name, length, _ranges(masks), hits, self._statistics(block, query), message)

    def _hits(self, lists: Iterator[tuple[Named, int, Iterator[SpelledHsp]]], masks: Masks) -> Iterator[_Hit]:
        for subject, length, hsps in lists:
            yield subject, length, self._alignments(hsps, masks)

    def _alignments(self, hsps: Iterator[SpelledHsp], masks: Masks) -> Iterator[Facts]:
        is_dna = self._is_dna
        for number, (_, _, row, _, qseq, hseq, midline) in enumerate(hsps, 1):
            _, _, evalue, bits, score, q_start, q_end, s_start, s_end, length, _, _, gaps, _, q_frame, s_frame = row
            positives = length - midline.count(" ")
            runs = aligned_runs(masks, q_frame, q_start, q_end)
            qseq = hidden(qseq, [run for run in runs if run[0] >= 0], self._mask)  # BLAST+ leaves out the others
            yield {
                "num": number,
                "bit_score": float(f"{bits:g}"),
                "score": score,
                "evalue": float(f"{evalue:g}"),
                "identity": positives - midline.count("+"),
                "positive": None if is_dna else positives,
                "query_from": min(q_start, q_end),
                "query_to": max(q_start, q_end),
                "query_strand": "Plus" if is_dna else None,
                "query_frame": q_frame or None,
                "hit_from": s_end if s_frame < 0 else s_start,
                "hit_to": s_start if s_frame < 0 else s_end,
                "hit_strand": ("Minus" if s_start > s_end else "Plus") if is_dna else None,
                "hit_frame": s_frame or None,
                "align_len": length,
                "gaps": gaps,
                "qseq": qseq,
                "hseq": hseq,
                "midline": midline,
            }

    def _statistics(self, block: ResultBlock, query: int) -> Facts:
        karlin = block.karlin(query)
        database = self._heading.database
        is_unknown = block.batch.archived and block.iteration  # BLAST+ overlooks an archived PSSM's
        lam, k, h = (-1, -1, -1) if is_unknown else final_parameters(block, query)
        is_database = self._heading.subject is None
        return {
            "db_num": database.sequences if is_database else None,
            "db_len": database.letters if is_database else None,
            "hsp_len": int(karlin["length_adjustment"]),
            "eff_space": int(karlin["search_space"]),
            "kappa": k,
            "lambda": lam,
            "entropy": h,
        }

    def _message(self, block: ResultBlock, query: int, name: Named, has_hits: bool) -> str:
        """Return BLAST+'s warnings about this query, in its own words."""
        if block.batch.archived:
            return "" if has_hits else _NO_HITS
        options = self._plan.options
        letters = block.batch.queries.letters
        warnings = []
        if self._plan.program.query_alphabet is not DNA:
            places = np.flatnonzero(letters.letters[letters.starts[query] : letters.starts[query + 1]] == O).tolist()
            listed = ", ".join(map(str, places[:_LISTED_POSITIONS]))
            if len(places) > _LISTED_POSITIONS:
                listed += f",... (only first {_LISTED_POSITIONS} shown)"
            if places:
                warnings.append(f"{_REPLACED} {listed}")
        if block.karlin(query)["lam"] <= 0:
            warnings.append(_NO_STATISTICS if block.batch.lengths[query] else "Sequence contains no data")
        first_with_pssm = 1 if options.psi.in_msa or options.psi.in_pssm else 2
        if block.iteration and block.iteration.number == first_with_pssm and options.scoring.comp_based_stats > 1:
            warnings.append(_ONLY_RESCALED)
        if block.iteration and block.iteration.lacks_frequencies and options.scoring.comp_based_stats:
            warnings.append(_NO_FREQUENCIES.format(self._plan.matrix_name))
        label = f"{name.leading.gi or name.leading.best.label(with_version=False)} {name.leading.title}".rstrip()
        label = label if len(label) <= 35 else f"{label[:25]}.. "
        warned = f"{label}:  {label}: {' '.join(sorted(warnings))} " if warnings else ""
        return warned if has_hits else f"{warned} {_NO_HITS}".lstrip()


def _ranges(masks: Masks) -> list[Facts] | None:
    """List the masked ranges of the plus strand, which are the only ones that BLAST+ shows."""
    plus = (run for frame, runs in masks.items() if frame >= 0 for run in runs.tolist())
    return [{"from": first, "to": last} for first, last in plus] if masks else None
