"""Cut ungapped hits down to their best part, as BLAST+ does once it sees a translated subject's true letters. Exact."""

from gpublast.kernels.common.hsp_lists import pair_of
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array, Profile, Sequences


@kernel
def keep_best_parts(hits: Array, profile: Profile, subjects: Sequences, cutoffs: Array) -> None:
    """A part below its context's cutoff is forgotten once the score has fallen below zero after it."""
    for hit in hits:
        rows, subject = pair_of(hit, profile, subjects)
        score = best = restart = start = end = 0
        for at in range(hit.q_end - hit.q_start):
            score += profile.scores[rows[hit.q_start + at], subject[hit.s_start + at]]
            if score < 0:
                score, restart, best = 0, at + 1, best * (best >= cutoffs[hit.context])
            elif score > best:
                best, start, end = score, restart, at + 1
        hit.score, hit.q_end, hit.s_end = best, hit.q_start + end, hit.s_start + end
        hit.q_start, hit.s_start = hit.q_start + start, hit.s_start + start
