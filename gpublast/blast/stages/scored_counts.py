"""The identities and positives that Seq-aligns state. They go by the letters and matrix that were last scored."""

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import joined
from gpublast.blast.plan import Plan
from gpublast.blast.stages.extension.extenders import Fits
from gpublast.kernels.cpu.hsp.scored_counts import ScoredQueries, count_as_scored, signs_of
from gpublast.kernels.layout import CODES, PROTEIN_LETTERS, Array, O, Sequences, X
from gpublast.seqio.translation import FRAMES, as_scored

_NO_ROWS = np.empty(0, np.int32)


def last_fits(plan: Plan, fits: Fits | None, numbers: Array, offsets: Array, alignments: Array) -> tuple[Array, Array]:
    """Return the signs of some matrices, and which of them was fitted last to each alignment's query and sequence.

    `numbers` and `offsets` say where the subjects of the fits lie in the database's own. BLAST+ takes the frames of a
    query in turn, and the ranges of a subject by their places in their frames.
    """
    if fits is None or not len(fits.hsps):
        return signs_of(plan.matrix.scores[:CODES])[None].copy(), np.zeros(len(alignments), np.int64)
    contexts = fits.hsps["context"]
    sequences, frames = np.divmod(numbers[fits.hsps["subject"]], plan.whole.subjects)
    starts, ends = fits.ranges.T + offsets[fits.hsps["subject"]]
    pairs = joined(contexts // plan.whole.contexts, sequences)
    order = np.lexsort([np.take(FRAMES, frames), ends, starts, contexts, pairs])
    return fits.signs, order[pairs[order].searchsorted(plan.whole.keys_of(alignments), "right") - 1]


def add_scored_counts(
    plan: Plan,
    contexts: Contexts,
    hsps: Array,
    gap_list: Array,
    scored: Sequences,
    matrices: tuple[Array, Array],
    alignments: Array,
) -> None:
    """Count for the alignments of these protein HSPs. `matrices` is what `last_fits` returns."""
    codes = np.arange(len(PROTEIN_LETTERS), dtype=np.uint8)
    codes = as_scored(codes).copy() if plan.program.translates_queries else codes
    codes[O] = X
    if plan.options.subjects.subject is not None and O in scored.letters:  # a file is read as queries are
        scored = scored._replace(letters=np.where(scored.letters == O, np.uint8(X), scored.letters))
        scored.letters.flags.writeable = False
    counts_masked = plan.program.searches_profiles or (plan.program.translates_subjects and plan.extender.scale > 1)
    if plan.program.searches_profiles and plan.options.scoring.comp_based_stats:  # BLAST+ reads only the first frame
        hsps = hsps.copy()
        hsps["context"] -= hsps["context"] % len(plan.strands)
    rows = contexts.profile.rows if counts_masked else contexts.earlier_rows
    queries = ScoredQueries(contexts.letters, codes, _NO_ROWS if rows is None else rows)
    count_as_scored(hsps, gap_list, queries, scored, *matrices, alignments)
