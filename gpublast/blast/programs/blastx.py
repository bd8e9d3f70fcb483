"""blastx searches translated DNA queries against a protein database."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets
from gpublast.options.values import USUAL_SEG

_DEFAULTS = {"seg": USUAL_SEG, "comp_based_stats": 2, "sum_stats": True}
_CHUNK_SIZE = 10_002

BLASTX = Program(
    name="blastx",
    query_type="dna",
    subject_type="protein",
    aligned_type="protein",
    tasks=(
        Task("blastx", _DEFAULTS, _CHUNK_SIZE, threshold_increase=1),
        Task("blastx-fast", {**_DEFAULTS, "word_size": 5, "threshold": 20}, _CHUNK_SIZE),
    ),
    takes={
        *sets.COMMON,
        *sets.ONE_PASS,
        *sets.PROTEIN_ALIGNMENT,
        *sets.TRANSLATED_QUERIES,
        *sets.EXON_LINKING,
        *sets.GAPS,
        *sets.PROTEIN_GROUPS,
        "task",
        "ungapped",
        "comp_based_stats",
        "use_sw_tback",
        "fast",
        "faster",
    },
)
