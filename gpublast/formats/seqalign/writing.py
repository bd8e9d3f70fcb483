"""Make the Seq-aligns of a result block, as values of `asn1/values.py`.

A gapped search has one for each HSP. An ungapped search has one for each subject, with scores for each of its HSPs.
"""

import contextlib
import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.seqids import seqid_of, value_of
from gpublast.asn1.values import AsnWord, Filled, Form, Integers, Recurring, Reused, Slot
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.formats.fields.alignments import by_query
from gpublast.formats.fields.names import Named, SubjectNames
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import SENTINEL, Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.seqids import ARCHIVES, SeqId

GAP = -1  # the start of a segment in the sequence that has no letters there
_STRANDS = {0: AsnWord("unknown"), 1: AsnWord("plus"), -1: AsnWord("minus")}
_PAIR = ("dim", 2)
_INTERVAL = Form(("int", [("from", Slot(0)), ("to", Slot(1)), ("strand", Recurring(2)), ("id", Recurring(3))]))
_SEGMENT = Form([_PAIR, ("ids", [Recurring(0), Recurring(1)]), ("loc", [Slot(2), Slot(3)])])
_SCORES = "score", "sum_n", "e_value", "bit_score", "num_ident", "comp_adjustment_method", "num_positives", "coverage"
_WITH_MORE_FIELDS = ("sp", "tr", "pir", "prf", "pdb", "pat", "gim")
_REMEMBERED_IDS = 1 << 12
_Hsp = tuple[int, int, Any, Filled]  # its query, its subject, the `ext` of its Seq-align, and its value
_VALUE = operator.itemgetter(3)


def id_of(named: Named) -> Any:
    """Return the Seq-id that stands for a sequence: its first gi, or else its first id."""
    return value_of(_chosen_id(named), named.is_tagged)


def _chosen_id(named: Named) -> SeqId:
    ids = named.leading.ids
    return next((each for each in ids if each.kind == "gi"), ids[0])


def user_object(kind: str, field: Any) -> list[Any]:
    return [("type", ("str", kind)), ("data", [field])]


