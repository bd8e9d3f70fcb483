"""Mask the parts of DNA queries that a search finds in a database of repeats."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.db.database import Database
from gpublast.kernels.layout import DNA_LETTERS, Array, Sequences
from gpublast.options.settings import Settings

_SEARCH = Settings(
    program="blastn",
    task="blastn",
    reward=1,
    penalty=-1,
    gap_open=2,
    gap_extend=1,
    min_raw_gapped_score=26,
    xdrop_ungap=40,
    xdrop_gap_final=90,
    dust=False,
    threads=1,  # the batch's threads share its queries out already
    backend="cpu",
)
_WORD = 11
_LONGEST_JOINED = 3  # letters between two masks
_LETTERS = np.frombuffer(DNA_LETTERS.encode(), np.uint8)
_BASES = [DNA_LETTERS.index(base) for base in "ACGT"]

Searcher = Callable[[dict[str, str], Database, Settings], Iterable[ResultBlock]]


def with_repeats_masked(plan: Plan, name: str, search: Searcher) -> Plan:
    Database(name, type="dna")  # so that a missing one is refused at once
    settings = dataclasses.replace(_SEARCH, strand=plan.settings.strand)
    masking = dataclasses.replace(plan.masking, find=_RepeatFinder(name, search, settings, plan.masking.find))
    return dataclasses.replace(plan, masking=masking)


@dataclass(frozen=True, eq=False, repr=False)
class _RepeatFinder:
    name: str
    search: Searcher
    settings: Settings
    find_first: Callable[[Sequences, Array], None] | None

    def __call__(self, queries: Sequences, masked: Array) -> None:
        """As in BLAST+, a query that has a repeat also has all its masks joined across short gaps."""
        if self.find_first:
            self.find_first(queries, masked)
        spans = map(slice, queries.starts[:-1], queries.starts[1:] - 1)
        searched = {str(at): span for at, span in enumerate(spans) if _may_hit(queries.letters[span])}
        if not searched:
            return
        texts = {name: _LETTERS[queries.letters[span]].tobytes().decode() for name, span in searched.items()}
        with_repeats = set()
        for block in self.search(texts, Database(self.name, type="dna"), self.settings):
            for part in block.blocks(ROWS_AS_OBJECTS):
                ranges = part.table[["query_start", "query_end"]].tolist()
                for query, ends in zip(part.owners.tolist(), ranges, strict=True):
                    with_repeats.add(name := part.batch.ids[query])
                    masked[searched[name]][min(ends) - 1 : max(ends)] = True
        for name in with_repeats:
            _join(masked[searched[name]])


def _may_hit(letters: Array) -> bool:
    return bool(np.isin(letters, _BASES).sum() >= _WORD)


def _join(masked: Array) -> None:
    places = np.flatnonzero(masked)
    gaps = np.diff(places) - 1
    for step in range(1, _LONGEST_JOINED + 1):
        masked[places[:-1][(step <= gaps) & (gaps <= _LONGEST_JOINED)] + step] = True
