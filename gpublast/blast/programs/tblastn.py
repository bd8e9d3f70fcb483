"""tblastn searches protein queries against a translated DNA database."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets
from gpublast.options.values import USUAL_SEG

_DEFAULTS = {"seg": USUAL_SEG, "comp_based_stats": 2, "sum_stats": True}
_CHUNK_SIZE = 20_000

_TAKES = {
    *sets.COMMON,
    *sets.ONE_PASS,
    *sets.PROTEIN_ALIGNMENT,
    *sets.TRANSLATED_SUBJECTS,
    *sets.EXON_LINKING,
    *sets.GAPS,
    "task",
    "comp_based_stats",
    "in_pssm",
}

_PSITBLASTN = Program(
    name="psitblastn",
    query_type="protein",
    subject_type="dna",
    aligned_type="protein",
    tasks=(Task("tblastn", {"seg": USUAL_SEG, "comp_based_stats": 0, "sum_stats": False}, None, threshold_increase=2),),
    takes=_TAKES - {"query_loc"},
)

TBLASTN = Program(
    name="tblastn",
    query_type="protein",
    subject_type="dna",
    aligned_type="protein",
    tasks=(
        Task("tblastn", _DEFAULTS, _CHUNK_SIZE, threshold_increase=2),
        Task("tblastn-fast", {**_DEFAULTS, "word_size": 5, "threshold": 20}, _CHUNK_SIZE),
    ),
    takes={*_TAKES, "ungapped", "fast", "faster", "use_sw_tback"},
    with_pssm=_PSITBLASTN,
)
