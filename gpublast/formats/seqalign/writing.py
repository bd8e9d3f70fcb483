"""Make the Seq-aligns of a result block, as values of `asn1/values.py`.

A gapped search has one for each HSP. An ungapped search has one for each subject, with scores for each of its HSPs.
"""

import contextlib
import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.seqids import seqid_of, value_of
from gpublast.asn1.values import AsnWord, Reused
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.formats.fields.alignments import by_query
from gpublast.formats.fields.names import Named, SubjectNames, query_names
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import SENTINEL, Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.seqids import ARCHIVES, SeqId

GAP = -1  # the start of a segment in the sequence that has no letters there
_STRANDS = {0: AsnWord("unknown"), 1: AsnWord("plus"), -1: AsnWord("minus")}
_PAIR = ("dim", 2)
_PARTIAL = ("type", Reused(AsnWord("partial")))
_WITH_MORE_FIELDS = ("sp", "tr", "pir", "prf", "pdb", "pat", "gim")
_REMEMBERED = 1 << 12  # of each kind of value that recurs


class _Hsp(NamedTuple):
    query: int
    subject_number: int
    subject: Named
    scores: list[Any]
    strands: list[int]  # of the query and of the subject: 1, -1, or 0 for a protein
    starts: list[int]  # of each segment, in the query and then in the subject; they are its lowest positions, from 0
    lengths: list[int]  # of each segment, in columns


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
        self._subject_id = functools.lru_cache(_REMEMBERED)(self._stored_id)
        self._is_translated = program.translates_queries or program.translates_subjects

    def of(self, block: ResultBlock) -> Iterator[Iterator[Any]]:
        """Yield the Seq-aligns of each of a block's queries. They can be read only until the next are asked for."""
        aligned = self._gapped if block.plan.gap_costs else self._ungapped
        for query, hsps in zip(query_names(block, self._heading), by_query(block, self._hsps(block)), strict=True):
            query_id = Reused(id_of(query))
            lists = (its for _, its in itertools.groupby(hsps, operator.attrgetter("subject_number")))
            yield itertools.chain.from_iterable(map(aligned, itertools.repeat(query_id), lists))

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

    def _hsps(self, block: ResultBlock) -> Iterator[_Hsp]:
        for part in block.blocks(ROWS_AS_OBJECTS):
            strands = _strands(part)
            starts, lengths, edges = _segments(part, strands)
            if self._heading.subject is not None and part.plan.gap_costs and not self._is_translated:
                strands[strands == 0] = 1  # BLAST+ maps these onto the subject's range, which gives proteins a strand
            subjects = part.table["subject_number"]
            yield from map(
                _Hsp,
                part.owners.tolist(),
                subjects.tolist(),
                self._names.of(subjects),
                _scores(part),
                strands.tolist(),
                (starts[2 * first : 2 * stop] for first, stop in itertools.pairwise(edges)),
                (lengths[first:stop] for first, stop in itertools.pairwise(edges)),
            )

    def _gapped(self, query_id: Any, hsps: Iterator[_Hsp]) -> Iterator[Any]:
        first = next(hsps)
        ids = [query_id, self._subject_id(first.subject_number, first.subject)]
        extension = self._extension(first.subject)
        for hsp in itertools.chain([first], hsps):
            segments = ("std", self._standard(ids, hsp)) if self._is_translated else ("denseg", _dense(ids, hsp))
            yield [_PARTIAL, _PAIR, ("score", hsp.scores), ("segs", segments), *extension]

    def _ungapped(self, query_id: Any, hsps: Iterator[_Hsp]) -> Iterator[Any]:
        first = next(hsps)
        ids = [query_id, self._subject_id(first.subject_number, first.subject)]
        diagonals = (
            [*(self._standard(ids, hsp)[0] if self._is_translated else _diagonal(ids, hsp)), ("scores", hsp.scores)]
            for hsp in itertools.chain([first], hsps)
        )
        segments = "std" if self._is_translated else "dendiag", diagonals
        yield [("type", AsnWord("diags")), ("segs", segments), *self._extension(first.subject)]

    def _standard(self, ids: list[Any], hsp: _Hsp) -> list[Any]:
        """Return the Std-segs, which can have three bases on one side for each letter on the other."""
        segments = []
        for number, length in enumerate(hsp.lengths):
            sides = zip(ids, hsp.starts[2 * number : 2 * number + 2], self._codons, hsp.strands, strict=True)
            locations = [_location(seqid, start, codon * length, strand) for seqid, start, codon, strand in sides]
            segments.append([_PAIR, ("ids", ids), ("loc", locations)])
        return segments

    def _extension(self, subject: Named) -> list[Any]:
        """Return the member that lists the deflines that a list of ids or taxids has chosen, if there is one."""
        setting, _ = self._heading.plan.options.subjects.filter or ("", None)
        if not self._heading.store.selection or setting.startswith("negative_"):
            return []
        ids = [seqid for defline in subject.deflines for seqid in defline.ids]
        listed = [f"gi:{each.accession}" for each in ids if each.kind == "gi"]
        listed = listed or [
            f"seqid:{each.label()}" for each in ids if each.kind == "pdb" or (each.kind in ARCHIVES and each.accession)
        ]
        field = [("label", ("str", "SEQIDS")), ("num", len(listed)), ("data", ("strs", listed))]
        return [("ext", [user_object("use_this_seqid", field)])] if listed else []


