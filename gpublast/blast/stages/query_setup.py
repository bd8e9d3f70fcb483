"""From query records to batches of contexts: masked, with their statistics and cutoffs."""

import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpublast import arrays
from gpublast.blast.contexts import Contexts
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.subject_ranges import OVERLAP
from gpublast.errors import BLAST_WARNS_TOO
from gpublast.execution.joint_work import JointWork, part_size
from gpublast.kernels.cpu.util.strands import lay_out_strands
from gpublast.kernels.layout import NO_HIT, Array, Profile, Sequences
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import Records, decode_titles, ids_of
from gpublast.seqio.translation import as_scored, translate_queries
from gpublast.stats.statistics import LN2, karlin_of

_TRANSLATED_OVERLAP = 297
_MASKED_AT_ONCE = 1 << 15  # letters, at least
_REMEMBERED_IDS = 300_000
_NAMED_WARNINGS = 10
_log = logging.getLogger("gpublast")


class Names(NamedTuple):
    ids: list[str]
    titles: list[str]

    @staticmethod
    def of(records: Records, first: int) -> "Names":
        """The first record has the number `first`. One with no id is named after its place in the file."""
        titles = list(map(str.rstrip, decode_titles(records.titles)))
        ids = ids_of(titles)
        if "" in ids:
            places = records.places or range(first, first + len(titles))
            ids = [name or f"Query_{place + 1}" for place, name in zip(places, ids, strict=True)]
        return Names(ids, titles)


class Archived(NamedTuple):
    """What an archive says of its queries, by their places."""

    masks: Mapping[int, dict[int, Array]]  # the runs of each frame, as reports hold them
    hsps: Mapping[int, int]  # before any new limit on targets
    gapped: tuple[float, float, float]  # the lambda, K and H of them all, or -1 if its search had none


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Queries that are searched together, or that are handed to the writers together."""

    plan: Plan
    first: int  # the number of its first query in the file, from 0
    ids: list[str]
    titles: list[str]
    lengths: Array  # of the queries, before any translation
    contexts: Callable[[], Contexts]  # duplicates get theirs only if a report needs them
    mask_of: Callable[[int], Array]  # a context's flags; those of a DNA strand run along the query as it was given
    is_searched: Array  # for each query; one that another task searches is empty here
    whole_lengths: list[int] | None = None  # if only a range of each query is searched
    places: list[int] | None = None  # of the queries in the file, if any are left out
    positions: int = 0  # the letters of all the queries that it stands for, and a sentinel after each
    skipped: int = 0  # its first queries, whose results were handed out before the search resumed
    records: Records | None = None  # its queries as they were read, which an archive repeats
    originals: list[int] | None = None  # if many are duplicates: a number for each, the same wherever the HSPs are
    archived: Archived | None = None  # if its results come from an archive
    defline: Defline | None = None  # of a lone query that came with its Seq-ids, as a checkpoint's does

    @property
    def queries(self) -> Contexts:
        return self.contexts()

    def are_hopeless(self) -> Array:
        """Say which of the queries that it searches have no statistics in any context."""
        are_hopeless: Array = self.is_searched & (self.queries.karlin["lam"].reshape(len(self.ids), -1) < 0).all(axis=1)
        return are_hopeless

    def number_of(self, query: int) -> int:
        """Return the N of the query's name Query_N."""
        return 1 + (self.places[query] if self.places else self.first + query)


@dataclass(frozen=True, eq=False, repr=False)
class QueryChunk:
    """What one pass over the database looks for: a whole batch, or a part of a long query that is a batch alone."""

    batch: Batch
    contexts: Contexts
    start: int  # in the query
    offsets: tuple[int, ...]  # where it starts in each of the query's contexts
    overlap: int  # with the chunk before, in a context's letters
    number: int = 0  # among the batch's passes
    following: int = 0  # the number of the query's chunks that come after it
    share: float = 1.0  # of the batch's work
    ends_batch: bool = True  # false if another task is still to search some of its queries

    @property
    def is_last(self) -> bool:
        return not self.following


def known(contexts: Contexts) -> Callable[[], Contexts]:
    """Give a batch contexts that have been made already."""
    return lambda: contexts


def make_batch(
    plan: Plan, records: Records, first: int, names: Names, is_searched: Array, positions: int, skipped: int = 0
) -> Batch:
    """Make a batch of the records, as one task sees it. Its masks and contexts are made when they are first used."""
    its = records.emptied_except(is_searched)
    lengths = np.diff(its.starts) - 1
    contexts, mask_of = _batch_contexts(its, plan, is_in_chunks=len(_spans(int(lengths[0]), plan)) > 1)
    return Batch(
        plan, first, *names, lengths, contexts, mask_of, is_searched, its.lengths, its.places, positions, skipped, its
    )