class SeqAligns:
    def __init__(self, heading: Heading) -> None:
        self._heading = heading
        self._names = SubjectNames(heading)
        program = heading.plan.program
        self._codons = program.query_codon, program.subject_codon
        self._subject = functools.lru_cache(_REMEMBERED_IDS)(self._described)
        self._is_translated = program.translates_queries or program.translates_subjects
        setting, _ = heading.plan.options.subjects.filter or ("", None)
        self._lists_deflines = bool(heading.store.selection) and not setting.startswith("negative_")

    def of(self, block: ResultBlock, query_ids: list[Any]) -> Iterator[Iterator[Any]]:
        """Yield the Seq-aligns of each of a block's queries. They can be read only until the next are asked for."""
        named = functools.partial(self._hsps, dict(zip(block.queries, map(Reused, query_ids), strict=True)))
        for hsps in by_query(block, itertools.chain.from_iterable(map(named, block.blocks(ROWS_AS_OBJECTS)))):
            yield map(_VALUE, hsps) if block.plan.gap_costs else self._ungapped(hsps)

    def _ungapped(self, hsps: Iterator[_Hsp]) -> Iterator[Any]:
        for (_, _, extension), of_subject in itertools.groupby(hsps, operator.itemgetter(0, 1, 2)):
            segments = "std" if self._is_translated else "dendiag", map(_VALUE, of_subject)
            yield [("type", AsnWord("diags")), ("segs", segments), *([("ext", extension)] if extension else [])]

    def _described(self, number: int, subject: Named) -> tuple[Reused, Any]:
        return self._stored_id(number, subject), self._extension(subject)

    def _stored_id(self, number: int, subject: Named) -> Reused:
        """A volume's header can say more than a `SeqId` holds, such as the date of a structure."""
        chosen = _chosen_id(subject)
        if chosen.kind in _WITH_MORE_FIELDS and (header := self._heading.store.raw_headers(np.array([number]))[0]):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                values = (
                    each for line in BinaryReader(header).read("Blast-def-line-set") for each in dict(line)["seqid"]
                )
                return Reused(next((each for each in values if seqid_of(each) == chosen), id_of(subject)))
        return Reused(id_of(subject))

    def _hsps(self, query_ids: dict[int, Reused], block: ResultBlock) -> Iterator[_Hsp]:
        has_gaps = bool(block.plan.gap_costs)
        signs = _strands(block)
        starts, lengths = _segments(block, signs)
        if self._heading.subject is not None and has_gaps and not self._is_translated:
            signs[signs == 0] = 1  # BLAST+ maps these onto the subject's range, which gives proteins a strand
        owners = block.owners.tolist()
        numbers = block.table["subject_number"]
        queries = [query_ids[owner] for owner in owners]
        subjects, extensions = zip(*map(self._subject, numbers.tolist(), self._names.of(numbers)), strict=True)
        columns: list[Iterable[Any]] = [queries, subjects, extensions]
        if self._is_translated:
            locations = map(self._locations, zip(queries, subjects, strict=True), starts, lengths, signs.tolist())
            columns.append(map(_standard, queries, subjects, locations) if has_gaps else map(next, locations))
        else:
            counts = list(map(len, lengths))
            strands = map(_strand_list, *signs.T.tolist(), counts)
            columns += counts, starts, lengths if has_gaps else block.table["length"].tolist(), strands
        scores = _scores(block)
        kinds = (scores["sum_n"] > 1, scores["comp_adjustment_method"] != 0, scores["num_positives"] != 0)
        form = functools.partial(_form, has_gaps, self._is_translated)
        forms = map(form, map(bool, extensions), *(kind.tolist() for kind in kinds))
        rows = zip(*(column.tolist() for column in scores.values()), *columns, strict=True)
        return zip(owners, numbers.tolist(), extensions, map(Filled, forms, rows), strict=True)

    def _locations(self, ids: Any, starts: list[int], lengths: list[int], signs: list[int]) -> Iterator[list[Any]]:
        """Return each segment's two Seq-locs. One side can have three bases for each letter on the other."""
        query, subject = (
            [
                ("empty", seqid) if start == GAP else Filled(_INTERVAL, (start, start + codon * size - 1, name, seqid))
                for start, size in zip(starts[side::2], lengths, strict=True)
            ]
            for side, seqid, codon, name in zip((0, 1), ids, self._codons, map(_STRANDS.get, signs), strict=True)
        )
        return map(list, zip(query, subject, strict=True))

    def _extension(self, subject: Named) -> list[Any]:
        """Return the value of `ext`, which lists any deflines that a list of ids or taxids has chosen."""
        if not self._lists_deflines:
            return []
        ids = [seqid for defline in subject.deflines for seqid in defline.ids]
        listed = [f"gi:{each.accession}" for each in ids if each.kind == "gi"]
        listed = listed or [
            f"seqid:{each.label()}" for each in ids if each.kind == "pdb" or (each.kind in ARCHIVES and each.accession)
        ]
        field = [("label", ("str", "SEQIDS")), ("num", len(listed)), ("data", ("strs", listed))]
        return [user_object("use_this_seqid", field)] if listed else []


@functools.cache
def _form(has_gaps: bool, is_translated: bool, is_extended: bool, *kind: bool) -> Form:
    """Return the form of a Seq-align, or of an ungapped HSP within one. Its row is as `SeqAligns._hsps` makes it."""
    scores = _score_set(*kind)
    query, subject, extension, segments, starts, lengths, strands = range(len(_SCORES), len(_SCORES) + 7)
    ids = "ids", [Recurring(query), Recurring(subject)]
    placed = ids, ("starts", Integers(starts))
    stranded = "strands", Slot(strands)  # too long for each form to remember
    if not has_gaps:
        own = [ids, ("loc", Slot(segments))] if is_translated else [*placed, ("len", Recurring(lengths)), stranded]
        return Form([_PAIR, *own, ("scores", scores)])
    dense = [_PAIR, ("numseg", Recurring(segments)), *placed, ("lens", Integers(lengths)), stranded]
    segs = ("std", Slot(segments)) if is_translated else ("denseg", dense)
    extended = [("ext", Slot(extension))] if is_extended else []
    return Form([("type", AsnWord("partial")), _PAIR, ("score", scores), ("segs", segs), *extended])