def _dense(ids: list[Any], hsp: _Hsp) -> list[Any]:
    count = len(hsp.lengths)
    strands = _strand_list(*hsp.strands, count)
    return [_PAIR, ("numseg", count), ("ids", ids), ("starts", hsp.starts), ("lens", hsp.lengths), ("strands", strands)]


def _diagonal(ids: list[Any], hsp: _Hsp) -> list[Any]:
    strands = _strand_list(*hsp.strands, 1)
    return [_PAIR, ("ids", ids), ("starts", hsp.starts), ("len", hsp.lengths[0]), ("strands", strands)]


@functools.lru_cache(64)
def _strand_list(query: int, subject: int, segments: int) -> Reused:
    return Reused([_STRANDS[query], _STRANDS[subject]] * segments)


def _location(seqid: Any, start: int, length: int, strand: int) -> tuple[str, Any]:
    if start == GAP:
        return "empty", seqid
    return "int", [("from", start), ("to", start + length - 1), ("strand", _STRANDS[strand]), ("id", seqid)]


def _strands(block: ResultBlock) -> Array:
    """Return a row for each HSP. Where a table has a DNA subject's minus strand, a Seq-align has the query's."""
    table = block.table
    if block.plan.program.aligned_alphabet is DNA:
        is_minus = table["subject_start"] > table["subject_end"]
        return np.column_stack([np.where(is_minus, -1, 1), np.ones(len(table), int)])
    strands: Array = np.sign(np.column_stack([table["query_frame"], table["subject_frame"]]))
    return strands


def _segments(block: ResultBlock, strands: Array) -> tuple[list[int], list[int], list[int]]:
    """Return the starts and lengths of all the HSPs' segments, and the number of segments before each HSP."""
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
    return starts.ravel().tolist(), lengths.tolist(), edges.tolist()


def _scores(block: ResultBlock) -> Iterator[list[Any]]:
    table = block.table
    notes = block.notes
    positives = notes["scored_positives"] * (block.plan.program.aligned_alphabet is not DNA)
    columns = (table["score"], notes["linked"], table["evalue"], table["bit_score"], notes["scored_identities"])
    others = (notes["adjustment"], positives, _coverages(block))
    for score, linked, evalue, bits, identities, adjustment, similar, coverage in zip(
        *(column.tolist() for column in (*columns, *others)), strict=True
    ):
        scores = [_integer("score", score), _integer("blast_score", score)]
        if linked > 1:
            scores.append(_integer("sum_n", linked))
        scores += _real("sum_e" if linked > 1 else "e_value", evalue), _real("bit_score", bits)
        scores.append(_integer("num_ident", identities))
        if adjustment:
            scores.append(_integer("comp_adjustment_method", adjustment))
        if similar:
            scores.append(_integer("num_positives", similar))
        scores.append(_real("hsp_percent_coverage", coverage))
        yield scores


def _coverages(block: ResultBlock) -> Array:
    """BLAST+ adds a half as if to round them. With no gaps, it measures codons against a translated query's bases."""
    codon = block.plan.program.query_codon
    letters = (abs(block.table["query_end"] - block.table["query_start"]) + 1) // codon
    percent: Array = 100.0 * letters / (block.batch.lengths[block.owners] // (codon if block.plan.gap_costs else 1))
    return np.where(percent < 99, percent + 0.5, percent)


@functools.lru_cache(_REMEMBERED)
def _integer(name: str, number: int) -> Reused:
    return Reused([("id", ("str", name)), ("value", ("int", number))])


@functools.lru_cache(_REMEMBERED)
def _real(name: str, number: float) -> Reused:
    return Reused([("id", ("str", name)), ("value", ("real", number))])
