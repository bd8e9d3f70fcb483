"""What a program's module declares."""

from collections.abc import Mapping, Set
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gpublast.blast.hsp import FrameGroup
    from gpublast.seqio.alphabets import Alphabet


class Task(NamedTuple):
    """A named set of defaults, with the constants of the algorithm that no setting can change."""

    name: str
    defaults: Mapping[str, Any]  # parsed values by the settings' names, which override those in options/groups.py
    query_chunk_size: int | None  # a gapped search scores a query of about twice this length or more in chunks
    for_queries_below: int = 0  # queries with fewer letters get this task, if the user names none
    threshold_increase: int = 0  # protein: it is added to the matrix's usual word threshold
    chains: bool = False  # protein: under BLOSUM62, ungapped HSPs must pass a chaining test to be extended
    diagonal_separation: int = 0  # DNA: an HSP within another is kept if it is at least this many diagonals away


class Program(NamedTuple):
    name: str
    query_type: str  # "protein" or "dna"
    subject_type: str
    aligned_type: str
    tasks: tuple[Task, ...]  # the first is the default
    takes: Set[str]  # the names of the settings, from options/sets.py
    iterates: bool = False  # each iteration's HSPs make a PSSM for the next
    with_pssm: "Program | None" = None  # what it becomes if it is given `in_pssm`
    searches_profiles: bool = False  # each subject is scored by a PSSM of its own
    sorts_reports: bool = True  # if not, it takes `sorthits` and `sorthsps` but does not obey them, as in BLAST+

    @property
    def task_names(self) -> list[str]:
        return [task.name for task in self.tasks]

    @property
    def translates_queries(self) -> bool:
        return self.query_type != self.aligned_type

    @property
    def translates_subjects(self) -> bool:
        return self.subject_type != self.aligned_type

    @property
    def query_alphabet(self) -> "Alphabet":
        return _alphabet(self.query_type)

    @property
    def subject_alphabet(self) -> "Alphabet":
        return _alphabet(self.subject_type)

    @property
    def aligned_alphabet(self) -> "Alphabet":
        return _alphabet(self.aligned_type)

    @property
    def query_codon(self) -> int:
        """The number of a query's own letters in each letter that is aligned."""
        return 3 if self.translates_queries else 1

    @property
    def subject_codon(self) -> int:
        return 3 if self.translates_subjects else 1

    @property
    def frame_group(self) -> "FrameGroup":
        """The numbers of query frames and subject frames on one strand."""
        from gpublast.blast.hsp import FrameGroup

        return FrameGroup(self.query_codon, self.subject_codon)


def _alphabet(name: str) -> "Alphabet":
    from gpublast.seqio.alphabets import ALPHABETS

    return ALPHABETS[name]
