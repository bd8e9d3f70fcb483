"""A search with every default filled in. The stages follow the plan, and never ask which program made it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpublast.blast.hsp import FrameGroup
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.seeding.seeders import Seeding
from gpublast.errors import SettingError
from gpublast.kernels.layout import CODON, MAX_XDROP, Array, Sequences
from gpublast.options.settings import Settings
from gpublast.options.values import evalue_limit, given, target_count
from gpublast.seqio.alphabets import PROTEIN, Alphabet
from gpublast.seqio.translation import FRAMES
from gpublast.stats.matrices import Scores
from gpublast.stats.statistics import LN2, DatabaseSize, Statistics


@dataclass(frozen=True)
class Program:
    name: str
    query_alphabet: Alphabet
    subject_alphabet: Alphabet
    plan: Callable[["Program", Settings, DatabaseSize], "Plan"]
    aligned_alphabet: Alphabet = PROTEIN

    @property
    def translates_queries(self) -> bool:
        return self.query_alphabet is not self.aligned_alphabet

    @property
    def translates_subjects(self) -> bool:
        return self.subject_alphabet is not self.aligned_alphabet

    @property
    def frame_group(self) -> FrameGroup:
        """The frames of one strand."""
        return FrameGroup(CODON if self.translates_queries else 1, CODON if self.translates_subjects else 1)


@dataclass(frozen=True)
class Masking:
    find: Callable[[Sequences, Array], None] | None  # sets the flags of low-complexity letters
    rows: Callable[[Array, Array], Array]  # a profile's rows, from letters and their flags
    is_soft: bool = False  # the rows take no notice of the flags


@dataclass(frozen=True)
class Plan:
    program: Program
    task: str
    settings: Settings
    strands: tuple[int, ...]  # the contexts of a query: 1 as it is given and -1 for its reverse complement, or frames
    masking: Masking
    seeding: Seeding
    xdrop_ungap: float  # in bits; 0 for the ungapped cutoff
    trigger: Callable[[Array], Array]  # from KARLIN records, the ungapped score that always goes on
    evaluator: Evaluator
    extender: Extender
    gap_costs: tuple[int, float] | None
    query_chunk_size: int | None  # BLAST+ scores a query of about twice this length or more in pieces
    query_code: Array | None = None  # genetic codes, for the sides that are translated
    subject_code: Array | None = None
    subject_lengths: Array | None = None  # of the whole sequences, if only a range of each is searched
    iterates: bool = False  # each round's HSPs make a PSSM for the next, so all that are aligned are ranked

    @property
    def statistics(self) -> Statistics:
        return self.evaluator.statistics

    @property
    def whole(self) -> FrameGroup:
        """The contexts of one query, and the subjects of one database sequence."""
        return FrameGroup(len(self.strands), len(FRAMES) if self.program.translates_subjects else 1)

    @property
    def matrix(self) -> Scores:
        return self.statistics.matrix

    @property
    def evalue(self) -> float:
        """The largest that is reported."""
        return evalue_limit(self.settings)

    @property
    def targets(self) -> int:
        return target_count(self.settings)

    def strands_of(self, contexts: Array) -> Array:
        return np.take(self.strands, contexts % len(self.strands))


def chosen_strands(settings: Settings, both: tuple[int, ...]) -> tuple[int, ...]:
    if (unwanted := {"both": 0, "plus": -1, "minus": 1}.get(given(settings.strand, "both"))) is None:
        raise SettingError(f"`strand` must be both, plus or minus, not {settings.strand!r}")
    return tuple(strand for strand in both if strand * unwanted <= 0)


def bits_trigger(bits: float) -> Callable[[Array], Array]:
    return lambda karlin: (bits * LN2 + np.log(karlin["k"])) / karlin["lam"]


def raw_xdrop(name: str, bits: float, lam: float) -> int:
    if (xdrop := int(bits * LN2 / lam)) > MAX_XDROP:
        raise SettingError(f"`{name}` must be at most {int(MAX_XDROP * lam / LN2)} with these settings")
    return xdrop
