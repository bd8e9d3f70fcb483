"""The Smith-Waterman score of every context with every subject, each by the cheapest kernel that is exact for it.

All pairs are scored in 8-bit lanes, and those that saturate in 16-bit lanes
(kernels/cpu/smith_waterman/local_lanes.py). Those that saturate again are scored a pair at a time in 32 bits
(kernels/cpu/smith_waterman/local_rows.py). So are subjects that would leave most lanes idle, being too few or far
longer than the rest.
"""

import numpy as np

from gpublast.kernels.cpu.smith_waterman.local_lanes import lane_count, score_in_lanes
from gpublast.kernels.cpu.smith_waterman.local_rows import score_pairs
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import NEVER, Array, Gaps, Profile, Sequences

_UNKNOWN = -1
_COST_ALONE = 11 / lane_count(8)  # the time of a cell of one pair, where a register of cells in lanes takes 1


class PairScorer:
    """A gap of n letters costs `opening + n * extension`. Many threads may call it at once."""

    def __init__(self, profile: Profile, opening: int, extension: int) -> None:
        self._profile = profile
        self._gaps = Gaps(opening, extension, 0)
        self._table = profile.scores.clip(-128, 127).astype(np.int8)
        is_exact = (self._table == profile.scores) | (profile.scores == NEVER)
        self._fits_lanes = bool(is_exact.all()) and opening + extension <= 127

    def all_pairs(self, subjects: Sequences) -> Array:
        """int32 [context, subject]"""
        starts = self._profile.starts
        lengths = np.diff(subjects.starts)
        scores = np.full((len(starts) - 1, len(lengths)), _UNKNOWN, np.int32)
        if self._fits_lanes and scores.size:
            numbers = _worth_lanes(8, order_by(-lengths), lengths)
            found = self._in_lanes(8, starts, subjects, numbers)
            scores[:, numbers] = found
            is_saturated = found == _UNKNOWN
            for context in np.flatnonzero(is_saturated.sum(axis=1) * _COST_ALONE > 1):
                again = _worth_lanes(16, numbers[is_saturated[context]], lengths)
                scores[context, again] = self._in_lanes(16, starts[context : context + 2], subjects, again)[0]
        contexts, numbers = np.divmod(np.flatnonzero(scores == _UNKNOWN), len(lengths))
        scores[contexts, numbers] = score_pairs(contexts, numbers, self._profile, subjects, self._gaps)
        return scores

    def _in_lanes(self, bits: int, starts: Array, subjects: Sequences, numbers: Array) -> Array:
        scores = score_in_lanes(bits, self._profile.rows, starts, self._table, self._gaps, subjects, numbers)
        scores[scores == (1 << bits) - 1] = _UNKNOWN
        return scores


def _worth_lanes(bits: int, numbers: Array, lengths: Array) -> Array:
    """These subjects, which come longest first, less as many of the first as are quicker to score alone."""
    lengths = np.append(lengths[numbers], 0)
    before: Array = lengths.cumsum() - lengths
    in_lanes: Array = np.maximum(lengths, (before[-1] - before) // lane_count(bits))
    return numbers[int(np.argmin(in_lanes + before * _COST_ALONE)) :]
