"""Numbers and titles as BLAST+ prints them, in every format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock
from gpublast.db.database import Database
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.formats.fields.titles import tidied_title
from gpublast.kernels.layout import Array
from gpublast.options.settings import BLAST_VERSION
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet

ROWS_AS_OBJECTS = 1 << 12  # at a time
_PIECE = 1 << 18
_NO_TITLE = "unnamed protein product"


@dataclass(frozen=True)
class Heading:
    """What a report says of the search as a whole."""

    plan: Plan
    database: Database
    taxonomy: Taxonomy
    as_blast: bool = False  # the command is in BLAST+'s spelling, so a table's cells are written as they are

    @property
    def subject(self) -> str | None:
        """The name of the FASTA file that was given in place of a database."""
        return None if self.plan.settings.subject is None else str(self.plan.settings.subject)

    @property
    def parses(self) -> bool:
        """Whether the headers of the queries and of a subject file start with Seq-ids."""
        return self.plan.settings.parse_deflines

    @property
    def subject_set(self) -> str:
        """What format 7 calls a subject file. psiblast does not name it."""
        name = "" if self.plan.iterates else self.subject
        return "" if self.subject is None else f"User specified sequence set (Input: {name})"

    @property
    def program(self) -> str:
        return f"{self.plan.program.name.upper()} {BLAST_VERSION}"


class Writer:
    """It remembers nothing from one query to the next, and gives pieces of whole lines, so no report is held whole."""

    shows_letters = True  # if not, a round need not keep its aligned letters
    finisher: str | None = None  # of gpublast.jobs.finishers

    def start(self) -> str:
        return ""

    def text(self, found: ResultBlock, is_first: bool) -> Iterable[str]:
        """`is_first` says that no query comes before these in the report."""
        raise NotImplementedError

    def finish(self, queries: int) -> Iterable[str]:
        return ()


def convergence(found: ResultBlock) -> str:
    return "\nSearch has CONVERGED!\n" if found.iteration and found.iteration.has_converged else ""


def in_pieces(texts: Iterable[str]) -> Iterator[str]:
    """The same text, in long pieces of whole lines."""
    held, size = [], 0
    for text in texts:
        held.append(text)
        if (size := size + len(text)) > _PIECE:
            lines, end, rest = "".join(held).rpartition("\n")
            held, size = [rest], 0
            yield lines + end
    yield "".join(held)


def spelled_rows(found: ResultBlock, similar: Array) -> Iterator[tuple[Any, Any, str, str, str]]:
    """Each row of the table and of the notes, the letters of its query and of its subject, and its middle line."""
    for block in found.blocks(ROWS_AS_OBJECTS):
        query, subject = map(found.plan.program.aligned_alphabet.decode, block.rows)
        middle, spans = (
            _middle_line(block.rows, found.plan, similar),
            (block.columns, block.columns + block.table["length"]),
        )
        for row, note, start, end in zip(*(each.tolist() for each in (block.table, block.notes, *spans)), strict=True):
            yield row, note, query[start:end], subject[start:end], middle[start:end]


def _middle_line(rows: Array, plan: Plan, similar: Array) -> str:
    """What stands between the aligned letters of a query and of a subject."""
    (query, subject), alphabet = rows, plan.program.aligned_alphabet
    same = ord("|") if alphabet is DNA else np.frombuffer(alphabet.decode(query).encode(), np.uint8)
    other = np.where(similar[query, subject], np.uint8(ord("+")), np.uint8(ord(" ")))
    return np.where(query == subject, same, other).tobytes().decode()


def evalue_text(evalue: float, digits: int = 0) -> str:
    """`digits` follow the point in a small E-value."""
    if evalue < 0.0009:
        return f"{evalue:.{digits}e}" if evalue else "0.0"
    return f"{evalue:.{3 if evalue < 0.1 else 2 if evalue < 1 else 1 if evalue < 10 else 0}f}"


def bit_score_text(bits: float) -> str:
    return f"{bits:.3e}" if bits > 99999 else f"{int(bits):3d}" if bits > 99.9 else f"{bits:4.1f}"


def query_title(title: str) -> str:
    return title.partition("\t")[0].replace("\x01", " ").rstrip()


def subject_title(title: str) -> str:
    return title.replace("\t", "   ").replace("\x01", " ")


def full_title(title: str, alphabet: Alphabet) -> str:
    return subject_title(title) or _NO_TITLE * (alphabet is PROTEIN)


def short_title(title: str, alphabet: Alphabet, status: str | None = "") -> str:
    return tidied_title(full_title(title, alphabet), alphabet is PROTEIN, status)


def subject_id(title: str, alphabet: Alphabet, number: int) -> str:
    return short_title(title, alphabet).partition(" ")[0] if title or alphabet is PROTEIN else f"BL_ORD_ID:{number}"
