"""From query records to batches of contexts: masked, with their statistics and cutoffs."""

import functools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.errors import BLAST_WARNS_TOO
from gpublast.kernels.cpu.strands import lay_out_strands
from gpublast.kernels.layout import NO_HIT, Array, Profile, Sequences
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.slices import OVERLAP
from gpublast.scoring.statistics import LN2, karlin_of
from gpublast.sequences.records import Records, decode_title, id_of
from gpublast.sequences.translation import as_scored, translate_queries

_TRANSLATED_OVERLAP = 297
_REMEMBERED_IDS = 300_000
_NAMED_WARNINGS = 10
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class Batch:
    first: int  # the number of its first query in the file, from 0
    ids: list[str]
    titles: list[str]
    lengths: Array  # of the queries, before any translation
    queries: Contexts
    mask_of: Callable[[int], Array]  # a context's flags; those of a DNA strand run along the query as it was given
    whole_lengths: list[int] | None = None  # if only a range of each query is searched
    places: list[int] | None = None  # of the queries in the file, if those that end before the range are left out

    def number_of(self, query: int) -> int:
        """The N of its name Query_N."""
        return 1 + (self.places[query] if self.places else self.first + query)


@dataclass(frozen=True)
class Piece:
    """What one pass over the database looks for: a whole batch, or a part of a very long query, which is one alone."""

    batch: Batch
    contexts: Contexts
    start: int  # in the query
    offsets: tuple[int, ...]  # where it starts in each of the query's contexts
    overlap: int  # with the piece before, in a context's letters
    number: int = 0  # among the batch's passes
    following: int = 0  # pieces
    share: float = 1.0  # of the batch's work

    @property
    def is_last(self) -> bool:
        return not self.following


def pieces(records: Records, first: int, plan: Plan, notes: "Notes") -> Iterator[Piece]:
    """Of one batch, whose first query has this number."""
    text, titles = records.letters, [decode_title(title).rstrip() for title in records.titles]
    spans, lengths = _spans(int(records.starts[1]) - 1, plan), np.diff(records.starts) - 1
    places = records.places or range(first, first + len(titles))
    names = [id_of(title) or f"Query_{place + 1}" for place, title in zip(places, titles, strict=True)]
    queries, mask_of = _whole(records, plan, len(spans) > 1)
    batch = Batch(first, names, titles, lengths, queries, mask_of, records.lengths, records.places)
    notes.take(batch, records.source)
    if len(spans) == 1:
        yield Piece(batch, batch.queries, 0, (0,) * len(plan.strands), 0)
        return
    for number, (start, end) in enumerate(spans):
        frames, offsets = _placing(start, spans[-1][1] - end, plan)
        piece = _masked(text[start:end] + b"\0", np.array([0, end - start + 1]), plan, frames)
        contexts, overlap = _contexts(*piece, plan, batch.queries.karlin), _overlap(plan) // plan.program.kin.contexts
        yield Piece(batch, contexts, start, offsets, overlap, number, len(spans) - 1 - number, 1 / len(spans))


def longest_whole(plan: Plan) -> float:
    """A query that is longer, with its sentinel, is searched in pieces."""
    return 2 * (plan.piece - _overlap(plan)) if plan.piece else math.inf


def _overlap(plan: Plan) -> int:
    return _TRANSLATED_OVERLAP if plan.program.translates_queries else OVERLAP


