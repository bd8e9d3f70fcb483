"""rpstblastn searches translated DNA queries against a database of profiles."""

from gpublast.blast.programs.program import Program, Task
from gpublast.options import sets

RPSTBLASTN = Program(
    name="rpstblastn",
    query_type="dna",
    subject_type="protein",
    aligned_type="protein",
    tasks=(Task("rpstblastn", {"comp_based_stats": 1}, query_chunk_size=None),),
    takes={*sets.DOMAIN_SEARCH, *sets.TRANSLATED_QUERIES},
    searches_profiles=True,
    sorts_reports=False,
)
