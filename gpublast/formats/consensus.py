"""Classify each query by a vote of its best subjects."""

import collections
import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xxhash

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, list_starts_in, row_ranges
from gpublast.formats.fields.lineages import Lineage, SubjectPlaces, final_tables, shared_by_all
from gpublast.formats.writer import Heading, Writer
from gpublast.kernels.layout import Array
from gpublast.output import as_cell

_WORST_EVALUE = 0.001  # so that no query is classified by chance hits
_TOP_FOR_EACH_DIFFERENCE = 2
_LEAST_TOP, _MOST_TOP = 1, 20
_REMEMBERED_OUTCOMES = 1 << 15  # each takes about 600 bytes
_PLACEHOLDER = re.compile(
    r"(?<![a-z])"
    r"(uncultured|unclassified|unidentified|environmental samples|metagenomes?|other (entries|sequences)"
    r"|incertae_sedis|(?<!\bf\. )sp\.|sp$)"  # "f. sp." is a named form
    r"(?![a-z])",
    re.IGNORECASE,
)
_RANKS_KEPT_BELOW_PLACEHOLDERS = {"phylum", "class", "order", "family", "genus"}


class Consensus(NamedTuple):
    """A query's taxon. An unassigned query has taxid 0, and a rank that is not known is "N/A"."""

    query_id: str
    taxid: int = 0
    support: float = 0.0  # the share of the voters that are in the taxon
    rank: str = "N/A"
    name: str = "unassigned"
    lineage: str = "N/A"
    voters: int = 0  # the best subjects, without those that abstain on the taxon
    best_subjects: int = 0
    percent_identity: float = 0.0  # of the best HSP
    query_coverage: float = 0.0  # by that HSP


class _Vote(NamedTuple):
    lineage: Lineage
    abstains_below: bool  # its name is a placeholder, so it might belong to any taxon below the lineage


class Outcome(NamedTuple):
    """Of one query's vote. The lineage is empty if it is unassigned."""

    lineage: Lineage = ()
    supporters: int = 0
    voters: int = 0
    best_subjects: int = 0
    best_hsp: np.void | None = None


