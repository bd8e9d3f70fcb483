"""The second kind of work unit: shortlisted hits to final alignments, spelled out and counted."""

from dataclasses import dataclass

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.cpu.spell import spell
from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.prepare import Contexts
from gpublast.pipeline.programs import Plan
from gpublast.pipeline.tally import Tally

_COUNTS = ("identities", "positives", "gaps", "gap_opens")
ALIGNMENT = np.dtype([*HIT.descr, ("bit_score", "f8"), ("subject_length", "i4"), *((name, "i4") for name in _COUNTS)])


@dataclass(frozen=True)
class Aligned:
    alignments: Array  # their script ranges are now columns of `rows`
    rows: Array  # the query's and the subject's aligned letters
    tally: Tally


def align_hits(plan: Plan, store: Store, contexts: Contexts, shortlisted: Array) -> Aligned:
    tally = Tally()
    with tally.timing("traceback"):
        hits = shortlisted.copy()
        numbers, hits["subject"] = np.unique(hits["subject"], return_inverse=True)
        subjects = store.read(store.spans(numbers))
        lengths = np.diff(subjects.starts) - 1
        hits, script = plan.extender.align(hits, contexts.profile, subjects)
        scores = hits["score"] / plan.extender.scale
        hits["evalue"] = plan.statistics.evalues(
            contexts.karlin.take(hits["context"]), scores, lengths[hits["subject"]]
        )
        hits["score"] = scores + 0.5
        hits = hits.compress(hits["evalue"] <= plan.settings.evalue)
        rows, counts = spell(hits, script, contexts.letters, subjects, plan.matrix.similar)

        alignments = np.empty(len(hits), ALIGNMENT)
        alignments[list(HIT.names or ())] = hits
        alignments["subject"], alignments["subject_length"] = numbers[hits["subject"]], lengths[hits["subject"]]
        alignments["bit_score"] = plan.statistics.bit_scores(contexts.karlin.take(hits["context"]), hits["score"])
        columns = hits["script_end"] - hits["script_start"]
        alignments["script_start"], alignments["script_end"] = columns.cumsum() - columns, columns.cumsum()
        for name, column in zip(_COUNTS, counts.T, strict=True):
            alignments[name] = column
    tally.counts["traceback"] = len(alignments)
    return Aligned(alignments, rows, tally)
