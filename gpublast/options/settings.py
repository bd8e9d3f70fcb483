"""Every search setting, declared once: its Python keyword, BLAST+'s flag for it, its help and its reader."""

# ruff: noqa: RUF009
import dataclasses
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpublast.errors import SettingError
from gpublast.options import values
from gpublast.options.values import LARGEST, Reader

BLAST_VERSION = "2.17.0+"  # the release whose answers gpublast gives; parsers of its reports go by this
DEFAULT_LIMIT = 1000  # places that are listed for a pattern
SUBJECT_FILTERS = [sign + kind for kind in ("taxids", "taxidlist", "seqidlist", "gilist") for sign in ("", "negative_")]
DATABASE_MASKS = ("db_soft_mask", "db_hard_mask")
_CHANGE_NO_RESULT = ("threads", "backend", "devices", "use_index", "max_memory", "scheduler", "shard")


def _setting(
    blast: str | None,
    kind: type,
    text: str,
    low: float = 0,
    high: float = LARGEST,
    default: Any = None,
    read: Reader = values.read_name,
    heading: str | None = None,
) -> Any:
    """Declare a setting. `blast` is BLAST+'s flag, and `kind` is the value's type on a command line.

    A number must lie from `low` to `high`, and text is parsed by `read`. A `heading` starts a section of the help.
    """
    metadata = {"blast": blast, "kind": kind, "help": text, "range": (low, high), "read": read, "heading": heading}
    return dataclasses.field(default=False if kind is bool else default, metadata=metadata)


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """The settings of a search. One that is `None` takes BLAST+'s default for the program, task and matrix."""

    program: str | None = _setting(
        None,
        str,
        "The program to run. By default it follows from the alphabets of the queries and the database.",
        heading="The program",
    )
    task: str | None = _setting(
        "-task",
        str,
        "The task, which is a set of defaults.",
    )
    fast: bool = _setting(
        None,
        bool,
        "Seed with spaced seeds: faster for many queries, but weak hits may be missed.",
    )
    faster: bool = _setting(
        None, bool, "Seed with longer spaced seeds: the fastest, but it finds only close relatives."
    )
    exhaustive: bool = _setting(None, bool, "Skip seeding, and find every pair whose best alignment is significant.")

    evalue: float | None = _setting(
        "-evalue",
        float,
        "Report hits up to this E-value. The default is 10, or 1000 for blastn-short and 20000 for blastp-short.",
        high=1e300,
        heading="Choosing hits",
    )
    max_targets: int | None = _setting(
        "-max_target_seqs", int, "Keep at most N subjects for each query. The default is 500.", 1
    )
    top: float | None = _setting(
        None,
        float,
        "Keep every alignment within this percentage of its query's best bit score, with no limit on targets.",
        0,
        100,
    )
    max_hsps: int | None = _setting(
        "-max_hsps", int, "Keep at most N alignments for each subject. The default is all.", 1
    )
    perc_identity: float | None = _setting(
        "-perc_identity", float, "Drop alignments with less than this percent identity.", 0, 100
    )
    qcov_hsp_perc: float | None = _setting(
        "-qcov_hsp_perc", float, "Drop alignments that cover less than this percentage of the query.", 0, 100
    )
    scov_hsp_perc: float | None = _setting(
        None, float, "Drop alignments that cover less than this percentage of the subject.", 0, 100
    )
    culling_limit: int | None = _setting(
        "-culling_limit", int, "Drop a hit if N better hits cover its range of the query."
    )
    best_hit_overhang: float | None = _setting(
        "-best_hit_overhang",
        float,
        "Drop a hit that lies within a better one, or overhangs it by at most this fraction of its length (try 0.1).",
        0,
        0.5,
    )
    best_hit_score_edge: float | None = _setting(
        "-best_hit_score_edge",
        float,
        "To drop a hit, the better one must score higher per letter by this fraction (try 0.1).",
        0,
        0.5,
    )
    subject_besthit: bool = _setting(
        "-subject_besthit", bool, "Drop a hit if a better one with the same subject covers its range of the query."
    )

    query_loc: str | None = _setting(
        "-query_loc",
        str,
        "Search only these letters of each query, such as 10-90. The first letter is 1.",
        heading="Queries",
        read=values.read_location,
    )
    strand: str | None = _setting(
        "-strand",
        str,
        "The query strands to search: both (the default), plus or minus.",
        read=values.one_of(*values.STRANDS),
    )
    query_gencode: int | None = _setting(
        "-query_gencode",
        int,
        "NCBI's number for the queries' genetic code. The default is 1.",
    )
    seg: bool | str | None = _setting(
        "-seg",
        str,
        "Mask low-complexity protein in queries: yes, no or 'WINDOW LOCUT HICUT'. It is on in translated searches.",
        read=values.read_seg,
    )
    dust: bool | str | None = _setting(
        "-dust",
        str,
        "Mask low-complexity DNA in queries: yes, no, or 'LEVEL WINDOW LINKER'. It is on, except in blastn-short.",
        read=values.read_dust,
    )
    lcase_masking: bool = _setting(
        "-lcase_masking", bool, "Mask the lower-case letters of the queries, and of a subject file."
    )
    soft_masking: bool | str | None = _setting(
        "-soft_masking",
        str,
        "If true (blastn's default), masked letters seed no hit but are aligned. If false, they score as N or X.",
        read=values.read_truth,
    )

    subject: str | Path | None = _setting(
        "-subject", Path, "Search the sequences of this file, in place of a database.", heading="Subjects"
    )
    subject_loc: str | None = _setting(
        "-subject_loc",
        str,
        "Search only these letters of each sequence in the subject file.",
        read=values.read_location,
    )
    db_soft_mask: int | str | None = _setting(
        "-db_soft_mask",
        str,
        "Seed no hit in the database's masks that have this number or name.",
        read=values.read_mask,
    )
    db_hard_mask: int | str | None = _setting(
        "-db_hard_mask",
        str,
        "Search only between the database's masks that have this number or name.",
        read=values.read_mask,
    )
    db_gencode: int | None = _setting(
        "-db_gencode",
        int,
        "NCBI's number for the database's genetic code. The default is 1.",
    )
    taxids: str | int | Collection[int] | None = _setting(
        "-taxids", str, "Search only these taxa and their descendants, such as 562,9606.", read=values.read_taxids
    )
    negative_taxids: str | int | Collection[int] | None = _setting(
        "-negative_taxids", str, "Search all but these taxa and their descendants.", read=values.read_taxids
    )
    taxidlist: str | Path | None = _setting("-taxidlist", Path, "Search only the taxa that this file lists.")
    negative_taxidlist: str | Path | None = _setting(
        "-negative_taxidlist", Path, "Search all but the taxa that this file lists."
    )
    no_taxid_expansion: bool = _setting(
        "-no_taxid_expansion", bool, "Match only the listed taxa, and not their descendants."
    )
    seqidlist: str | Path | None = _setting("-seqidlist", Path, "Search only the sequences whose ids this file lists.")
    negative_seqidlist: str | Path | None = _setting(
        "-negative_seqidlist", Path, "Search all but the sequences whose ids this file lists."
    )
    gilist: str | Path | None = _setting("-gilist", Path, "Search only the sequences whose gis this file lists.")
    negative_gilist: str | Path | None = _setting(
        "-negative_gilist", Path, "Search all but the sequences whose gis this file lists."
    )
    taxonomy: str | Path | None = _setting(None, Path, "The folder of NCBI's taxdump or taxdb, or taxdump.tar.gz.")

    matrix: str | os.PathLike[str] | None = _setting(
        "-matrix",
        str,
        "The scoring matrix: BLOSUM45, 50, 62 (the default), 80 or 90, or PAM30, 70 or 250. Without gaps, also "
        "BLOSUM35, PAM60, PAM120 or a file in NCBI's format can be used.",
        heading="Scores and statistics",
    )
    reward: int | None = _setting("-reward", int, "The score of a match. Megablast's default is 1.", 1, 100)
    penalty: int | None = _setting("-penalty", int, "The score of a mismatch. Megablast's default is -2.", -100, -1)
    gap_open: int | None = _setting(
        "-gapopen", int, "The cost of opening a gap. The default follows the matrix or task."
    )
    gap_extend: int | None = _setting(
        "-gapextend", int, "The cost of each gap letter. The default follows the matrix or task."
    )
    ungapped: bool = _setting(
        "-ungapped",
        bool,
        "Align without gaps. A protein search then needs composition-based statistics turned off.",
    )
    comp_based_stats: int | str | None = _setting(
        "-comp_based_stats",
        str,
        "Composition-based statistics: 0 for none, 1 to rescale the matrix, 2 (the default) to adjust it where "
        "that helps, 3 to adjust it always.",
        read=values.read_composition_mode,
    )
    sum_stats: bool | str | None = _setting(
        "-sum_stats",
        str,
        "If true (the default), hits that follow each other share one E-value. If false, each has its own.",
        read=values.read_truth,
    )
    max_intron_length: int | None = _setting(
        "-max_intron_length",
        int,
        "Link gapped hits that are at most N bases apart. The default is 122.",
    )
    dbsize: int | None = _setting("-dbsize", int, "Compute E-values as if the database had N letters.", high=1e18)
    searchsp: int | None = _setting(
        "-searchsp", int, "Compute E-values for this effective search space.", high=2**63 - 1
    )

    word_size: int | None = _setting(
        "-word_size",
        int,
        "The number of letters in a seed word: 2 to 7 for protein (the default is 3), and 4 or more for DNA.",
        2,
        10**6,
        heading="Seeding and extension",
    )
    threshold: float | None = _setting(
        "-threshold", float, "The lowest score of a word hit. The default for BLOSUM62 is 11.", 1, 1000
    )
    template_type: str | None = _setting(
        "-template_type",
        str,
        "The type of discontiguous word: coding, optimal or coding_and_optimal.",
        read=values.one_of(*values.TEMPLATE_TYPES),
    )
    template_length: int | None = _setting(
        "-template_length", int, "The number of letters that a discontiguous word spans: 16, 18 or 21.", 16, 21
    )
    window_size: int | None = _setting(
        "-window_size",
        int,
        "Extend when two word hits lie within N letters of each other. With 0, one word hit is enough.",
    )
    xdrop_ungap: float | None = _setting(
        "-xdrop_ungap", float, "The X-drop of ungapped extension, in bits.", high=10000
    )
    xdrop_gap: float | None = _setting(
        "-xdrop_gap", float, "The X-drop of the preliminary gapped extension, in bits.", high=10000
    )
    xdrop_gap_final: float | None = _setting(
        "-xdrop_gap_final", float, "The X-drop of the final alignment, in bits.", high=10000
    )
    gap_trigger: float | None = _setting(
        "-gap_trigger", float, "The bit score at which an ungapped hit is extended with gaps.", high=10000
    )
    no_greedy: bool = _setting(
        "-no_greedy", bool, "Make megablast extend by dynamic programming. This needs gap costs."
    )

    num_iterations: int | None = _setting(
        "-num_iterations",
        int,
        "Run at most N iterations. The default is 1, and 0 runs until convergence.",
        heading="PSI-BLAST",
    )
    inclusion_ethresh: float | None = _setting(
        "-inclusion_ethresh", float, "Hits below this E-value make the next PSSM. The default is 0.002.", high=1e300
    )
    pseudocount: int | None = _setting(
        "-pseudocount", int, "Add N pseudocounts to each column. The default, 0, adapts them to the column."
    )
    in_msa: str | Path | None = _setting("-in_msa", Path, "Start from this multiple alignment, in place of queries.")
    msa_master_idx: int | None = _setting(
        "-msa_master_idx", int, "Take row N of the alignment as the query. The default is 1.", 1
    )
    ignore_msa_master: bool = _setting("-ignore_msa_master", bool, "Leave the master row's letters out of the PSSM.")
    in_pssm: str | Path | None = _setting("-in_pssm", Path, "Start from this checkpoint, in place of queries.")
    out_pssm: str | Path | None = _setting(
        "-out_pssm", Path, "Save the PSSM of the last iteration here, as a checkpoint."
    )
    out_ascii_pssm: str | Path | None = _setting(
        "-out_ascii_pssm", Path, "Save the PSSM of the last iteration here, as a table."
    )
    save_pssm_after_last_round: bool = _setting(
        "-save_pssm_after_last_round", bool, "Save the PSSM that the last iteration's hits make."
    )
    save_each_pssm: bool = _setting(
        "-save_each_pssm", bool, "Save every PSSM, with .1, .2 and so on after the file's name."
    )

    num_descriptions: int | None = _setting(
        "-num_descriptions", int, "List at most N subjects in format 0. The default is 500.", heading="The report"
    )
    num_alignments: int | None = _setting(
        "-num_alignments", int, "Show the alignments of at most N subjects. The default in format 0 is 250."
    )
    line_length: int | None = _setting(
        "-line_length", int, "Put N aligned letters on each line of format 0. The default is 60.", 1
    )
    show_gis: bool = _setting("-show_gis", bool, "Show the gi numbers of parsed ids in format 0.")
    parse_deflines: bool = _setting("-parse_deflines", bool, "Report the queries and a subject file by their Seq-ids.")

    threads: int | None = _setting(
        "-num_threads",
        int,
        "Run on N threads. The default is all the cores that this process may use.",
        1,
        4096,
        heading="Threads, memory and clusters",
    )
    max_memory: str | int | None = _setting(
        None,
        str,
        "Use at most this much memory, such as 2G. The default is 80% of what this process is allowed.",
        read=values.read_memory,
    )
    backend: str | None = _setting(
        None,
        str,
        "Where to compute: cpu, cuda, emulated, or auto, which uses any GPUs for a large job. The default is "
        "GPUBLAST_BACKEND, or else auto.",
        read=values.read_backend,
    )
    devices: str | int | Sequence[int] | None = _setting(
        None,
        str,
        "The numbers of the GPUs to use, such as 0,2. The default is GPUBLAST_DEVICES, or else all that are visible.",
        read=values.read_devices,
    )
    scheduler: str | None = _setting(
        None, str, "Run on the Dask cluster with this address or scheduler file. Give local or slurm to start one."
    )
    shard: str | tuple[int, int] | None = _setting(
        None,
        str,
        "Search only the I-th of N shares of the queries, such as 2/8. 'gpublast merge' joins the outputs.",
        read=values.read_shard,
    )
    use_index: str = _setting(
        None,
        str,
        "Seed from the q-gram index: auto, always or never. The output is the same.",
        default="auto",
        read=values.one_of("auto", "always", "never"),
    )

    def __post_init__(self) -> None:
        if isinstance(self.matrix, os.PathLike):
            object.__setattr__(self, "matrix", os.fspath(self.matrix))
        parsed = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                typed = _parse(field, value)
                if field.default is None or typed != field.default:
                    parsed[field.name] = typed
        object.__setattr__(self, "_parsed", parsed)
        _check_hit_saving(self)
        _check_subjects(self)
        if len(ways := [name for name in ("fast", "faster", "exhaustive") if getattr(self, name)]) > 1:
            raise SettingError(f"give `{ways[0]}` or `{ways[1]}`, not both")
        if self.shard is not None and (self.in_msa or self.in_pssm):
            raise SettingError("`shard` shares out queries, and a search from `in_msa` or `in_pssm` has only one")

    def __repr__(self) -> str:
        """Show only the settings that are not at their defaults."""
        return f"Settings({', '.join(f'{name}={getattr(self, name)!r}' for name in parsed_values(self))})"