def query_chunks(batches: list[Batch], text: bytes) -> Iterator[QueryChunk]:
    """Yield the query chunks of one batch, which is given as each task sees it. `text` has its letters."""
    if len(spans := _spans(int(batches[0].lengths[0]), batches[0].plan)) > 1:
        yield from _of_long_query(batches[0], text, spans)
        return
    for number, batch in enumerate(batches):
        offsets = (0,) * len(batch.plan.strands)
        yield QueryChunk(batch, batch.queries, 0, offsets, 0, number, ends_batch=batch is batches[-1])


def _of_long_query(batch: Batch, text: bytes, spans: list[tuple[int, int]]) -> Iterator[QueryChunk]:
    plan = batch.plan
    for number, (start, end) in enumerate(spans):
        frames, offsets = _placing(start, spans[-1][1] - end, plan)
        chunk = _masked(text[start:end] + b"\0", np.array([0, end - start + 1]), plan, frames)
        contexts = _contexts(*chunk, plan, batch.queries.karlin)
        overlap = _overlap(plan) // plan.program.query_codon
        yield QueryChunk(batch, contexts, start, offsets, overlap, number, len(spans) - 1 - number, 1 / len(spans))


def longest_whole(plan: Plan) -> float:
    """Return the length, counting the sentinel, above which a query is searched in chunks."""
    return 2 * (plan.query_chunk_size - _overlap(plan)) if plan.query_chunk_size else math.inf


def _overlap(plan: Plan) -> int:
    return _TRANSLATED_OVERLAP if plan.program.translates_queries else OVERLAP


