"""The result of an aligner of reads, whether it is ours or another package's."""

from typing import NamedTuple


class Match(NamedTuple):
    """What an aligner finds. Reads are numbered within their lists, and the rest is as in `Overlap`."""

    query: int
    query_start: int
    query_end: int
    strand: str
    target: int
    target_start: int
    target_end: int
    matches: int
    length: int
