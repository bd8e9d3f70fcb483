"""blastp searches protein queries against a protein database."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets

_DEFAULTS = {"comp_based_stats": 2}
_CHUNK_SIZE = 10_000

BLASTP = Program(
    name="blastp",
    query_type="protein",
    subject_type="protein",
    aligned_type="protein",
    tasks=(
        Task("blastp", _DEFAULTS, _CHUNK_SIZE),
        Task("blastp-fast", {**_DEFAULTS, "word_size": 5, "threshold": 20}, _CHUNK_SIZE, chains=True),
        Task(
            "blastp-short",
            {**_DEFAULTS, "matrix": "PAM30", "word_size": 2, "evalue": 20000.0},
            _CHUNK_SIZE,
            for_queries_below=30,
        ),
    ),
    takes={
        *sets.COMMON,
        *sets.ONE_PASS,
        *sets.PROTEIN_ALIGNMENT,
        *sets.GAPS,
        *sets.PROTEIN_GROUPS,
        "task",
        "ungapped",
        "comp_based_stats",
        "use_sw_tback",
        "fast",
        "faster",
        "exhaustive",
    },
)
