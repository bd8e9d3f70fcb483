"""Format 5: BLAST+'s first XML, with an Iteration for each query, or for each of its rounds."""

import operator
from collections.abc import Iterator
from typing import TextIO

from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.names import Named, accession
from gpublast.formats.finisher import BlankFiller, Finisher, blank
from gpublast.formats.writer import Heading, Writer
from gpublast.formats.xml_json.facts import Facts, QueryFacts, Searches, gap_costs, identity, parameters
from gpublast.formats.xml_json.markup import xml_value
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline

_PROLOGUE = (
    '<?xml version="1.0" encoding="US-ASCII"?>\n<!DOCTYPE BlastOutput PUBLIC "-//NCBI//NCBI BlastOutput/EN" '
    '"http://www.ncbi.nlm.nih.gov/dtd/NCBI_BlastOutput.dtd">\n<BlastOutput>\n'
)
_NO_TITLE = "No definition line"
_PARAMETERS = "matrix expect sc_match sc_mismatch gap_open gap_extend filter"
_ALIGNMENT = (
    "num bit_score score evalue query_from query_to hit_from hit_to query_frame hit_frame identity positive gaps "
    "align_len qseq hseq midline"
)


class RoundNumberer(BlankFiller):
    """Numbers PSI-BLAST's rounds, which this format counts through all the queries."""

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._rounds = 0

    def fill(self, label: str) -> str:
        self._rounds += 1
        return str(self._rounds)


class XmlWriter(Writer):
    finisher: type[Finisher] | None = RoundNumberer

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self.is_dna = heading.plan.program.aligned_alphabet is DNA
        self.searches = Searches(heading, ord("X"))
        if not self.plan.iterates:
            self.finisher = None

    def start(self) -> str:
        return _PROLOGUE

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        for number, search in zip(block.numbers, self.searches.of(block), strict=True):
            name = search.query.leading.best.bare
            title = search.query.title or _NO_TITLE
            query = {"query-ID": name, "query-def": title, "query-len": search.length}
            if is_first and number == block.numbers.start:
                yield self._preamble(query)
            yield from self._iteration(blank("round") if block.iteration else str(number + 1), search, query)

    def finish(self, queries: int) -> Iterator[str]:
        yield "</BlastOutput_iterations>\n</BlastOutput>\n\n"

    def _preamble(self, query: Facts) -> str:
        database = self.heading.database.name if self.heading.subject is None else ""
        known = parameters(self.heading.plan) | gap_costs(self.heading.plan)  # also where no gaps are allowed
        chosen = _elements("Parameters", {name: known[name] for name in _PARAMETERS.split()}, 3)
        return (
            _elements("BlastOutput", identity(self.heading, self.heading.plan) | {"db": database} | query, 1)
            + f"  <BlastOutput_param>\n    <Parameters>\n{chosen}    </Parameters>\n  </BlastOutput_param>\n"
            + "<BlastOutput_iterations>\n"
        )

    def _iteration(self, serial: str, search: QueryFacts, query: Facts) -> Iterator[str]:
        yield f"<Iteration>\n  <Iteration_iter-num>{serial}</Iteration_iter-num>\n"
        yield f"{_elements('Iteration', query, 1)}<Iteration_hits>\n"
        for number, (subject, length, alignments) in enumerate(search.hits, 1):
            facts = {"num": number, **_names(subject), "len": length}
            yield f"<Hit>\n{_elements('Hit', facts, 1)}  <Hit_hsps>\n"
            yield from map(self._alignment, alignments)
            yield "  </Hit_hsps>\n</Hit>\n"
        numbers = search.statistics | {"eff_space": float(search.statistics["eff_space"])}
        statistics = _elements("Statistics", {name: value or 0 for name, value in numbers.items()}, 3)
        yield f"</Iteration_hits>\n  <Iteration_stat>\n    <Statistics>\n{statistics}    </Statistics>\n"
        yield f"  </Iteration_stat>\n{_elements('Iteration', {'message': search.message or None}, 1)}</Iteration>\n"

    def _alignment(self, facts: Facts) -> str:
        if self.is_dna:
            facts |= {"query_frame": 1, "hit_frame": 1 if facts["hit_strand"] == "Plus" else -1}
            facts["positive"] = facts["identity"]
        texts = (value if isinstance(value, str) else xml_value(value or 0) for value in _alignment_values(facts))
        return _ALIGNMENT_TEXT.format(*texts)


def _names(subject: Named) -> Facts:
    if subject.is_stored:
        first, *others = subject.deflines
        name = first.seqid
        title = " >".join([first.title, *map(_merged, others)])
    else:
        name = subject.seqid
        title = subject.title
    return {"id": name, "def": title or _NO_TITLE, "accession": accession(subject.leading)}


def _merged(defline: Defline) -> str:
    gi = f"gi|{defline.gi}|" if defline.gi else ""
    return f"{gi}{defline.best.fasta} {defline.title}"


def _elements(owner: str, facts: Facts, depth: int) -> str:
    indent = "  " * depth
    lines = []
    for name, value in facts.items():
        if value is not None:
            tag = f"{owner}_{name.replace('_', '-')}"
            lines.append(f"{indent}<{tag}>{xml_value(value)}</{tag}>\n")
    return "".join(lines)


_alignment_values = operator.itemgetter(*_ALIGNMENT.split())
_ALIGNMENT_TEXT = f"    <Hsp>\n{_elements('Hsp', dict.fromkeys(_ALIGNMENT.split(), '{}'), 3)}    </Hsp>\n"
