"""A search's options in typed groups. Each field has the name of its setting, and holds the parsed value.

A value comes from the user, or else from the defaults of the program's task, or else from the default written here.
Most groups are named tuples, because declaring a dataclass adds a millisecond to the start of every search.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gpublast.errors import SettingError
from gpublast.options.runtime import RuntimeOptions, runtime_options
from gpublast.options.settings import SUBJECT_FILTERS, Settings, parsed_values
from gpublast.options.values import DEFAULT_ALIGNMENTS, DEFAULT_TARGETS, Dust, Seg

_USUAL_BEST_HIT_FRACTION = 0.1
_Group = TypeVar("_Group")


@dataclass(frozen=True)
class QueryOptions:
    """Which letters and strands of a query are searched, and how they are masked."""

    query_loc: range | None = None  # the letters that are searched, counting from 0
    strand: str = "both"
    query_gencode: int = 1
    seg: Seg | None = None
    dust: Dust | None = None
    filtering_db: str | None = None
    lcase_masking: bool = False
    soft_masking: bool = False

    @property
    def offset(self) -> int:
        """The number of letters before those that are searched."""
        return self.query_loc.start if self.query_loc else 0


class SubjectOptions(NamedTuple):
    """Which subjects are searched, and the database size that E-values assume."""

    subject: str | Path | None = None
    subject_loc: range | None = None  # the letters that are searched, counting from 0
    db_soft_mask: str | None = None  # a filtering algorithm's number or name
    db_hard_mask: str | None = None
    db_gencode: int = 1
    filter: tuple[str, Any] | None = None  # the one setting that chooses subjects, and its taxids or its file
    no_taxid_expansion: bool = False
    taxonomy: str | Path | None = None
    dbsize: int = 0  # 0 stands for the database's own size
    searchsp: int = 0  # 0 stands for the computed search space

    @property
    def offset(self) -> int:
        """The number of letters before those that are searched."""
        return self.subject_loc.start if self.subject_loc else 0


class ScoringOptions(NamedTuple):
    """How an alignment is scored, and how its E-value is computed."""

    matrix: str = "BLOSUM62"
    reward: int = 0
    penalty: int = 0
    gap_open: int | None = None  # None stands for the matrix's usual cost
    gap_extend: int | None = None
    ungapped: bool = False
    comp_based_stats: int = 0
    sum_stats: bool = False
    max_intron_length: int = 0  # 0 stands for the usual length


class SeedingOptions(NamedTuple):
    """How word hits are found."""

    fast: bool = False
    faster: bool = False
    exhaustive: bool = False
    word_size: int = 3
    threshold: float | None = None  # None stands for the usual one of the matrix and the word size
    window_size: int | None = None  # None stands for the matrix's usual window
    off_diagonal_range: int = 0
    template_type: str = "coding"
    template_length: int = 0  # 0 stands for contiguous words


class ExtensionOptions(NamedTuple):
    """How word hits are extended. The X-drops and the trigger are in bits."""

    xdrop_ungap: float = 7.0
    xdrop_gap: float = 15.0
    xdrop_gap_final: float = 25.0
    gap_trigger: float = 22.0
    min_raw_gapped_score: int = 0  # 0 stands for the score that reaches the E-value
    use_sw_tback: bool = False
    no_greedy: bool = True


@dataclass(frozen=True)
class HitSavingOptions:
    """Which HSPs and subjects are kept."""

    evalue: float = 10.0
    max_targets: int = DEFAULT_TARGETS  # it follows `num_descriptions` and `num_alignments` if those are given
    top: float | None = None
    max_hsps: int | None = None
    perc_identity: float = 0.0
    qcov_hsp_perc: float = 0.0
    scov_hsp_perc: float = 0.0
    culling_limit: int = 0
    best_hit_overhang: float = 0.0  # both are 0 if the best-hit filter is off, and neither is if it is on
    best_hit_score_edge: float = 0.0
    subject_besthit: bool = False


class PsiOptions(NamedTuple):
    """How PSI-BLAST iterates, where it starts, and which PSSMs it saves."""

    num_iterations: int = 1  # 0 stands for as many as it takes to converge
    inclusion_ethresh: float = 0.002
    pseudocount: int = 0
    in_msa: str | Path | None = None
    msa_master_idx: int | None = None  # None stands for the first row
    ignore_msa_master: bool = False
    in_pssm: str | Path | None = None
    out_pssm: str | Path | None = None
    out_ascii_pssm: str | Path | None = None
    save_pssm_after_last_round: bool = False
    save_each_pssm: bool = False


class ReportOptions(NamedTuple):
    """How much a report shows. Each format has defaults of its own for the numbers that are None."""

    num_descriptions: int | None = None
    num_alignments: int | None = None
    line_length: int | None = None
    show_gis: bool = False
    sorthits: int | None = None
    sorthsps: int | None = None
    parse_deflines: bool = False
    min_consensus: float = 0.8
    consensus_top: float | None = None  # if None, it follows from each query's best hit


class Options(NamedTuple):
    """All the options of one search."""

    settings: Settings  # as the user gave them, for reports and journals that repeat them
    query: QueryOptions
    subjects: SubjectOptions
    scoring: ScoringOptions
    seeding: SeedingOptions
    extension: ExtensionOptions
    hit_saving: HitSavingOptions
    psi: PsiOptions
    report: ReportOptions
    runtime: RuntimeOptions

    def is_given(self, name: str) -> bool:
        """Say whether the user gave this setting."""
        return name in parsed_values(self.settings)


def make_options(settings: Settings, defaults: Mapping[str, Any]) -> Options:
    """Sort the parsed settings into their groups. `defaults` are the task's, by the settings' names."""
    values = {**defaults, **parsed_values(settings)}
    return Options(
        settings=settings,
        query=_group(QueryOptions, values),
        subjects=subject_options(settings),
        scoring=_group(ScoringOptions, values),
        seeding=_group(SeedingOptions, values),
        extension=_group(ExtensionOptions, values),
        hit_saving=_hit_saving(values),
        psi=_group(PsiOptions, values),
        report=_group(ReportOptions, values),
        runtime=runtime_options(settings),
    )


def subject_options(settings: Settings) -> SubjectOptions:
    """No task has defaults for these options, so they are known before the program is chosen."""
    values = parsed_values(settings)
    chosen = next(((name, values[name]) for name in SUBJECT_FILTERS if name in values), None)
    return _group(SubjectOptions, {**values, "filter": chosen})


def _hit_saving(values: Mapping[str, Any]) -> HitSavingOptions:
    implied: dict[str, float] = {}
    if "num_descriptions" in values or "num_alignments" in values:
        listed = values.get("num_descriptions", 0)
        implied["max_targets"] = max(listed, values.get("num_alignments", DEFAULT_ALIGNMENTS))
        if not implied["max_targets"]:
            raise SettingError("`num_alignments` is 0 and no subjects are listed, so the report would have no hits")
    if "best_hit_overhang" in values or "best_hit_score_edge" in values:
        implied["best_hit_overhang"] = _USUAL_BEST_HIT_FRACTION
        implied["best_hit_score_edge"] = _USUAL_BEST_HIT_FRACTION
    return _group(HitSavingOptions, {**implied, **values})


def _group(kind: type[_Group], values: Mapping[str, Any]) -> _Group:
    return kind(**{name: values[name] for name in kind.__annotations__ if name in values})
