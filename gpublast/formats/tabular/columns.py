"""The columns of the tabular formats. Each gives its cells for a whole block of HSPs at once."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpublast.blast.hsp import FrameGroup
from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.coverage import list_sizes, percent_of, subject_coverages, unique_coverages
from gpublast.formats.fields.names import Named, query_name, subject_names
from gpublast.formats.fields.scores import BIT_SCORE_FORMS, evalue_forms
from gpublast.formats.fields.titles import subject_id, subject_title
from gpublast.formats.tabular.taxa import TAXON_COLUMNS, TaxonCells, is_quoted, quoted_as_blast, quoted_as_csv
from gpublast.formats.tabular.texts import SubjectTexts, Texts, as_texts
from gpublast.formats.writer import Heading
from gpublast.kernels.cpu.util.decimals import Forms, printed
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.cpu.util.rows import first_words, write_btops
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import ID_COLUMNS, Defline

_Cells = Callable[[ResultBlock], Array | Texts]  # an array holds whole numbers


class Column(NamedTuple):
    label: str
    cells: _Cells


def _field(name: str, forms: Forms | None = None) -> _Cells:
    return lambda block: Texts(*printed(block.table[name], forms)) if forms else block.table[name]


def _percent(name: str, digits: int) -> _Cells:
    forms = Forms((), (f"%.{digits}f",))
    return lambda block: Texts(*printed(block.table[name] / block.table["length"] * 100, forms))


def _by_strand(plus: str, minus: str | None = None) -> _Cells:
    return lambda block: as_texts(
        [plus, minus or plus], (block.table["subject_start"] > block.table["subject_end"]).view("i1")
    )


def _dna_only(cells: _Cells) -> _Cells:
    return lambda block: (cells if block.plan.program.aligned_alphabet is DNA else _by_strand("N/A"))(block)


def _subject_strands(block: ResultBlock) -> Array | Texts:
    is_dna = block.plan.program.subject_alphabet is DNA
    return (_by_strand("plus", "minus") if is_dna else _by_strand("N/A"))(block)


def _frames(block: ResultBlock) -> tuple[Array, Array]:
    """Return the frames of the queries and of the subjects. Where nothing is translated, BLAST+ gives the strands."""
    table = block.table
    if block.plan.program.frame_group != FrameGroup():
        return table["query_frame"], table["subject_frame"]
    return np.ones(len(table), np.int64), np.where(table["subject_start"] > table["subject_end"], -1, 1)


def _frame(side: int) -> _Cells:
    return lambda block: _frames(block)[side]


def _both_frames(block: ResultBlock) -> Texts:
    query, subject = _frames(block)
    examples, which = distinct(query, subject)
    return as_texts(map("{}/{}".format, query[examples], subject[examples]), which)


def _query_ids(block: ResultBlock) -> Texts:
    first, last = block.owners[[0, -1]].tolist() if len(block.owners) else (0, 0)
    return as_texts(block.batch.ids[first : last + 1], block.owners - first)


def _query_lengths(block: ResultBlock) -> Array:
    if block.plan.query.query_loc:  # BLAST+ goes by the range as it was given, even past a query's end
        return np.full(len(block.table), len(block.plan.query.query_loc))
    lengths: Array = block.batch.lengths[block.owners]
    return lengths


def _subject_ids(block: ResultBlock) -> Texts:
    numbers, which = block.subjects
    lines = block.store.title_lines(numbers)
    starts, ends, line_ends, is_plain = first_words(lines, len(numbers)).T
    odd = np.flatnonzero(is_plain == 0)
    titles = (
        lines[start:end].decode() for start, end in zip(starts[odd].tolist(), line_ends[odd].tolist(), strict=True)
    )
    tidied = as_texts(map(subject_id, titles, itertools.repeat(block.store.alphabet), numbers[odd].tolist()))
    starts[odd] = len(lines) + tidied.starts
    ends[odd] = len(lines) + tidied.ends
    return Texts(lines + tidied.data, starts[which], ends[which])


def _subject_titles(block: ResultBlock) -> Texts:
    numbers, which = block.subjects
    return as_texts((subject_title(title) or "N/A" for title in block.store.titles(numbers)), which)


def _mismatches(block: ResultBlock) -> Array:
    mismatches: Array = block.table["length"] - block.table["identities"] - block.table["gaps"]
    return mismatches


def _aligned(row: int) -> Callable[[ResultBlock], Texts]:
    return lambda block: Texts(
        block.plan.program.aligned_alphabet.decode(block.rows[row]).encode(),
        block.columns,
        block.columns + block.table["length"],
    )


def _traceback_operations(block: ResultBlock) -> Texts:
    letters = block.plan.program.aligned_alphabet.letters.encode()
    text, offsets = write_btops(block.rows, letters, block.columns, block.table["length"])
    return Texts(text, offsets[:-1], offsets[1:])


def _own_coverages(block: ResultBlock) -> Array:
    """Without gaps, BLAST+ divides a translated query's codons by its bases, unless the subject has a single HSP."""
    bases: Array = abs(block.table["query_end"] - block.table["query_start"]) + 1
    codon = block.plan.program.query_codon
    lengths = block.batch.lengths[block.owners]
    if block.plan.gap_costs:
        return percent_of(bases // codon, lengths // codon)
    is_alone = list_sizes(block) == 1
    return np.where(is_alone, percent_of(bases, _query_lengths(block)), percent_of(bases // codon, lengths))


def _subject_coverages(block: ResultBlock) -> Array:
    table = block.table
    return percent_of(abs(table["subject_end"] - table["subject_start"]) + 1, table["subject_length"])


def _coverage(letters: Callable[[ResultBlock], Array]) -> _Cells:
    return lambda block: percent_of(letters(block), _query_lengths(block))


def _taxa(name: str) -> _Cells:
    return lambda block: TaxonCells(name, block.store)(block)


COLUMNS = {
    **{name: Column(label, _taxa(name)) for name, (label, _) in TAXON_COLUMNS.items()},
    "qseqid": Column("query id", _query_ids),
    "qacc": Column("query acc.", _query_ids),
    "qaccver": Column("query acc.ver", _query_ids),
    "qgi": Column("query gi", _by_strand("0")),
    "qlen": Column("query length", _query_lengths),
    "sseqid": Column("subject id", _subject_ids),
    "sallseqid": Column("subject ids", _subject_ids),
    "sacc": Column("subject acc.", _subject_ids),
    "saccver": Column("subject acc.ver", _subject_ids),
    "sallacc": Column("subject accs.", _subject_ids),
    "sgi": Column("subject gi", _by_strand("0")),
    "sallgi": Column("subject gis", _by_strand("0")),
    "slen": Column("subject length", _field("subject_length")),
    "stitle": Column("subject title", _subject_titles),
    "salltitles": Column("subject titles", _subject_titles),
    "qstart": Column("q. start", _field("query_start")),
    "qend": Column("q. end", _field("query_end")),
    "sstart": Column("s. start", _field("subject_start")),
    "send": Column("s. end", _field("subject_end")),
    "qseq": Column("query seq", _aligned(0)),
    "sseq": Column("subject seq", _aligned(1)),
    "evalue": Column("evalue", _field("evalue", evalue_forms(2))),
    "bitscore": Column("bit score", _field("bit_score", BIT_SCORE_FORMS)),
    "score": Column("score", _field("score")),
    "length": Column("alignment length", _field("length")),
    "pident": Column("% identity", _percent("identities", 3)),
    "nident": Column("identical", _field("identities")),
    "mismatch": Column("mismatches", _mismatches),
    "positive": Column("positives", _field("positives")),
    "ppos": Column("% positives", _percent("positives", 2)),
    "gapopen": Column("gap opens", _field("gap_opens")),
    "gaps": Column("gaps", _field("gaps")),
    "frames": Column("query/sbjct frames", _both_frames),
    "qframe": Column("query frame", _frame(0)),
    "sframe": Column("sbjct frame", _frame(1)),
    "sstrand": Column("subject strand", _subject_strands),
    "btop": Column("BTOP", _traceback_operations),
    "qcovs": Column("% query coverage per subject", _coverage(subject_coverages)),
    "qcovhsp": Column("% query coverage per hsp", _own_coverages),
    "scovhsp": Column("% subject coverage per hsp", _subject_coverages),
    "qcovus": Column("% query coverage per uniq subject", _dna_only(_coverage(unique_coverages))),
}


_WITHOUT_A_MATRIX = {  # BLAST+ has none for the tables of a search in profiles
    "positive": Column("positives", _field("identities")),
    "ppos": Column("% positives", _percent("identities", 2)),
}


def column_for(name: str, names: list[str], heading: Heading, delimiter: str = "\t") -> Column:
    """Return a column of a table that has these `names`.

    Ids and titles depend on how the sequences were read, and `COLUMNS` has them only for headers that were not parsed.
    """
    lacks_matrix = heading.as_blast and heading.plan.program.searches_profiles and not heading.is_archived
    if lacks_matrix and name in _WITHOUT_A_MATRIX:
        return _WITHOUT_A_MATRIX[name]
    column = COLUMNS[name]
    if name == "staxids" and heading.subject is not None:  # only a database's sequences have the taxid 0
        return column._replace(cells=_by_strand("N/A"))
    if name in TAXON_COLUMNS:
        quote = quoted_as_blast if heading.as_blast else quoted_as_csv
        cells = TaxonCells(name, heading.store, "staxids" in names, quote if is_quoted(name, delimiter) else str)
        return column._replace(cells=cells)
    if name in ("qseqid", "qacc", "qaccver", "qgi") and heading.has_query_ids:
        return column._replace(cells=functools.partial(_parsed_queries, f"s{name[1:]}", heading.parses))
    if name in ID_COLUMNS and (heading.subject is not None or heading.store.has_seqids):
        return column._replace(cells=_named_subjects(name, heading))
    return column


def _parsed_queries(column: str, parses: bool, block: ResultBlock) -> Texts:
    cell = ID_COLUMNS[column]
    names = ((query_name(block, query, parses), block.batch.ids[query]) for query in block.queries)
    cells = (cell(name.deflines) if name.is_parsed or column == "sgi" else plain for name, plain in names)
    return as_texts(cells, block.owners - block.queries.start)


def _named_subjects(column: str, heading: Heading) -> _Cells:
    def read(numbers: Array) -> Iterable[str]:
        return (_subject_cell(column, name) for name in subject_names(heading, numbers))

    def spelling(deflines: Sequence[Defline]) -> str | None:
        return ID_COLUMNS[column](deflines) if deflines[0].ids else None

    texts = SubjectTexts(read, spelling if heading.subject is None else None)
    return lambda block: texts.of(block).taken(block.subjects[1])


def _subject_cell(column: str, subject: Named) -> str:
    if column.endswith(("title", "titles")):
        return ID_COLUMNS[column](subject.deflines) if subject.is_stored else "N/A"
    if subject.is_parsed or column.endswith("gi"):
        return ID_COLUMNS[column](subject.deflines)
    if subject.is_stored:
        return subject.title.partition(" ")[0] or ID_COLUMNS[column](subject.deflines)
    word = subject.leading.title.partition(" ")[0]
    return word or (subject.leading.seqid if column.startswith("sall") else subject.seqid)