def _placing(before: int, after: int, plan: Plan) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """For a piece with so many letters on each side: which of its frames is a part of each context, and from where."""
    codon, frames, offsets = plan.program.kin.contexts, [], []
    for strand in plan.strands:
        skipped = before if strand > 0 else after
        lead = (abs(strand) - 1 - skipped) % codon
        frames.append(lead + 1 if strand > 0 else -lead - 1)
        offsets.append((skipped + lead) // codon)
    return tuple(frames), tuple(offsets)


def _spans(length: int, plan: Plan) -> list[tuple[int, int]]:
    """Cut a query where BLAST+ would if it were alone in its file."""
    overlap = _overlap(plan)
    count = length // (plan.piece - overlap) if plan.piece else 1
    if count <= 1:
        return [(0, length)]
    size = (length + (count - 1) * overlap) // count
    size = plan.piece if plan.piece and plan.program.translates_queries else size + (count < size - overlap)
    starts = range(0, count * (size - overlap), size - overlap)
    return [(start, length if start == starts[-1] else min(start + size, length)) for start in starts]


def _whole(records: Records, plan: Plan, is_in_pieces: bool) -> tuple[Contexts, Callable[[int], Array]]:
    """The pieces of a chromosome have soft masks of their own, so its own are found only if a report shows them."""
    text, starts = records.letters, records.starts
    mask = functools.cache(lambda: _masked(text, starts, plan, plan.strands))
    sharing = 1 if plan.program.translates_queries else len(plan.strands)  # contexts with one mask

    def mask_of(context: int) -> Array:
        letters, masked = mask()
        return masked[letters.starts[context // sharing] : letters.starts[context // sharing + 1]]

    if is_in_pieces and plan.masking.is_soft and not plan.program.translates_queries:
        return _contexts(Sequences(plan.program.query_alphabet.encode(text), starts), np.empty(0, bool), plan), mask_of
    return _contexts(*mask(), plan), mask_of


def _masked(text: bytes, starts: Array, plan: Plan, frames: tuple[int, ...]) -> tuple[Sequences, Array]:
    """The queries, or these frames of each if they are translated, and their flags."""
    letters = Sequences(plan.program.query_alphabet.encode(text), starts)
    masked = np.frombuffer(text, np.uint8) >= ord("a") if plan.settings.lcase_masking else np.zeros(len(text), bool)
    if plan.query_code is not None:
        letters, masked = translate_queries(letters, masked, plan.query_code, frames)
    if plan.masking.find:
        plan.masking.find(letters, masked)
    return letters, masked


def _contexts(letters: Sequences, masked: Array, plan: Plan, whole: Array | None = None) -> Contexts:
    """A piece of a query takes its search space from `whole`."""
    if plan.strands != (1,) and not plan.program.translates_queries:
        letters, masked = lay_out_strands(letters, masked, plan.strands)
    scored = as_scored(letters.letters) if plan.program.translates_queries else letters.letters
    profile = Profile(plan.masking.rows(scored, masked), letters.starts, plan.matrix.scores)
    karlin = karlin_of(profile, plan.statistics, plan.program.translates_queries)
    if whole is not None:
        karlin["search_space"] = whole["search_space"]
    is_valid = karlin["lam"] > 0
    valid, (cutoffs, seed_cutoffs, xdrops) = karlin[is_valid], np.full((3, len(karlin)), NO_HIT, np.int32)
    cutoffs[is_valid] = plan.statistics.cutoffs(valid, plan.settings.evalue * plan.extender.slack)
    seed_cutoffs[is_valid] = np.minimum(plan.trigger(valid), cutoffs[is_valid])
    xdrops[is_valid] = np.ceil(plan.xdrop_ungap * LN2 / valid["lam"]) if plan.xdrop_ungap else seed_cutoffs[is_valid]
    cutoffs[is_valid] = plan.evaluator.cutoffs(valid, cutoffs[is_valid])
    return Contexts(letters, profile, masked, karlin, seed_cutoffs, xdrops, cutoffs)


class Notes:
    """Warns of odd queries, without a line for each of a million reads."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.taken, self.unknown, self.warned_of_short = plan, 0, 0, False
        self.seen: set[int] | None = set()  # the ids' hashes; None once a repeat has been reported

    def take(self, batch: Batch, source: str) -> None:
        """A batch that was cut again has queries that have been taken before."""
        old, self.taken = max(self.taken - batch.first, 0), max(self.taken, batch.first + len(batch.ids))
        self._warn_of_repeats(batch.ids[old:], source)
        self._warn_of_hopeless(batch, old, source)

    def _warn_of_repeats(self, names: list[str], source: str) -> None:
        for name in names:
            if self.seen is not None and hash(name) in self.seen:
                _log.warning("%s: some ids are repeated, such as %r; each record is searched", source, name)
                self.seen = None
            elif self.seen is not None and len(self.seen) < _REMEMBERED_IDS:
                self.seen.add(hash(name))

    def _warn_of_hopeless(self, batch: Batch, old: int, source: str) -> None:
        karlin = batch.queries.karlin.reshape(len(batch.ids), -1)
        for number in old + np.flatnonzero((karlin["lam"][old:] < 0).all(axis=1))[: _NAMED_WARNINGS - self.unknown]:
            self.unknown += 1
            more = "; no more of these are named" if self.unknown == _NAMED_WARNINGS else ""
            if batch.lengths[number]:
                message = "%s: %s cannot have hits: it is all masked or unknown letters%s"
                _log.warning(message, source, batch.ids[number], more, extra=BLAST_WARNS_TOO)
            else:
                _log.warning("%s: %s has no letters%s", source, batch.ids[number], more)
        shortest = int(batch.lengths.argmin())
        if not self.warned_of_short and (why := self.plan.seeding.too_short(int(batch.lengths[shortest]))):
            self.warned_of_short = True
            _log.warning(
                "%s: some queries, such as %s, cannot have hits: they are %s", source, batch.ids[shortest], why
            )
