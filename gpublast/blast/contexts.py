"""A context is one strand or frame of a query, with all that the stages need to know of it."""

from dataclasses import dataclass

from gpublast.kernels.layout import Array, Profile, Sequences


@dataclass(frozen=True, eq=False, repr=False)
class Contexts:
    """Each query's contexts are neighbours, in the order of the plan's strands."""

    letters: Sequences  # translated if the program translates its queries, and not masked
    profile: Profile  # as they are scored
    masked: Array  # for each column, whether it starts no word; it may be empty if these are never scanned
    karlin: Array
    ungapped_cutoffs: Array  # of the ungapped score
    xdrops: Array  # of ungapped extension
    cutoffs: Array  # of the preliminary score
    earlier_rows: Array | None = None  # PSI-BLAST: MASKED marks the letters that Seq-aligns count as X
