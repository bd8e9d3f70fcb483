"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

from dataclasses import dataclass

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import HIT, Array, Sequences
from gpublast.pipeline.hits import best_subjects, by_score
from gpublast.pipeline.prepare import Contexts
from gpublast.pipeline.programs import Plan
from gpublast.pipeline.tally import Tally
from gpublast.runtime.backends import Seeder


@dataclass(frozen=True)
class Scored:
    seeds: Array | None  # kept only on request
    hits: Array
    tally: Tally


def score_slice(
    plan: Plan, store: Store, contexts: Contexts, seeder: Seeder, keep_seeds: bool, numbers: range
) -> Scored:
    tally = Tally()
    with tally.timing("scan"):
        subjects = store.read(store.spans(np.array(numbers)))
        diagonals = _diagonals(seeder.scan(subjects.letters), contexts, subjects)
    with tally.timing("ungapped"):
        seeds = by_score(_seeds(diagonals, seeder, contexts, subjects))
    with tally.timing("gapped"):
        hits, extensions = plan.extender.score(seeds, contexts.profile, subjects, contexts.cutoffs)
        lengths = np.diff(subjects.starts)[hits["subject"]] - 1
        hits["evalue"] = plan.statistics.evalues(contexts.karlin.take(hits["context"]), hits["score"], lengths)
        hits = hits.compress(hits["evalue"] <= plan.settings.evalue * plan.extender.slack)
    cells = int(contexts.karlin["length"].sum()) * (len(subjects.letters) - len(numbers))
    tally.counts.update(
        cells=cells, scan=len(diagonals.table), ungapped=len(seeds), extensions=extensions, gapped=len(hits)
    )
    hits = best_subjects(hits, plan.extender.shortlist(plan.targets))
    hits["subject"] += numbers.start
    seeds["subject"] += numbers.start
    return Scored(seeds if keep_seeds else None, hits, tally)


@dataclass(frozen=True)
class _Diagonals:
    contexts: Array
    subjects: Array
    table: Array  # as kernels.common.twohit takes it


def _diagonals(cells: Array, contexts: Contexts, subjects: Sequences) -> _Diagonals:
    """The diagonals of these cells, once each, from edge to edge of their context and subject."""
    query_starts, subject_starts = contexts.profile.starts, subjects.starts

    def owners(columns: Array, positions: Array) -> tuple[Array, Array]:
        return query_starts.searchsorted(columns, "right") - 1, subject_starts.searchsorted(positions, "right") - 1

    columns, positions = cells.T.astype(np.int64)
    context, subject = owners(columns, positions)
    back = np.minimum(columns - query_starts[context], positions - subject_starts[subject])
    keys = np.sort((positions - back) << 32 | (columns - back))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    columns, positions = keys & 0xFFFFFFFF, keys >> 32
    context, subject = owners(columns, positions)
    lengths = np.minimum(query_starts[context + 1] - columns, subject_starts[subject + 1] - positions) - 1
    fields = [columns, positions, lengths, contexts.seeding.cutoffs[context], contexts.seeding.xdrops[context]]
    return _Diagonals(context, subject, np.stack(fields, axis=1, dtype=np.int32))


def _seeds(diagonals: _Diagonals, seeder: Seeder, contexts: Contexts, subjects: Sequences) -> Array:
    number, start, end, score = seeder.replay(diagonals.table, subjects.letters).T
    context, subject = diagonals.contexts[number], diagonals.subjects[number]
    q = diagonals.table[number, 0] - contexts.profile.starts[context]
    s = diagonals.table[number, 1] - subjects.starts[subject]
    seeds = np.zeros(len(number), HIT)
    seeds["context"], seeds["subject"], seeds["score"] = context, subject, score
    seeds["q_start"], seeds["q_end"], seeds["s_start"], seeds["s_end"] = q + start, q + end, s + start, s + end
    return seeds
