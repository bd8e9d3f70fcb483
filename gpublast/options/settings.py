"""Every search setting, declared once: as a Python keyword, as our flag, and as BLAST+'s."""

# ruff: noqa: RUF009
import dataclasses
import functools
import numbers
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpublast.errors import SettingError
from gpublast.options.values import LARGEST, check_values

BLAST_VERSION = "2.17.0+"  # the release whose answers gpublast gives; parsers of its reports go by this
PROGRAM_NAMES = ("blastp", "blastn", "blastx", "tblastn", "tblastx", "psiblast")
TASKS = {  # a program's first is its default
    "blastp": ("blastp", "blastp-fast", "blastp-short"),
    "blastn": ("megablast", "dc-megablast", "blastn", "blastn-short"),
    "blastx": ("blastx", "blastx-fast"),
    "tblastn": ("tblastn", "tblastn-fast"),
}
DEFAULT_LIMIT = 1000  # places that are listed for a pattern


def _setting(
    blast: str | None,
    kind: type,
    text: str,
    low: float = 0,
    high: float = LARGEST,
    default: Any = None,
    only: tuple[str, ...] = PROGRAM_NAMES,
    heading: str | None = None,
) -> Any:
    """`blast` is BLAST+'s flag, `kind` the type on a command line, and a number must lie from `low` to `high`.

    `only` names the programs that take it. A `heading` starts a new section of the help.
    """
    metadata = {"blast": blast, "kind": kind, "help": text, "range": (low, high), "only": only, "heading": heading}
    return dataclasses.field(default=False if kind is bool else default, metadata=metadata)


def _all_but(*programs: str) -> tuple[str, ...]:
    return tuple(name for name in PROGRAM_NAMES if name not in programs)


