"""A search with every default filled in. The stages follow the plan, and never ask which program made it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import MAX_XDROP, Array, Sequences
from gpublast.pipeline.extenders import Extender
from gpublast.pipeline.seeders import Seeding
from gpublast.scoring.matrices import Scores
from gpublast.scoring.statistics import LN2, DatabaseSize, Statistics
from gpublast.sequences.alphabets import Alphabet
from gpublast.settings import DEFAULT_TARGETS, Settings


@dataclass(frozen=True)
class Program:
    name: str
    query_alphabet: Alphabet
    subject_alphabet: Alphabet
    plan: Callable[["Program", Settings, DatabaseSize], "Plan"]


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
    strands: tuple[int, ...]  # the contexts of a query: 1 as it is given, and -1 for its reverse complement
    masking: Masking
    seeding: Seeding
    xdrop_ungap: float  # in bits; 0 for the ungapped cutoff
    trigger: Callable[[Array], Array]  # from KARLIN records, the ungapped score that always goes on
    statistics: Statistics
    extender: Extender
    gap_costs: tuple[int, float] | None
    piece: int | None  # BLAST+ scores a query of about twice this length or more in pieces

    @property
    def matrix(self) -> Scores:
        return self.statistics.matrix

    @property
    def targets(self) -> int:
        return self.settings.max_targets or DEFAULT_TARGETS

    def is_minus(self, contexts: Array) -> Array:
        return np.take(np.less(self.strands, 0), contexts % len(self.strands))


def bits_trigger(bits: float) -> Callable[[Array], Array]:
    return lambda karlin: (bits * LN2 + np.log(karlin["k"])) / karlin["lam"]


def raw_xdrop(name: str, bits: float, lam: float) -> int:
    if (xdrop := int(bits * LN2 / lam)) > MAX_XDROP:
        raise SettingError(f"`{name}` must be at most {int(MAX_XDROP * lam / LN2)} with these settings")
    return xdrop
