"""Format 18: each query's subjects, listed under the organisms that they come from."""

from collections.abc import Iterator
from typing import NamedTuple

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, list_starts_in
from gpublast.formats.fields.names import SubjectNames, query_names, short_label
from gpublast.formats.fields.scores import bit_score_text, evalue_text
from gpublast.formats.text.wrapping import wrap
from gpublast.formats.writer import Heading, Writer, convergence, in_pieces

_WIDTH = 100
_FOR_AN_ENTRY = 500  # bytes


class _Entry(NamedTuple):
    accession: str
    description: str
    bit_score: str
    evalue: str


_HEADINGS = _Entry("Accession", "Description", "Score", "E-value")


class OrganismWriter(Writer):
    shows_letters = False
    shows_whole_rounds = True

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._names = SubjectNames(heading)
        self._taxonomy = heading.store.taxonomy
        self._taxon = self._taxonomy.names  # so that a missing taxonomy is reported before the search

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        yield from in_pieces(self._queries(block))
        yield convergence(block)

    def _queries(self, block: ResultBlock) -> Iterator[str]:
        lengths = block.batch.whole_lengths or block.batch.lengths
        for query, name in zip(block.queries, query_names(block, self.heading), strict=True):
            yield f"\n{_centred('Tax BLAST report', _WIDTH)}\n\nQuery= {wrap(name.header)}\nLength={lengths[query]}\n"
            yield f"\n{_centred('Organism Report', _WIDTH)}\n"
            yield from self._table(block.only(query).bare)

    def _table(self, block: ResultBlock) -> Iterator[str]:
        if not len(block.table):
            yield "Accession...  Description... Score... E-value... \n"  # BLAST+ cuts them to columns of no width
            return
        organisms: dict[int, list[_Entry]] = {}
        widths = list(map(len, _HEADINGS))
        subjects = sum(map(len, list_starts_in(block.table)))
        self.heading.budget.require(_FOR_AN_ENTRY * subjects, f"listing {subjects:,} subjects by organism")
        for taxid, entry in self._entries(block):
            widths = list(map(max, widths, map(len, entry)))
            if self._taxon(taxid):
                organisms.setdefault(taxid, []).append(entry)
        if not organisms:
            self._taxonomy.warn_once("the organism report leaves out subjects whose taxid is missing or has no name")
        accession, _, bit_score, evalue = widths
        widths[1] = _WIDTH - accession - bit_score - evalue - 4
        cells = list(map(_cell, _HEADINGS, widths))
        cells[1] = _centred(_HEADINGS.description, widths[1])
        yield "".join(cells) + "\n"
        for taxid, entries in organisms.items():
            yield f"\n{_centred(self._organism(taxid), _WIDTH)}\n"
            for entry in entries:
                yield f" {''.join(map(_cell, entry, widths))}\n"

    def _entries(self, block: ResultBlock) -> Iterator[tuple[int, _Entry]]:
        """Yield each defline of each subject, with its taxid and the scores of the subject's first HSP.

        At a taxid that has no name, BLAST+ gives up on the subject's deflines, and starts again with its next HSP.
        """
        finished = None
        for part in block.blocks(ROWS_AS_OBJECTS):
            scores = part.table[["subject_number", "bit_score", "evalue"]].tolist()
            names = self._names.of(part.table["subject_number"])
            for subject, (number, bit_score, evalue) in zip(names, scores, strict=True):
                if number == finished:
                    continue
                for defline in subject.deflines:
                    label = short_label(defline.best, with_version=False)
                    title = ((subject.is_stored and defline.title) or subject.title)[:_WIDTH]
                    yield defline.taxid, _Entry(label, title, bit_score_text(bit_score), evalue_text(evalue))
                    if not self._taxon(defline.taxid):
                        break
                else:
                    finished = number

    def _organism(self, taxid: int) -> str:
        names = self._taxon(taxid)
        assert names
        common = "" if names.common == names.scientific else f"({names.common})"
        return f"{names.scientific} {common} [{names.blast or '-'}]"


def _cell(text: str, width: int) -> str:
    """Pad or cut a text to a width, and add a space."""
    return text.ljust(width + 1) if len(text) <= width else f"{text[: width - 3]}... "


def _centred(text: str, width: int) -> str:
    margin = " " * ((width + 1 - len(text)) // 2 if len(text) <= width else 1)
    return margin + (text if len(text) <= width else f"{text[: width - 3]}...") + margin