def parsed_values(settings: Settings) -> Mapping[str, Any]:
    """Return the typed value of each setting that was given. The values were parsed when `settings` was made."""
    parsed: Mapping[str, Any] = vars(settings)["_parsed"]
    return parsed


def _parse(field: dataclasses.Field[Any], value: Any) -> Any:
    name = field.name
    kind = field.metadata["kind"]
    if kind is str:
        return field.metadata["read"](name, value)
    if kind is Path:
        if not isinstance(value, str | os.PathLike):
            raise SettingError(f"`{name}` must be a file's name, not {value!r}")
        return value
    if kind is bool:
        if value not in (True, False):
            raise SettingError(f"`{name}` must be True or False, not {value!r}")
        return bool(value)
    if not isinstance(value, numbers.Integral if kind is int else numbers.Real):
        raise SettingError(f"`{name}` must be a {'whole number' if kind is int else 'number'}, not {value!r}")
    low, high = field.metadata["range"]
    if not low <= value <= high:
        raise SettingError(f"`{name}` must be from {low} to {high}, not {value}")
    return kind(value)


def _check_hit_saving(settings: Settings) -> None:
    if settings.evalue == 0:
        raise SettingError("`evalue` must be above 0")
    for name in ("best_hit_overhang", "best_hit_score_edge"):
        if getattr(settings, name) in (0, 0.5):
            raise SettingError(f"`{name}` must be above 0 and below 0.5")
        if getattr(settings, name) and settings.culling_limit:
            raise SettingError(f"give `culling_limit` or `{name}`, not both")
    for limit in ("top", "max_targets"):
        for other in ("max_targets", "num_descriptions", "num_alignments"):
            if limit != other and getattr(settings, limit) is not None and getattr(settings, other) is not None:
                raise SettingError(f"give `{limit}` or `{other}`, not both")
    if settings.num_alignments == 0 and not settings.num_descriptions:
        raise SettingError("`num_alignments` is 0 and no subjects are listed, so the report would have no hits")


