"""blastn searches DNA queries against a DNA database."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets
from gpublast.options.values import USUAL_DUST

_BLASTN = {
    "dust": USUAL_DUST,
    "soft_masking": True,
    "word_size": 11,
    "window_size": 0,
    "reward": 2,
    "penalty": -3,
    "gap_open": 5,
    "gap_extend": 2,
    "xdrop_ungap": 20.0,
    "xdrop_gap": 30.0,
    "xdrop_gap_final": 100.0,
    "gap_trigger": 27.0,
}
_MEGABLAST = _BLASTN | {
    "word_size": 28,
    "reward": 1,
    "penalty": -2,
    "gap_open": 0,
    "gap_extend": 0,
    "xdrop_ungap": 0.0,
    "xdrop_gap": 25.0,
    "no_greedy": False,
}
_DISCONTIGUOUS = _BLASTN | {"template_length": 18, "window_size": 40}
_SHORT = _BLASTN | {"word_size": 7, "reward": 1, "dust": None, "evalue": 1000.0}

BLASTN = Program(
    name="blastn",
    query_type="dna",
    subject_type="dna",
    aligned_type="dna",
    tasks=(
        Task("megablast", _MEGABLAST, query_chunk_size=5_000_000, diagonal_separation=6),
        Task("dc-megablast", _DISCONTIGUOUS, query_chunk_size=5_000_000, diagonal_separation=6),
        Task("blastn", _BLASTN, query_chunk_size=1_000_000, diagonal_separation=50),
        Task("blastn-short", _SHORT, query_chunk_size=1_000_000, diagonal_separation=50, for_queries_below=36),
    ),
    takes={
        *sets.COMMON,
        *sets.ONE_PASS,
        *sets.DNA_ALIGNMENT,
        *sets.DISCONTIGUOUS_WORDS,
        *sets.GAPS,
        "off_diagonal_range",
        "task",
        "ungapped",
    },
)
