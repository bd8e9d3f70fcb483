"""rpsblast searches protein queries against a database of profiles, such as CDD."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets

RPSBLAST = Program(
    name="rpsblast",
    query_type="protein",
    subject_type="protein",
    aligned_type="protein",
    tasks=(Task("rpsblast", {"comp_based_stats": 1}, query_chunk_size=None),),
    takes=sets.DOMAIN_SEARCH,
    searches_profiles=True,
    sorts_reports=False,
)