def _check_subjects(settings: Settings) -> None:
    filters = [name for name in SUBJECT_FILTERS if getattr(settings, name) is not None]
    if len(filters) > 1:
        raise SettingError(f"give `{filters[0]}` or `{filters[1]}`, not both")
    if filters and settings.subject is not None:
        raise SettingError(f"`{filters[0]}` chooses from a database, so it does not go with `subject`")
    if settings.no_taxid_expansion and not any("taxid" in name for name in filters):
        raise SettingError("`no_taxid_expansion` needs `taxids`, `taxidlist` or one of their negatives")
    masks = [name for name in DATABASE_MASKS if getattr(settings, name) is not None]
    if len(masks) > 1:
        raise SettingError("give `db_soft_mask` or `db_hard_mask`, not both")
    if masks and settings.subject is not None:
        raise SettingError(f"`{masks[0]}` needs a database; mask a `subject` file with `lcase_masking`")
    if settings.subject_loc is not None and settings.subject is None:
        raise SettingError("`subject_loc` needs `subject`")


def deciding_fields(settings: Settings) -> list[dataclasses.Field[Any]]:
    """List the settings that were given and may change a result, apart from the program."""
    names = parsed_values(settings).keys() - {*_CHANGE_NO_RESULT, "program"}
    return [field for field in dataclasses.fields(settings) if field.name in names]


def input_files(settings: Settings) -> list[Path]:
    """List the files that the settings name and that a search reads."""
    fields = (field for field in dataclasses.fields(settings) if field.metadata["kind"] is Path)
    paths = (getattr(settings, field.name) for field in fields if not field.name.startswith("out_"))
    return [Path(path) for path in paths if path]


def refuse_unknown(names: Collection[str]) -> None:
    """Refuse a name that is not a setting, and suggest the setting that is nearest by our name or by BLAST+'s."""
    fields = dataclasses.fields(Settings)
    if unknown := set(names) - {field.name for field in fields}:
        import difflib

        ours = {
            name.lstrip("-"): field.name for field in fields for name in (field.name, field.metadata["blast"] or "")
        }
        hints = (f"; did you mean {ours[near]!r}?" for near in difflib.get_close_matches(min(unknown), ours, 1))
        raise SettingError(f"there is no setting {min(unknown)!r}{''.join(hints)}")
