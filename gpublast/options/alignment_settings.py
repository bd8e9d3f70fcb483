"""The settings that say how sequences are aligned: scores and statistics, seeding and extension, and PSI-BLAST."""

# ruff: noqa: RUF009
import os
from dataclasses import dataclass
from pathlib import Path

from gpublast.options import values
from gpublast.options.declaring import setting


@dataclass(frozen=True, kw_only=True, init=False, repr=False, eq=False)
class AlignmentSettings:
    """The fields of `Settings` that follow those of `SearchSettings`."""

    matrix: str | os.PathLike[str] | None = setting(
        "-matrix",
        str,
        "The scoring matrix: BLOSUM45, 50, 62 (the default), 80 or 90, or PAM30, 70 or 250. Without gaps, also "
        "BLOSUM35, PAM60, PAM120 or a file in NCBI's format can be used.",
        heading="Scores and statistics",
    )
    reward: int | None = setting("-reward", int, "The score of a match. Megablast's default is 1.", 1, 100)
    penalty: int | None = setting("-penalty", int, "The score of a mismatch. Megablast's default is -2.", -100, -1)
    gap_open: int | None = setting(
        "-gapopen", int, "The cost of opening a gap. The default follows the matrix or task."
    )
    gap_extend: int | None = setting(
        "-gapextend", int, "The cost of each gap letter. The default follows the matrix or task."
    )
    ungapped: bool = setting(
        "-ungapped",
        bool,
        "Align without gaps. A protein search then needs composition-based statistics turned off.",
    )
    comp_based_stats: int | str | None = setting(
        "-comp_based_stats",
        str,
        "Composition-based statistics: 0 for none, 1 to rescale the matrix, 2 (the default) to adjust it where "
        "that helps, 3 to adjust it always.",
        read=values.read_composition_mode,
    )
    sum_stats: bool | str | None = setting(
        "-sum_stats",
        str,
        "If true (the default), hits that follow each other share one E-value. If false, each has its own.",
        read=values.read_truth,
    )
    max_intron_length: int | None = setting(
        "-max_intron_length",
        int,
        "Link gapped hits that are at most N bases apart. The default is 122.",
    )
    dbsize: int | None = setting("-dbsize", int, "Compute E-values as if the database had N letters.", high=1e18)
    searchsp: int | None = setting(
        "-searchsp", int, "Compute E-values for this effective search space.", high=2**63 - 1
    )

    word_size: int | None = setting(
        "-word_size",
        int,
        "The number of letters in a seed word: 2 to 7 for protein (the default is 3), and 4 or more for DNA.",
        2,
        10**6,
        heading="Seeding and extension",
    )
    threshold: float | None = setting(
        "-threshold", float, "The lowest score of a word hit. The default for BLOSUM62 is 11.", 1, 1000
    )
    template_type: str | None = setting(
        "-template_type",
        str,
        "The type of discontiguous word: coding, optimal or coding_and_optimal.",
        read=values.one_of(*values.TEMPLATE_TYPES),
    )
    template_length: int | None = setting(
        "-template_length", int, "The number of letters that a discontiguous word spans: 16, 18 or 21.", 16, 21
    )
    window_size: int | None = setting(
        "-window_size",
        int,
        "Extend when two word hits lie within N letters of each other. With 0, one word hit is enough.",
    )
    off_diagonal_range: int | None = setting(
        "-off_diagonal_range", int, "With a window, the two DNA word hits may lie up to N diagonals apart. Default: 0."
    )
    xdrop_ungap: float | None = setting("-xdrop_ungap", float, "The X-drop of ungapped extension, in bits.", high=10000)
    xdrop_gap: float | None = setting(
        "-xdrop_gap", float, "The X-drop of the preliminary gapped extension, in bits.", high=10000
    )
    xdrop_gap_final: float | None = setting(
        "-xdrop_gap_final", float, "The X-drop of the final alignment, in bits.", high=10000
    )
    gap_trigger: float | None = setting(
        "-gap_trigger", float, "The bit score at which an ungapped hit is extended with gaps.", high=10000
    )
    min_raw_gapped_score: int | None = setting(
        "-min_raw_gapped_score",
        int,
        "Keep the gapped DNA hits that reach this raw score. The default, 0, takes it from the E-value.",
    )
    use_sw_tback: bool = setting(
        "-use_sw_tback", bool, "Find the final alignments of each pair of proteins by Smith-Waterman."
    )
    no_greedy: bool = setting("-no_greedy", bool, "Make megablast extend by dynamic programming. This needs gap costs.")

    num_iterations: int | None = setting(
        "-num_iterations",
        int,
        "Run at most N iterations. The default is 1, and 0 runs until convergence.",
        heading="PSI-BLAST",
    )
    inclusion_ethresh: float | None = setting(
        "-inclusion_ethresh", float, "Hits below this E-value make the next PSSM. The default is 0.002.", high=1e300
    )
    pseudocount: int | None = setting(
        "-pseudocount", int, "Add N pseudocounts to each column. The default, 0, adapts them to the column."
    )
    in_msa: str | Path | None = setting("-in_msa", Path, "Start from this multiple alignment, in place of queries.")
    msa_master_idx: int | None = setting(
        "-msa_master_idx", int, "Take row N of the alignment as the query. The default is 1.", 1
    )
    ignore_msa_master: bool = setting("-ignore_msa_master", bool, "Leave the master row's letters out of the PSSM.")
    in_pssm: str | Path | None = setting("-in_pssm", Path, "Start from this checkpoint, in place of queries.")
    out_pssm: str | Path | None = setting(
        "-out_pssm", Path, "Save the PSSM of the last iteration here, as a checkpoint."
    )
    out_ascii_pssm: str | Path | None = setting(
        "-out_ascii_pssm", Path, "Save the PSSM of the last iteration here, as a table."
    )
    save_pssm_after_last_round: bool = setting(
        "-save_pssm_after_last_round", bool, "Save the PSSM that the last iteration's hits make."
    )
    save_each_pssm: bool = setting(
        "-save_each_pssm", bool, "Save every PSSM, with .1, .2 and so on after the file's name."
    )
