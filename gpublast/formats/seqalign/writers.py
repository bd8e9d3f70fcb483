"""Formats 8, 9 and 12: a Seq-annot for each query that has hits, in ASN.1 text, binary ASN.1 or JSON."""

import itertools
from collections.abc import Iterator
from typing import Any

from gpublast.asn1 import binary, json, text
from gpublast.asn1.values import AsnWord, Reused
from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.names import query_names
from gpublast.formats.seqalign.writing import SeqAligns, id_of, user_object
from gpublast.formats.writer import Heading, Writer, in_pieces
from gpublast.seqio.alphabets import DNA

_TYPE = "Seq-annot"
_PROGRAMS = {
    "blastn": 1,
    "blastp": 2,
    "blastx": 3,
    "tblastn": 4,
    "tblastx": 5,
    "rpsblast": 6,
    "rpstblastn": 7,
    "psiblast": 10,
    "psitblastn": 11,
}


class AsnTextWriter(Writer):
    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._alignments = SeqAligns(heading)
        self._description = Reused(_description(heading))

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        return in_pieces(itertools.chain.from_iterable(map(self._spelled, self._annotations(block))))

    def _annotations(self, block: ResultBlock) -> Iterator[Any]:
        of_queries = self._alignments.of(block, list(map(id_of, query_names(block, self.heading))))
        for alignments, (first, stop) in zip(of_queries, itertools.pairwise(block.bounds), strict=True):
            if stop > first:
                yield [("desc", self._description), ("data", ("align", alignments))]

    def _spelled(self, annotation: Any) -> Iterator[str]:
        return text.spell_in_pieces(_TYPE, annotation)


class AsnBinaryWriter(AsnTextWriter):
    """Reports are written with the error handler surrogateescape, which turns this text back into its bytes."""

    def _spelled(self, annotation: Any) -> Iterator[str]:
        return (piece.decode("ascii", "surrogateescape") for piece in binary.encode_in_pieces(_TYPE, annotation))


class AsnJsonWriter(AsnTextWriter):
    def _spelled(self, annotation: Any) -> Iterator[str]:
        return json.document_in_pieces(_TYPE, annotation)


def _description(heading: Heading) -> list[Any]:
    program = heading.plan.program
    is_database = heading.subject is None
    is_dna = is_database and program.subject_alphabet is DNA
    fields = [
        ("Hist Seqalign", "Hist Seqalign", ("bool", AsnWord("TRUE"))),
        ("Blast Type", program.name, ("int", _PROGRAMS[program.name])),
        (
            "Blast Database Title",
            heading.database.title if is_database else "n/a",
            ("bool", AsnWord("TRUE" if is_dna else "FALSE")),
        ),
    ]
    return [("user", user_object(kind, [("label", ("str", label)), ("data", data)])) for kind, label, data in fields]