class Classifier:
    def __init__(self, heading: Heading) -> None:
        """Raise DatabaseError if the taxids or the tree are missing."""
        self._places = SubjectPlaces(heading.store, heading.database.name, "a consensus", self._vote_of)
        self._taxonomy = heading.store.taxonomy
        self._options = heading.plan.options.report
        is_limit_meant = self._options.consensus_top == 100  # then nothing else chooses the best subjects
        self._limit = heading.plan.targets if heading.plan.hit_saving.top is None and not is_limit_meant else None
        self._named_part = functools.cache(self._without_placeholders)
        self._outcomes: dict[bytes, Outcome] = {}  # by the digest of a table
        self.tree = self._places.tree

    def consensus(self, query_id: str, query_length: int, table: Array) -> Consensus:
        """Classify the query whose HSPs are in this table."""
        lineage, supporters, voters, best_subjects, hsp = self.outcome(query_id, table)
        if hsp is None or not lineage:
            return Consensus(query_id)
        return Consensus(
            query_id,
            taxid=lineage[-1],
            support=supporters / voters,
            rank=self.tree.rank(lineage[-1]) or "N/A",
            name=self._taxonomy.name_of(lineage[-1]),
            lineage=self._taxonomy.spelled(lineage),
            voters=voters,
            best_subjects=best_subjects,
            percent_identity=_percent_identity(hsp),
            query_coverage=100 * (abs(int(hsp["query_end"]) - int(hsp["query_start"])) + 1) / query_length,
        )

    def outcome(self, query_id: str, table: Array) -> Outcome:
        """Amplicons repeat, and so do their HSPs, so the vote on a short table is held only once."""
        if len(table) > ROWS_AS_OBJECTS:
            return self._hold_vote(query_id, table)
        if len(self._outcomes) > _REMEMBERED_OUTCOMES:
            self._outcomes.clear()
        if (digest := xxhash.xxh3_128_digest(table.tobytes())) not in self._outcomes:
            self._outcomes[digest] = self._hold_vote(query_id, table)
        return self._outcomes[digest]

    def _hold_vote(self, query_id: str, table: Array) -> Outcome:
        if not len(table):
            return Outcome()
        leading = table[np.concatenate([*list_starts_in(table)])]  # each subject's first HSP
        hsps = leading[leading["evalue"] <= _WORST_EVALUE]
        hsps = hsps[np.lexsort((-hsps["identities"] / hsps["length"], -hsps["bit_score"]))]
        known = (row for row, number in enumerate(hsps["subject_number"]) if any(self._places.of([int(number)])))
        best = next(known, None)
        if best is None:
            return Outcome()
        least_score = hsps["bit_score"][best] * (1 - self._top(hsps[best]) / 100)
        hsps = hsps[best : np.count_nonzero(hsps["bit_score"] >= least_score)]
        if len(leading) == self._limit and leading["subject_number"][-1] in hsps["subject_number"]:
            message = "the limit of %d targets may leave best subjects out of the vote, first for %s; raise it"
            self._taxonomy.warn_once(message, self._limit, query_id)
        votes = collections.Counter(filter(None, self._votes(hsps)))
        return Outcome(*_elected(votes, self._options.min_consensus), votes.total(), hsps[0].copy())

    def _top(self, best: np.void) -> float:
        """Return how far below the best score a subject may lie, as a percentage.

        The further a query is from its nearest subject, the less it means that this one is nearer than the next.
        """
        if self._options.consensus_top is not None:
            return self._options.consensus_top
        return min(max(_TOP_FOR_EACH_DIFFERENCE * (100 - _percent_identity(best)), _LEAST_TOP), _MOST_TOP)

    def _votes(self, hsps: Array) -> Iterator[_Vote | None]:
        for rows in row_ranges(len(hsps), ROWS_AS_OBJECTS):
            yield from self._places.of(hsps["subject_number"][rows].tolist())

    def _vote_of(self, lineages: set[Lineage]) -> _Vote:
        """A subject of several taxa votes for their ancestor. A placeholder above another of them adds nothing."""
        votes = set(map(self._named_part, lineages))
        ancestors = {vote.lineage[:depth] for vote in votes for depth in range(len(vote.lineage))}
        votes = {vote for vote in votes if not (vote.abstains_below and vote.lineage in ancestors)}
        return votes.pop() if len(votes) == 1 else _Vote(shared_by_all({vote.lineage for vote in votes}), False)

    def _without_placeholders(self, lineage: Lineage) -> _Vote:
        """Cut a lineage at its first placeholder. Some real genera and families are filed under one, and are kept."""
        kept = len(lineage)
        for depth in range(len(lineage) - 1, 0, -1):
            if _PLACEHOLDER.search(self._taxonomy.name_of(lineage[depth])):
                kept = depth
            elif self.tree.rank(lineage[depth]) in _RANKS_KEPT_BELOW_PLACEHOLDERS:
                break
        return _Vote(lineage[:kept], kept < len(lineage))


def _percent_identity(hsp: np.void) -> float:
    return 100 * int(hsp["identities"]) / int(hsp["length"])


def _elected(votes: collections.Counter[_Vote], share: float) -> tuple[Lineage, int, int]:
    """Go down the tree while a child has this share of the voters. Return the lineage, its votes and the voters."""
    elected: tuple[Lineage, int, int] = ((), 0, 0)
    voters = votes.total()
    for depth in itertools.count():
        children: collections.Counter[Lineage] = collections.Counter()
        for vote, count in votes.items():
            if vote.lineage[:depth] != elected[0]:
                continue
            if len(vote.lineage) > depth:
                children[vote.lineage[: depth + 1]] += count
            elif vote.abstains_below:
                voters -= count
        child, supporters = max(children.items(), key=lambda each: each[1], default=((), 0))
        if not supporters or supporters / voters < share:
            break
        elected = (child, supporters, voters)
    return elected


class ConsensusWriter(Writer):
    """Writes a row for each query. The first three columns are those that Krona's ktImportTaxonomy expects."""

    shows_letters = False

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._classifier = Classifier(heading)

    def start(self) -> str:
        return "#" + "\t".join(Consensus._fields) + "\n"

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        batch = block.batch
        rows = (self._classifier.consensus(batch.ids[n], int(batch.lengths[n]), its) for n, its in final_tables(block))
        yield "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else as_cell(str(value))
