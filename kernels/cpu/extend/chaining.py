"""Drop the ungapped HSPs that are unlikely to reach the gapped cutoff, even in a chain, as blastp-fast does.

Recurrence  An HSP's chain score is its own score, plus the best chain of a later HSP where that gains. A link earns 3
            for each letter that it spans, up to the ungapped cutoff, and pays for one gap at 1 a letter.
Layout      The HSPs of a pair are in the order of their starts in the query, and the better comes first on a tie.
Range       The time grows with the square of a pair's HSPs.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, pair_end
from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array, Gaps

_FOR_A_SPANNED_LETTER = 3


def are_promising(seeds: Array, gaps: Gaps, ungapped_cutoffs: Array, cutoffs: Array) -> Array:
    """Whether each HSP's chain, with one more gap and one more HSP just below the ungapped cutoff, would be kept."""
    chains = np.empty(len(seeds), np.int64)
    _score_chains(seeds, gaps.open, ungapped_cutoffs, chains)
    contexts = seeds["context"]
    is_promising: Array = chains - gaps.open - gaps.extend + ungapped_cutoffs[contexts] > cutoffs[contexts]
    return is_promising


@inline
def _link_score(first: Hsp, second: Hsp, gap_open: int, ungapped_cutoff: int) -> int:
    """BLAST+ adds the first HSP's length to the distance between the starts."""
    length = first.q_end - first.q_start
    q_span = second.q_start - first.q_start + length
    s_span = second.s_start - first.s_start + length
    earned = min(min(q_span, s_span) * _FOR_A_SPANNED_LETTER, ungapped_cutoff)
    return int(earned - max(abs(q_span - s_span), 1) - gap_open)


@kernel
def _score_chains(seeds: Array, gap_open: int, ungapped_cutoffs: Array, chains: Array) -> None:
    start = 0
    while start < len(seeds):
        end = pair_end(seeds, start)
        ungapped_cutoff = ungapped_cutoffs[seeds[start].context]
        for number in range(end - 1, start - 1, -1):
            first = seeds[number]
            lowest_start = first.s_start - (first.q_end - first.q_start)
            gain = 0
            for later in range(number + 1, end):
                if seeds[later].s_start >= lowest_start:
                    gain = max(gain, chains[later] + _link_score(first, seeds[later], gap_open, ungapped_cutoff))
            chains[number] = first.score + gain
        start = end