_protein = functools.partial(_setting, only=_all_but("blastn"))
_gapped = functools.partial(_setting, only=_all_but("tblastx"))
_psi = functools.partial(_setting, only=("psiblast",))
_dna = functools.partial(_setting, only=("blastn",))


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """How to search. `None` takes the default that BLAST+ has for the program, task and matrix."""

    program: str | None = _setting(
        None, str, f"{', '.join(PROGRAM_NAMES)}. By default it follows from the two alphabets.", heading="The program"
    )
    task: str | None = _setting(
        "-task",
        str,
        " ".join(f"For {name}: {first} (the default), {', '.join(rest)}." for name, (first, *rest) in TASKS.items()),
        only=tuple(TASKS),
    )
    fast: bool = _protein(
        None,
        bool,
        "Seed with spaced seeds: faster for many queries, but weak hits may be missed.",
        only=("blastp", "blastx", "tblastn"),
    )
    exhaustive: bool = _protein(
        None, bool, "Skip seeding, and find every pair whose best alignment is significant.", only=("blastp",)
    )

    evalue: float | None = _setting(
        "-evalue",
        float,
        "Report hits up to this E-value: 10 unless given, 1000 for blastn-short and 20000 for blastp-short.",
        high=1e300,
        heading="Choosing hits",
    )
    max_targets: int | None = _setting("-max_target_seqs", int, "Subjects to keep for each query: 500 unless given.", 1)
    top: float | None = _setting(
        None,
        float,
        "Keep every alignment within this percentage of its query's best bit score, with no limit on targets.",
        0,
        100,
        only=_all_but("psiblast"),
    )
    max_hsps: int | None = _setting("-max_hsps", int, "Alignments to keep for each subject: all unless given.", 1)
    perc_identity: float | None = _dna("-perc_identity", float, "The least percent identity of an alignment.", 0, 100)
    qcov_hsp_perc: float | None = _setting(
        "-qcov_hsp_perc", float, "The least percentage of the query that an alignment must cover.", 0, 100
    )
    culling_limit: int | None = _setting(
        "-culling_limit", int, "Drop a hit once so many better ones cover its range of the query."
    )
    best_hit_overhang: float | None = _setting(
        "-best_hit_overhang",
        float,
        "Drop a hit that lies within a better one, or overhangs it by at most this share of its length: 0.1 is usual.",
        0,
        0.5,
    )
    best_hit_score_edge: float | None = _setting(
        "-best_hit_score_edge",
        float,
        "The share by which the better hit's score for each letter must be higher: 0.1 is usual.",
        0,
        0.5,
    )
    subject_besthit: bool = _setting(
        "-subject_besthit", bool, "Drop a hit if a better one with the same subject covers its range of the query."
    )

    query_loc: str | None = _setting(
        "-query_loc",
        str,
        "Search only these letters of each query, counting from 1: 10-90.",
        only=_all_but("psiblast"),
        heading="Queries",
    )
    strand: str | None = _setting(
        "-strand",
        str,
        "The query strands to search: both (unless given), plus or minus.",
        only=("blastn", "blastx", "tblastx"),
    )
    query_gencode: int | None = _setting(
        "-query_gencode",
        int,
        "The queries' genetic code, by NCBI's number: 1 unless given.",
        only=("blastx", "tblastx"),
    )
    seg: bool | str | None = _protein(
        "-seg",
        str,
        "Mask low-complexity protein in queries: yes, no or 'WINDOW LOCUT HICUT'. It is on in translated searches.",
    )
    dust: bool | str | None = _dna(
        "-dust",
        str,
        "Mask low-complexity DNA in queries: yes, no, or 'LEVEL WINDOW LINKER'. It is on, except in blastn-short.",
    )
    lcase_masking: bool = _setting("-lcase_masking", bool, "Mask the queries' lower-case letters.")
    soft_masking: bool | str | None = _setting(
        "-soft_masking",
        str,
        "true (blastn's default): masked letters start no hit, but are aligned. false: they score as N or X.",
    )

    subject: str | Path | None = _setting(
        "-subject", Path, "Search the sequences of this file, in place of a database.", heading="Subjects"
    )
    subject_loc: str | None = _setting(
        "-subject_loc", str, "Search only these letters of each sequence in the subject file."
    )
    db_gencode: int | None = _setting(
        "-db_gencode",
        int,
        "The database's genetic code, by NCBI's number: 1 unless given.",
        only=("tblastn", "tblastx"),
    )
    taxids: str | int | Collection[int] | None = _setting(
        "-taxids", str, "Search only these taxa and their descendants: 562,9606."
    )
    negative_taxids: str | int | Collection[int] | None = _setting(
        "-negative_taxids", str, "Search all but these taxa and their descendants."
    )
    taxidlist: str | Path | None = _setting("-taxidlist", Path, "Search only the taxa that this file lists.")
    negative_taxidlist: str | Path | None = _setting(
        "-negative_taxidlist", Path, "Search all but the taxa that this file lists."
    )
    no_taxid_expansion: bool = _setting("-no_taxid_expansion", bool, "Leave the taxa's descendants out of the list.")
    seqidlist: str | Path | None = _setting("-seqidlist", Path, "Search only the sequences whose ids this file lists.")
    negative_seqidlist: str | Path | None = _setting(
        "-negative_seqidlist", Path, "Search all but the sequences whose ids this file lists."
    )
    gilist: str | Path | None = _setting("-gilist", Path, "Search only the sequences whose gis this file lists.")
    negative_gilist: str | Path | None = _setting(
        "-negative_gilist", Path, "Search all but the sequences whose gis this file lists."
    )
    taxonomy: str | Path | None = _setting(None, Path, "The folder of NCBI's taxdump or taxdb, or taxdump.tar.gz.")

    matrix: str | os.PathLike[str] | None = _protein(
        "-matrix",
        str,
        "BLOSUM45, 50, 62 (unless given), 80 or 90, or PAM30, 70 or 250. Without gaps, also BLOSUM35, PAM60, PAM120 "
        "or a file in NCBI's format.",
        heading="Scores and statistics",
    )
    reward: int | None = _dna("-reward", int, "The score of a match: 1 for megablast.", 1, 100)
    penalty: int | None = _dna("-penalty", int, "The score of a mismatch: -2 for megablast.", -100, -1)
    gap_open: int | None = _gapped(
        "-gapopen", int, "The cost of opening a gap. The default follows the matrix or task."
    )
    gap_extend: int | None = _gapped(
        "-gapextend", int, "The cost of each gap letter. The default follows the matrix or task."
    )
    ungapped: bool = _setting(
        "-ungapped",
        bool,
        "Align without gaps. Protein needs composition-based statistics off.",
        only=_all_but("tblastx", "psiblast"),
    )
    comp_based_stats: int | str | None = _protein(
        "-comp_based_stats",
        str,
        "Composition-based statistics: 0 for none, 1 to rescale the matrix, 2 (unless given) to adjust it where "
        "that helps, 3 to adjust it always.",
        only=_all_but("blastn", "tblastx"),
    )
    sum_stats: bool | str | None = _setting(
        "-sum_stats",
        str,
        "true (unless given): hits that follow each other share one E-value. false: each has its own.",
        only=("blastx", "tblastn", "tblastx"),
    )
    max_intron_length: int | None = _setting(
        "-max_intron_length",
        int,
        "The most bases between gapped hits that are linked: 122 unless given.",
        only=("blastx", "tblastn"),
    )
    dbsize: int | None = _setting(
        "-dbsize", int, "Compute E-values as if the database had this many letters.", high=1e18
    )
    searchsp: int | None = _setting(
        "-searchsp", int, "Compute E-values for this effective search space.", high=2**63 - 1
    )

    word_size: int | None = _setting(
        "-word_size",
        int,
        "Letters in a seed word: 2 to 7 for protein, 3 unless given; 4 or more for DNA.",
        2,
        10**6,
        heading="Seeding and extension",
    )
    threshold: float | None = _protein("-threshold", float, "The least score of a word hit: 11 for BLOSUM62.", 1, 1000)
    template_type: str | None = _dna(
        "-template_type", str, "Discontiguous words: coding, optimal or coding_and_optimal."
    )
    template_length: int | None = _dna(
        "-template_length", int, "Discontiguous words span 16, 18 or 21 letters.", 16, 21
    )
    window_size: int | None = _setting(
        "-window_size", int, "Two word hits this close start an extension. 0 needs only one."
    )
    xdrop_ungap: float | None = _setting("-xdrop_ungap", float, "X-drop of ungapped extension, in bits.", high=10000)
    xdrop_gap: float | None = _gapped("-xdrop_gap", float, "X-drop of the first gapped extension, in bits.", high=10000)
    xdrop_gap_final: float | None = _gapped(
        "-xdrop_gap_final", float, "X-drop of the final alignment, in bits.", high=10000
    )
    gap_trigger: float | None = _setting("-gap_trigger", float, "Bits that an ungapped hit needs to go on.", high=10000)
    no_greedy: bool = _dna("-no_greedy", bool, "Make megablast extend by dynamic programming. Needs gap costs.")

    num_iterations: int | None = _psi(
        "-num_iterations", int, "The most rounds: 1 unless given, 0 for until convergence.", heading="PSI-BLAST"
    )
    inclusion_ethresh: float | None = _psi(
        "-inclusion_ethresh", float, "Hits below this E-value make the next PSSM: 0.002 unless given.", high=1e300
    )
    pseudocount: int | None = _psi(
        "-pseudocount", int, "Pseudocounts in each column. Unless given, or with 0, they adapt."
    )
    in_msa: str | Path | None = _psi("-in_msa", Path, "Start from this multiple alignment, in place of queries.")
    msa_master_idx: int | None = _psi(
        "-msa_master_idx", int, "The alignment's row that is the query: 1 unless given.", 1
    )
    ignore_msa_master: bool = _psi("-ignore_msa_master", bool, "Leave the master row's letters out of the PSSM.")
    in_pssm: str | Path | None = _psi("-in_pssm", Path, "Start from this checkpoint, in place of queries.")
    out_pssm: str | Path | None = _psi("-out_pssm", Path, "Save the PSSM of the last round here, as a checkpoint.")
    out_ascii_pssm: str | Path | None = _psi(
        "-out_ascii_pssm", Path, "Save the PSSM of the last round here, as a table."
    )
    save_pssm_after_last_round: bool = _psi(
        "-save_pssm_after_last_round", bool, "Save the PSSM that the last round's hits make."
    )
    save_each_pssm: bool = _psi(
        "-save_each_pssm", bool, "Save every PSSM, with .1, .2 and so on after the file's name."
    )

    num_descriptions: int | None = _setting(
        "-num_descriptions", int, "Subjects that format 0 lists: 500 unless given.", heading="The report"
    )
    num_alignments: int | None = _setting(
        "-num_alignments", int, "Subjects whose alignments are shown: in format 0, 250 unless given."
    )
    line_length: int | None = _setting(
        "-line_length", int, "Aligned letters to a line of format 0: 60 unless given.", 1
    )
    show_gis: bool = _setting("-show_gis", bool, "Show the gi numbers of parsed ids in format 0.")
    parse_deflines: bool = _setting("-parse_deflines", bool, "Report the queries and a subject file by their Seq-ids.")

    threads: int | None = _setting(
        "-num_threads",
        int,
        "Threads to run on. The default is all the cores that this process may use.",
        1,
        4096,
        heading="Threads, memory and clusters",
    )
    max_memory: str | int | None = _setting(
        None, str, "Keep to this much memory: 2G. The default is 80% of what this process is allowed."
    )
    backend: str | None = _setting(
        None,
        str,
        "cpu, cuda, auto (any GPUs, for a large job) or emulated. The default is GPUBLAST_BACKEND, or else auto.",
    )
    devices: str | int | Sequence[int] | None = _setting(
        None, str, "The GPUs to use, by number: 0,2. The default is GPUBLAST_DEVICES, or else all that are visible."
    )
    scheduler: str | None = _setting(
        None, str, "Run on a Dask cluster: its address or scheduler file, or local or slurm to start one."
    )
    shard: str | tuple[int, int] | None = _setting(
        None, str, "Search only the I-th of N shares of the queries: 2/8. 'gpublast merge' joins the outputs."
    )
    use_index: str = _setting(
        None, str, "Seed from the q-gram index: auto, always or never. The output is the same.", default="auto"
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, kind, (low, high) = getattr(self, field.name), field.metadata["kind"], field.metadata["range"]
            if kind in (int, float) and not (value is None and field.default is None):
                if not isinstance(value, numbers.Integral if kind is int else numbers.Real):
                    raise SettingError(f"`{field.name}` must be a {'whole ' * (kind is int)}number, not {value!r}")
                if not low <= value <= high:
                    raise SettingError(f"`{field.name}` must be from {low} to {high}, not {value}")
            elif kind is bool and value not in (True, False):
                raise SettingError(f"`{field.name}` must be True or False, not {value!r}")
            elif kind is Path and not isinstance(value, str | os.PathLike | None):
                raise SettingError(f"`{field.name}` must be a file's name, not {value!r}")
        if isinstance(self.matrix, os.PathLike):
            object.__setattr__(self, "matrix", os.fspath(self.matrix))
        for name in ("program", "task", "matrix", "strand", "template_type", "scheduler"):
            if not isinstance(getattr(self, name), str | None):
                raise SettingError(f"`{name}` must be a name, not {getattr(self, name)!r}")
        if self.use_index not in ("auto", "always", "never"):
            raise SettingError(f"`use_index` must be auto, always or never, not {self.use_index!r}")
        if self.evalue == 0:
            raise SettingError("`evalue` must be above 0")
        check_values(self)

    def __repr__(self) -> str:
        """Only what is not at its default."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return f"Settings({', '.join(f'{field.name}={value!r}' for field, value in values if value != field.default)})"


def refuse_unknown(names: Collection[str]) -> None:
    """The error suggests the setting that is nearest by our name or by BLAST+'s."""
    fields = dataclasses.fields(Settings)
    if unknown := set(names) - {field.name for field in fields}:
        import difflib

        ours = {
            name.lstrip("-"): field.name for field in fields for name in (field.name, field.metadata["blast"] or "")
        }
        hints = (f"; did you mean {ours[near]!r}?" for near in difflib.get_close_matches(min(unknown), ours, 1))
        raise SettingError(f"there is no setting {min(unknown)!r}{''.join(hints)}")
