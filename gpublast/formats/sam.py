"""Format 17: SAM. As in BLAST+, the queries are the references and the subjects the reads, unless SR is given."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.errors import SettingError
from gpublast.formats.fields.names import Named, names_by_number, query_names
from gpublast.formats.writer import ROWS_AS_OBJECTS, Heading, Writer, in_pieces
from gpublast.kernels.layout import COMPLEMENTS, SENTINEL, Array
from gpublast.options.settings import BLAST_VERSION
from gpublast.seqio.alphabets import DNA

_LONGEST_READ_NAME = 254
_REVERSE = 16
_NOT_IN_READ = re.compile(r"[^!-?A-~]")
_NOT_IN_REFERENCE = re.compile(r"^[*=]|[^!-~]")


class SamWriter(Writer):
    finisher = "sam"

    def __init__(self, words: list[str], heading: Heading) -> None:
        if heading.plan.program.aligned_alphabet is not DNA:
            raise SettingError(f"`outfmt` 17 (SAM) is for blastn, and this search is {heading.plan.program.name}")
        if unknown := [word for word in words if word not in ("SQ", "SR")]:
            raise SettingError(f"`outfmt` 17 has no option {unknown[0]!r}; it has SQ and SR")
        self.heading, self.has_letters, self.queries_are_reads = heading, "SQ" in words, "SR" in words

    def start(self) -> str:
        order = "GO:query" if self.queries_are_reads else "SO:coordinate\tGO:reference"
        return f"@HD\tVN:1.2\t{order}\n@PG\tID:0\tVN:{BLAST_VERSION}\tPN:{self.heading.plan.program.name}\n"

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        subjects, spans = names_by_number(found, self.heading), itertools.pairwise(found.bounds)
        lengths, declared = found.batch.whole_lengths or found.batch.lengths, set[int]()
        for query, name, (first, stop) in zip(found.queries, query_names(found, self.heading), spans, strict=True):
            if stop > first:
                yield from in_pieces(self._lines(found, first, stop, name, int(lengths[query]), subjects, declared))

    def _lines(
        self,
        found: ResultBlock,
        first: int,
        stop: int,
        query: Named,
        length: int,
        subjects: dict[int, Named],
        declared: set[int],
    ) -> Iterator[str]:
        table, numbers = found.table[first:stop], np.arange(first, stop)
        if not self.queries_are_reads:
            numbers = first + np.lexsort((table["evalue"], table["query_start"]))
            yield _reference(reference := found.batch.first + int(found.owners[first]), query, length)
        blocks = np.split(numbers, range(ROWS_AS_OBJECTS, len(numbers), ROWS_AS_OBJECTS))
        listed = (zip(found.table[each].tolist(), found.columns[each].tolist(), strict=True) for each in blocks)
        for row, column in itertools.chain.from_iterable(listed):
            number, slen, evalue, bits, score, q_start, q_end, s_start, s_end, columns, same, _, gaps, *_ = row
            rows, subject, is_minus = found.rows[:, column : column + columns], subjects[number], s_start > s_end
            s_start, s_end = sorted((s_start, s_end))
            if self.queries_are_reads:
                if number not in declared:
                    declared.add(number)
                    yield _reference(number, subject, slen)
                read, reference, position, clips = query, number, s_start, (q_start - 1, length - q_end)
                rows = COMPLEMENTS[rows[::-1, ::-1]] if is_minus else rows[::-1]
            else:
                read, position, clips = subject, q_start, (s_start - 1, slen - s_end)
            before, after = (f"{clip}H" if clip else "" for clip in clips[:: -1 if is_minus else 1])
            cigar = before + (_operations(rows) if gaps else f"{columns}M") + after
            letters = DNA.decode(rows[1]).replace("-", "") if self.has_letters else "*"
            percent = 100 if same == columns - gaps else min(99.99, 100 * same / (columns - gaps))
            yield (
                f"{_NOT_IN_READ.sub('_', read.leading.best.label())[:_LONGEST_READ_NAME]}\t{_REVERSE * is_minus}\t"
                f"{reference}\t{position}\t255\t{cigar}\t*\t0\t0\t{letters}\t*\t"
                f"AS:i:{score}\tEV:f:{evalue:g}\tNM:i:{gaps}\tPI:f:{percent:.2f}\tBS:f:{bits:g}\n"
            )


def _reference(key: int, reference: Named, length: int) -> str:
    """For the finisher, which makes the header."""
    return f"@SQ\t{key}\t{_NOT_IN_REFERENCE.sub('_', reference.leading.best.label()) or '_'}\t{length}\n"


def _operations(rows: Array) -> str:
    """From the aligned letters of a reference and of a read."""
    kinds = (rows[0] == SENTINEL) + 2 * (rows[1] == SENTINEL)
    edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    runs = zip(np.diff(edges).tolist(), kinds[edges[:-1]].tolist(), strict=True)
    return "".join(f"{count}{'MID'[kind]}" for count, kind in runs)
