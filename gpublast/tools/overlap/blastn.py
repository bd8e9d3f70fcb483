"""Inexact overlaps: the alignments of our blastn that run from end to end."""

import math
from collections.abc import Iterator, Sequence

from gpublast.api import search
from gpublast.blast.results import Hit
from gpublast.db.build.opening import open_database
from gpublast.options.settings import Settings
from gpublast.tools.overlap.match import Match

_OVERHANG = 10  # letters that may be left unaligned at an end, since a local alignment stops short of errors there
_WORD = 15
# Lambda and K are those of the task's scores, 2 and -3.
_LAMBDA = 0.625
_K = 0.41
_SURE_SCORE = 100


class Blastn:
    """No setting depends on the targets, so a pair of reads gets the same answer in any part."""

    def __init__(self, targets: Sequence[str], min_overlap: int) -> None:
        self._least = min_overlap
        usable = {str(number): letters for number, letters in enumerate(targets) if self._is_usable(letters)}
        self._database = open_database(usable, type="dna") if usable else None
        self._settings = Settings(
            program="blastn",
            task="blastn",
            word_size=max(min(_WORD, min_overlap), 4),
            dust="no",
            searchsp=1,
            evalue=_K * math.exp(-_LAMBDA * (min(min_overlap, _SURE_SCORE) - 1)),
            gap_trigger=0,
            max_targets=len(targets),
            backend="cpu",
            threads=1,
        )

    def __call__(self, queries: Sequence[str]) -> Iterator[Match]:
        usable = {str(number): letters for number, letters in enumerate(queries) if self._is_usable(letters)}
        for result in search(usable, self._database, self._settings) if usable and self._database else ():
            joins = set[tuple[int, str, str]]()
            for hit in result:  # a subject's best first
                match = _as_match(int(result.query_id), hit)
                kinds = _kinds(match, result.query_length, hit.subject_length)
                if match.length >= self._least and (new := {(match.target, match.strand, k) for k in kinds} - joins):
                    joins |= new
                    yield match

    def _is_usable(self, letters: str) -> bool:
        return 2 * (len(letters) - letters.count("N")) >= self._least


def _as_match(query: int, hit: Hit) -> Match:
    start, end = sorted((hit.subject_start, hit.subject_end))
    strand = "+" if hit.subject_start <= hit.subject_end else "-"
    matches = hit.identities
    if "N" in hit.query_aligned:  # BLAST counts two Ns as identical
        matches -= sum(a == b == "N" for a, b in zip(hit.query_aligned, hit.subject_aligned, strict=True))
    target = int(hit.subject_id)
    return Match(query, hit.query_start - 1, hit.query_end, strand, target, start - 1, end, matches, hit.length)


def _kinds(match: Match, query_length: int, target_length: int) -> list[str]:
    """The ways of joining two reads that an alignment shows: none if it stops short of both reads' ends."""
    theirs = [match.target_start, target_length - match.target_end][:: 1 if match.strand == "+" else -1]
    starts = match.query_start <= _OVERHANG
    ends = query_length - match.query_end <= _OVERHANG
    target_starts, target_ends = (left <= _OVERHANG for left in theirs)
    kinds = ["after"] * (ends and target_starts) + ["before"] * (starts and target_ends)
    return kinds or ["inside"] * ((starts and ends) or (target_starts and target_ends))
