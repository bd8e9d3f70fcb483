"""tblastx searches translated DNA queries against a translated DNA database, without gaps."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets
from gpublast.options.values import USUAL_SEG

_DEFAULTS = {"seg": USUAL_SEG, "ungapped": True, "sum_stats": True}

TBLASTX = Program(
    name="tblastx",
    query_type="dna",
    subject_type="dna",
    aligned_type="protein",
    tasks=(Task("tblastx", _DEFAULTS, query_chunk_size=None, threshold_increase=2),),
    takes={
        *sets.COMMON,
        *sets.ONE_PASS,
        *sets.PROTEIN_ALIGNMENT,
        *sets.TRANSLATED_QUERIES,
        *sets.TRANSLATED_SUBJECTS,
        *sets.EXON_LINKING,
    },
)