def _placing(before: int, after: int, plan: Plan) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return which frame of a chunk belongs to each of the query's contexts, and where it starts in that context.

    The query has `before` letters before the chunk, and `after` letters after it.
    """
    codon = plan.program.query_codon
    frames = []
    offsets = []
    for strand in plan.strands:
        skipped = before if strand > 0 else after
        lead = (abs(strand) - 1 - skipped) % codon
        frames.append(lead + 1 if strand > 0 else -lead - 1)
        offsets.append((skipped + lead) // codon)
    return tuple(frames), tuple(offsets)


def _spans(length: int, plan: Plan) -> list[tuple[int, int]]:
    """Cut a query where BLAST+ would if it were alone in its file."""
    overlap = _overlap(plan)
    count = length // (plan.query_chunk_size - overlap) if plan.query_chunk_size else 1
    if count <= 1:
        return [(0, length)]
    size = (length + (count - 1) * overlap) // count
    size = (
        plan.query_chunk_size
        if plan.query_chunk_size and plan.program.translates_queries
        else size + (count < size - overlap)
    )
    starts = range(0, count * (size - overlap), size - overlap)
    return [(start, length if start == starts[-1] else min(start + size, length)) for start in starts]


def _batch_contexts(
    records: Records, plan: Plan, is_in_chunks: bool
) -> tuple[Callable[[], Contexts], Callable[[int], Array]]:
    """Return the function that gives the contexts of whole queries, and the one that gives each context's mask.

    The chunks of a chromosome have soft masks of their own, so its mask is found only if a report shows it.
    """
    text = records.letters
    starts = records.starts
    mask = functools.cache(lambda: _masked(text, starts, plan, plan.strands))
    sharing = 1 if plan.program.translates_queries else len(plan.strands)  # contexts with one mask

    def mask_of(context: int) -> Array:
        letters, masked = mask()
        return masked[letters.starts[context // sharing] : letters.starts[context // sharing + 1]]

    @functools.cache
    def contexts() -> Contexts:
        if is_in_chunks and plan.masking.is_soft and not plan.program.translates_queries:
            return _contexts(Sequences(plan.program.query_alphabet.encode(text), starts), np.empty(0, bool), plan)
        return _contexts(*mask(), plan)

    return contexts, mask_of


def _masked(text: bytes, starts: Array, plan: Plan, frames: tuple[int, ...]) -> tuple[Sequences, Array]:
    """Return the queries, or these frames of each if they are translated, and which letters are masked."""
    letters = Sequences(plan.program.query_alphabet.encode(text), starts)
    masked = np.frombuffer(text, np.uint8) >= ord("a") if plan.query.lcase_masking else np.zeros(len(text), bool)
    if plan.query_code is not None:
        letters, masked = translate_queries(letters, masked, plan.query_code, frames)
    if plan.masking.find:
        parts = arrays.batches(letters.starts, part_size(len(masked), _MASKED_AT_ONCE))
        JointWork(functools.partial(_mask_part, plan.masking.find, letters, masked, part) for part in parts).results()
    return letters, masked


def _mask_part(find: Callable[[Sequences, Array], None], sequences: Sequences, masked: Array, part: slice) -> None:
    starts = sequences.starts[part.start : part.stop + 1]
    span = slice(starts[0], starts[-1])
    find(Sequences(sequences.letters[span], starts - starts[0]), masked[span])


def _contexts(letters: Sequences, masked: Array, plan: Plan, whole: Array | None = None) -> Contexts:
    """A query chunk takes its search space from `whole`."""
    if plan.strands != (1,) and not plan.program.translates_queries:
        letters, masked = lay_out_strands(letters, masked, plan.strands)
    scored = as_scored(letters.letters) if plan.program.translates_queries else letters.letters
    profile = Profile(plan.masking.rows(scored, masked), letters.starts, plan.matrix.scores)
    karlin = karlin_of(profile, plan.statistics, plan.program.translates_queries)
    if whole is not None:
        karlin["search_space"] = whole["search_space"]
    is_valid = karlin["lam"] > 0
    valid = karlin[is_valid]
    cutoffs, ungapped_cutoffs, xdrops = np.full((3, len(karlin)), NO_HIT, np.int32)
    cutoffs[is_valid] = plan.statistics.cutoffs(valid, plan.evalue * plan.extender.evalue_stretch)
    least = plan.options.extension.min_raw_gapped_score
    ungapped_cutoffs[is_valid] = np.minimum(plan.trigger(valid), least or cutoffs[is_valid])
    if least and plan.gap_costs:
        cutoffs[is_valid] = least
    xdrops[is_valid] = (
        np.ceil(plan.xdrop_ungap * LN2 / valid["lam"]) if plan.xdrop_ungap else ungapped_cutoffs[is_valid]
    )
    cutoffs[is_valid] = plan.evaluator.cutoffs(valid, cutoffs[is_valid])
    return Contexts(letters, profile, masked, karlin, ungapped_cutoffs, xdrops, cutoffs)


class Notes:
    """Warns of odd queries, without a line for each of a million reads."""

    def __init__(self, tasks: Tasks) -> None:
        self.tasks = tasks
        self.taken = 0
        self.unknown = 0
        self.warned_of_short = False
        self.told_of_task = False
        self.seen: Array | None = np.empty(0, np.int64)  # the ids' hashes, sorted; None once a repeat has been reported

    def take(self, first: int, ids: list[str], lengths: Array, are_hopeless: Array, source: str) -> None:
        """Take queries from number `first` on. If a batch was cut again, some of them were taken before."""
        old = max(self.taken - first, 0)
        self.taken = max(self.taken, first + len(ids))
        self._warn_of_repeats(ids[old:], source)
        for plan, is_its in self.tasks.shares(lengths):
            self._tell_of_task(plan, ids[int(is_its.argmax())], source)
            for number in old + np.flatnonzero((is_its & are_hopeless)[old:])[: _NAMED_WARNINGS - self.unknown]:
                self._warn_of_hopeless(ids[number], lengths[number], source)
            if len(searched := np.flatnonzero(is_its & (lengths > 0))):
                shortest = searched[lengths[searched].argmin()]
                self._warn_of_short(plan, ids[shortest], int(lengths[shortest]), source)

    def _tell_of_task(self, plan: Plan, example: str, source: str) -> None:
        if plan is self.tasks.short and not self.told_of_task:
            self.told_of_task = True
            message = (
                "%s: queries of under %d letters, such as %s, are searched by the task %s, up to E-value %g; "
                "name a task to search all queries alike"
            )
            _log.warning(message, source, self.tasks.short_below, example, plan.task, plan.evalue)

    def _warn_of_repeats(self, names: list[str], source: str) -> None:
        if self.seen is None:
            return
        hashes = np.append(self.seen, np.fromiter(map(hash, names), np.int64))
        order = hashes.argsort(kind="stable")
        ascending = hashes[order]
        if len(repeats := order[1:][ascending[1:] == ascending[:-1]]):
            name = names[repeats.min() - len(self.seen)]
            _log.warning("%s: some ids are repeated, such as %r; each record is searched", source, name)
            self.seen = None
        else:
            self.seen = ascending[order < _REMEMBERED_IDS]

    def _warn_of_hopeless(self, name: str, length: int, source: str) -> None:
        self.unknown += 1
        more = "; no more of these are named" if self.unknown == _NAMED_WARNINGS else ""
        if length:
            message = "%s: %s cannot have hits: it is all masked or unknown letters%s"
            _log.warning(message, source, name, more, extra=BLAST_WARNS_TOO)
        else:
            _log.warning("%s: %s has no letters%s", source, name, more)

    def _warn_of_short(self, plan: Plan, name: str, length: int, source: str) -> None:
        if not self.warned_of_short and (why := plan.seeding.too_short(length)):
            self.warned_of_short = True
            _log.warning("%s: some queries, such as %s, cannot have hits: they are %s", source, name, why)
