"""What every writer is given, and what it must provide."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock
from gpublast.db.database import Database
from gpublast.db.store import Store
from gpublast.execution.limits import usual_memory
from gpublast.formats.finisher import Finisher
from gpublast.options.settings import BLAST_VERSION

_PIECE = 1 << 18  # characters


@dataclass(frozen=True, eq=False, repr=False)
class Heading:
    """What a report says of the search as a whole."""

    plan: Plan
    database: Database
    store: Store  # the database's sequences as this search sees them
    as_blast: bool = False  # the command is in BLAST+'s spelling, so a table's cells are written as they are
    is_archived: bool = False  # the results come from an archive, which says less of the search

    @functools.cached_property
    def budget(self) -> Budget:
        """A writer that must hold all of a query's HSPs asks it first."""
        return Budget(self.plan.runtime.max_memory or usual_memory(), held=self.store.filter_bytes)

    @property
    def subject(self) -> str | None:
        """The name of the FASTA file that was given in place of a database."""
        subject = self.plan.options.subjects.subject
        return None if subject is None else str(subject)

    @property
    def parses(self) -> bool:
        """Whether the headers of the queries and of a subject file start with Seq-ids."""
        return self.plan.options.report.parse_deflines

    @property
    def has_query_ids(self) -> bool:
        """Whether the queries may have Seq-ids, as that of a checkpoint or an alignment does."""
        psi = self.plan.options.psi
        return self.parses or psi.in_pssm is not None or psi.in_msa is not None

    @property
    def subject_set(self) -> str:
        """What format 7 calls a subject file. psiblast and archives do not name it."""
        name = "" if self.plan.iterates or self.is_archived else self.subject
        return "" if self.subject is None else f"User specified sequence set (Input: {name})"

    @property
    def program(self) -> str:
        return f"{self.plan.program.name.upper()} {BLAST_VERSION}"


class Writer:
    """Turns result blocks into a report's text.

    A query's text must not depend on earlier queries, so that shards join end to end; `finisher.py` is for what does.
    The text comes in pieces of whole lines, so that no report is held whole. A lone query can have more HSPs than fit
    in memory, so a writer reads them through `ResultBlock.blocks`.
    """

    shows_letters = True  # if not, the search need not keep the aligned letters
    shows_whole_rounds = False  # if so, a round of PSI-BLAST has its PSSM, and the subjects past the limit on targets
    finisher: type[Finisher] | None = None  # it fills in the blanks, if the text has any

    def __init__(self, heading: Heading, words: list[str]) -> None:
        """`words` are the columns or options that follow the format's name."""
        self.heading = heading
        self.plan = heading.plan

    def start(self) -> str:
        """Return the text that comes before the first query."""
        return ""

    def text(self, block: ResultBlock, is_first: bool) -> Iterable[str]:
        """Yield the text of a block's queries. `is_first` says that no query comes before them in the report."""
        raise NotImplementedError

    def finish(self, queries: int) -> Iterable[str]:
        """Yield the text that comes after the last of so many queries."""
        return ()


def convergence(block: ResultBlock) -> str:
    """Return the notice that follows the round in which PSI-BLAST converged."""
    return "\nSearch has CONVERGED!\n" if block.iteration and block.iteration.has_converged else ""


def in_pieces(texts: Iterable[str]) -> Iterator[str]:
    """Join many short texts into long pieces of whole lines."""
    held = []
    size = 0
    for text in texts:
        held.append(text)
        size += len(text)
        if size > _PIECE:
            lines, end, rest = "".join(held).rpartition("\n")
            held = [rest]
            size = 0
            yield lines + end
    yield "".join(held)
