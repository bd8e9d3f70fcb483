"""A search with every default filled in. The stages follow the plan, and never ask which program made it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpublast.blast.hsp import FrameGroup
from gpublast.blast.programs.program import Program
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.seeding.seeders import Seeding
from gpublast.errors import SettingError
from gpublast.kernels.layout import MAX_XDROP, Array, Sequences
from gpublast.options.groups import HitSavingOptions, Options, QueryOptions
from gpublast.options.runtime import RuntimeOptions
from gpublast.options.settings import Settings
from gpublast.seqio.translation import FRAMES
from gpublast.stats.matrices import Scores
from gpublast.stats.statistics import LN2, Statistics

if TYPE_CHECKING:
    from gpublast.db.masks.chosen import SubjectMasking


@dataclass(frozen=True, eq=False, repr=False)
class Masking:
    find: Callable[[Sequences, Array], None] | None  # sets the flags of low-complexity letters
    rows: Callable[[Array, Array], Array]  # a profile's rows, from letters and their flags
    is_soft: bool = False  # the rows take no notice of the flags


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    program: Program
    task: str
    options: Options
    strands: tuple[int, ...]  # the contexts of a query: 1 as it is given and -1 for its reverse complement, or frames
    masking: Masking
    seeding: Seeding
    xdrop_ungap: float  # in bits; 0 for the ungapped cutoff
    trigger: Callable[[Array], Array]  # from KARLIN records, the ungapped score that always goes on
    evaluator: Evaluator
    extender: Extender
    gap_costs: tuple[int, float] | None
    query_chunk_size: int | None  # BLAST+ scores a query of about twice this length or more in chunks
    query_code: Array | None = None  # genetic codes, for the sides that are translated
    subject_code: Array | None = None
    subject_lengths: Array | None = None  # of the whole sequences, if only a range of each is searched
    subject_masking: "SubjectMasking | None" = None

    @property
    def query(self) -> QueryOptions:
        return self.options.query

    @property
    def hit_saving(self) -> HitSavingOptions:
        return self.options.hit_saving

    @property
    def runtime(self) -> RuntimeOptions:
        return self.options.runtime

    @property
    def settings(self) -> Settings:
        """The settings as the user gave them, for reports and journals that repeat them."""
        return self.options.settings

    @property
    def iterates(self) -> bool:
        """Whether each iteration's HSPs make a PSSM for the next. If so, all that are aligned are ranked."""
        return self.program.iterates

    @property
    def statistics(self) -> Statistics:
        return self.evaluator.statistics

    @property
    def whole(self) -> FrameGroup:
        """The number of contexts in one query, and of subjects in one database sequence."""
        return FrameGroup(len(self.strands), len(FRAMES) if self.program.translates_subjects else 1)

    @property
    def matrix(self) -> Scores:
        return self.statistics.matrix

    @property
    def evalue(self) -> float:
        """The largest E-value that is reported."""
        return self.hit_saving.evalue

    @property
    def matrix_name(self) -> str:
        """Reports spell it as the user did."""
        return self.options.scoring.matrix if self.options.is_given("matrix") else self.matrix.name

    @property
    def targets(self) -> int:
        """The most subjects that are reported for a query."""
        return self.hit_saving.max_targets

    @property
    def hit_list_size(self) -> int:
        """The most subjects that are traced for a query."""
        return self.extender.hit_list_size(self.targets)

    def strands_of(self, contexts: Array) -> Array:
        return np.take(self.strands, contexts % len(self.strands))


def chosen_strands(query: QueryOptions, both: tuple[int, ...]) -> tuple[int, ...]:
    """Keep those of the strands or frames that the `strand` option asks for."""
    unwanted = {"both": 0, "plus": -1, "minus": 1}[query.strand]
    return tuple(strand for strand in both if strand * unwanted <= 0)


def bits_trigger(bits: float) -> Callable[[Array], Array]:
    return lambda karlin: (bits * LN2 + np.log(karlin["k"])) / karlin["lam"]


def raw_xdrop(name: str, bits: float, lam: float) -> int:
    if (xdrop := int(bits * LN2 / lam)) > MAX_XDROP:
        raise SettingError(f"`{name}` must be at most {int(MAX_XDROP * lam / LN2)} with these settings")
    return xdrop