def _score_set(is_linked: bool, is_adjusted: bool, has_positives: bool) -> list[Any]:
    def score(name: str, kind: str, column: str = "") -> list[Any]:
        return [("id", ("str", name)), ("value", (kind, Recurring(_SCORES.index(column or name))))]

    return [
        score("score", "int"),
        score("blast_score", "int", "score"),
        *([score("sum_n", "int"), score("sum_e", "real", "e_value")] if is_linked else [score("e_value", "real")]),
        score("bit_score", "real"),
        score("num_ident", "int"),
        *([score("comp_adjustment_method", "int")] if is_adjusted else []),
        *([score("num_positives", "int")] if has_positives else []),
        score("hsp_percent_coverage", "real", "coverage"),
    ]


def _standard(query: Reused, subject: Reused, locations: Iterator[list[Any]]) -> list[Filled]:
    return [Filled(_SEGMENT, (query, subject, *pair)) for pair in locations]


@functools.lru_cache(64)
def _strand_list(query: int, subject: int, segments: int) -> Reused:
    return Reused([_STRANDS[query], _STRANDS[subject]] * segments)


def _strands(block: ResultBlock) -> Array:
    """Return a row for each HSP. Where a table has a DNA subject's minus strand, a Seq-align has the query's."""
    table = block.table
    if block.plan.program.aligned_alphabet is DNA:
        is_minus = table["subject_start"] > table["subject_end"]
        return np.column_stack([np.where(is_minus, -1, 1), np.ones(len(table), int)])
    strands: Array = np.sign(np.column_stack([table["query_frame"], table["subject_frame"]]))
    return strands


def _segments(block: ResultBlock, strands: Array) -> tuple[list[list[int]], list[list[int]]]:
    """Return each HSP's starts of its segments, and their lengths in columns.

    A segment has a start in the query and then one in the subject. They are its lowest positions, from 0.
    """
    table = block.table
    program = block.plan.program
    has_letter = block.rows[:, block.columns[0] :][:, : table["length"].sum()] != SENTINEL
    has_letter[1] |= ~has_letter[0]  # a subject's own hyphen has the code of a gap, and can face only a gap
    is_first = np.append(True, (has_letter[:, 1:] != has_letter[:, :-1]).any(axis=0))
    is_first[block.columns - block.columns[0]] = True
    firsts = np.flatnonzero(is_first)
    edges = np.append(firsts.searchsorted(block.columns - block.columns[0]), len(firsts))
    owners = np.arange(len(table)).repeat(np.diff(edges))
    order = np.arange(len(firsts))
    if program.aligned_alphabet is DNA:  # the rows run along the query as it was given
        order = np.where(strands[owners, 0] < 0, edges[owners] + edges[owners + 1] - 1 - order, order)
    lengths = np.diff(firsts, append=len(is_first))[order]
    starts = np.empty((len(firsts), 2), np.int64)
    for side, (name, codon) in enumerate([("query", program.query_codon), ("subject", program.subject_codon)]):
        sizes = codon * lengths * has_letter[side, firsts[order]]
        before = sizes.cumsum() - sizes
        before -= before[edges[owners]]
        ends = table[f"{name}_start"][owners], table[f"{name}_end"][owners]
        places = np.where(strands[owners, side] < 0, np.maximum(*ends) - before - sizes, np.minimum(*ends) - 1 + before)
        starts[:, side] = np.where(sizes, places, GAP)
    return _cut(starts.ravel().tolist(), (2 * edges).tolist()), _cut(lengths.tolist(), edges.tolist())


def _cut(numbers: list[int], edges: list[int]) -> list[list[int]]:
    return [numbers[first:stop] for first, stop in itertools.pairwise(edges)]


def _scores(block: ResultBlock) -> dict[str, Array]:
    table = block.table
    notes = block.notes
    positives = notes["scored_positives"] * (block.plan.program.aligned_alphabet is not DNA)
    columns = table["score"], notes["linked"], table["evalue"], table["bit_score"], notes["scored_identities"]
    return dict(zip(_SCORES, (*columns, notes["adjustment"], positives, _coverages(block)), strict=True))


def _coverages(block: ResultBlock) -> Array:
    """BLAST+ adds a half as if to round them. With no gaps, it measures codons against a translated query's bases."""
    codon = block.plan.program.query_codon
    letters = (abs(block.table["query_end"] - block.table["query_start"]) + 1) // codon
    percent: Array = 100.0 * letters / (block.batch.lengths[block.owners] // (codon if block.plan.gap_costs else 1))
    return np.where(percent < 99, percent + 0.5, percent)
