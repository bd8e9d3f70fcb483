"""From query records to batches of contexts: masked, with their statistics and cutoffs."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.kernels.cpu.seg import make_seg, mask_sequences
from gpublast.kernels.layout import MASKED, SENTINEL, Array, O, Profile, Seeding, Sequences, X
from gpublast.pipeline.programs import Plan
from gpublast.scoring.statistics import LN2, karlin_of
from gpublast.sequences.records import Records, decode_title, id_of

# A batch shares one pass over the database. Its hits are held until the pass ends.
_BATCH_LETTERS = 100_000
_BATCH_QUERIES = 1000
_REMEMBERED_IDS = 1_000_000
_NO_HIT = 2**31 - 1
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class Contexts:
    """The sequences that are searched for, each with all that the stages need to know of it."""

    letters: Sequences  # as the user gave them
    profile: Profile  # as they are scored
    karlin: Array
    seeding: Seeding
    cutoffs: Array  # of the preliminary score


@dataclass(frozen=True)
class Batch:
    ids: list[str]
    titles: list[str]
    queries: Contexts
    pieces: Contexts  # what the database is scanned for: the queries, with very long ones cut up
    piece_origins: Array  # each piece's query, and its start there


def batches(blocks: Iterable[Records], plan: Plan) -> Iterator[Batch]:
    namer = _Namer()
    for block in blocks:
        codes, first = plan.program.query_alphabet.encode(block.letters), 0
        while first < len(block.titles):
            fitting = int(block.starts.searchsorted(block.starts[first] + _BATCH_LETTERS))
            stop = min(fitting, first + _BATCH_QUERIES, len(block.titles))
            starts = block.starts[first : stop + 1]
            titles = [decode_title(title).rstrip() for title in block.titles[first:stop]]
            ids = [namer.name(title, block.source) for title in titles]
            queries = _contexts(Sequences(codes[starts[0] : starts[-1]], starts - starts[0]), plan)
            for number in np.flatnonzero(queries.karlin["lam"] < 0):
                _log.warning("%s: %s cannot have hits: it is all masked or unknown letters", block.source, ids[number])
            yield Batch(ids, titles, queries, *_pieces(queries, plan))
            first = stop


class _Namer:
    def __init__(self) -> None:
        self.count = 0
        self.seen: set[str] | None = set()  # None once a repeat has been reported

    def name(self, title: str, source: str) -> str:
        self.count += 1
        name = id_of(title) or f"Query_{self.count}"
        if self.seen is not None and name in self.seen:
            _log.warning("%s: some ids are repeated, such as %r; each record is searched", source, name)
            self.seen = None
        elif self.seen is not None and len(self.seen) < _REMEMBERED_IDS:
            self.seen.add(name)
        return name


def _contexts(letters: Sequences, plan: Plan, search_spaces: Array | None = None) -> Contexts:
    rows = np.where(letters.letters == O, X, letters.letters).astype(np.uint8)
    if plan.seg:
        mask_sequences(make_seg(*plan.seg, int(np.diff(letters.starts).max())), *letters, rows, MASKED)
    profile = Profile(rows.astype(np.int32), letters.starts, plan.matrix.scores)
    karlin = karlin_of(profile, plan.statistics)
    if search_spaces is not None:
        karlin["search_space"] = search_spaces
    is_valid = karlin["lam"] > 0
    valid, settings = karlin[is_valid], plan.settings
    cutoffs, seed_cutoffs, xdrops = np.full((3, len(karlin)), _NO_HIT, np.int32)
    cutoffs[is_valid] = plan.statistics.cutoffs(valid, settings.evalue * plan.extender.slack)
    triggers = (settings.gap_trigger * LN2 + np.log(valid["k"])) / valid["lam"]
    seed_cutoffs[is_valid] = np.minimum(triggers, cutoffs[is_valid])
    xdrops[is_valid] = (
        np.ceil(settings.xdrop_ungap * LN2 / valid["lam"]) if settings.xdrop_ungap else seed_cutoffs[is_valid]
    )
    seeding = Seeding(plan.words.table, seed_cutoffs, xdrops, plan.words.size, plan.words.threshold, plan.window)
    return Contexts(letters, profile, karlin, seeding, cutoffs)


def _pieces(queries: Contexts, plan: Plan) -> tuple[Contexts, Array]:
    """Cut each query where BLAST+ would if it were alone in its file."""
    lengths, (letters, starts) = queries.karlin["length"].tolist(), queries.letters
    spans = [(query, *span) for query, length in enumerate(lengths) for span in _spans(length, plan)]
    origins = np.array(spans)[:, :2]
    if len(spans) == len(lengths):
        return queries, origins
    parts = [np.append(letters[starts[query] :][start:end], np.uint8(SENTINEL)) for query, start, end in spans]
    joined = Sequences(np.frombuffer(b"".join(part.data for part in parts), np.uint8), np.cumsum([0, *map(len, parts)]))
    return _contexts(joined, plan, queries.karlin["search_space"][origins[:, 0]]), origins


def _spans(length: int, plan: Plan) -> list[tuple[int, int]]:
    overlap = plan.program.overlap
    count = length // (plan.program.piece - overlap)
    if count <= 1 or not plan.extender.has_gaps:
        return [(0, length)]
    size = (length + (count - 1) * overlap) // count
    size += count < size - overlap
    starts = range(0, count * (size - overlap), size - overlap)
    return [(start, length if start == starts[-1] else min(start + size, length)) for start in starts]
