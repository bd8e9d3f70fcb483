"""psiblast searches a protein database again and again, each time with a PSSM made from the hits before."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets

PSIBLAST = Program(
    name="psiblast",
    query_type="protein",
    subject_type="protein",
    aligned_type="protein",
    tasks=(Task("psiblast", {"comp_based_stats": 2}, query_chunk_size=10_000),),
    takes={
        *sets.COMMON,
        *sets.PROTEIN_ALIGNMENT,
        *sets.GAPS,
        *sets.ITERATIONS,
        *sets.PSSM_INPUT,
        *sets.PSSM_OUTPUT,
        *sets.PROTEIN_GROUPS,
        "comp_based_stats",
        "use_sw_tback",
        "query_loc",
        "sum_stats",
    },
    iterates=True,
    sorts_reports=False,
)
