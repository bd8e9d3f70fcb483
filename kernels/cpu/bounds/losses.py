"""What a DNA alignment loses against the perfect one, which matches every letter of the query.

An alignment's score is the reward times the query's length, less its loss. A query letter that is not matched loses the
reward, whether it is mismatched, faces a gap or lies outside the alignment. A mismatch or a gap loses its cost too.
"""

from typing import NamedTuple

from gpublast.kernels.layout import DnaRules, Gaps

HALVES = 2  # in a point of the score; megablast's gaps cost 2.5 points a letter


class Losses(NamedTuple):
    """All are in half points."""

    unmatched: int  # a query letter
    mismatch: int  # with the `unmatched` of its query letter
    opening: int
    extension: int  # a letter of a gap, without the `unmatched` of a query letter


def losses_of(rules: DnaRules, gaps: Gaps) -> Losses:
    extension = HALVES * gaps.extend if gaps.open or gaps.extend else rules.reward - HALVES * rules.penalty
    return Losses(HALVES * rules.reward, HALVES * (rules.reward - rules.penalty), HALVES * gaps.open, extension)
