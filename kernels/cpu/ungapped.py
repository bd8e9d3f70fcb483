"""Ungapped hits on the diagonals that pass the gapless scan. kernels/common/twohit.py describes the work."""

import numpy as np

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.common.twohit import replay_diagonal
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array, Profile, Seeding


def replay(diagonals: Array, profile: Profile, seeding: Seeding, letters: Array) -> Array:
    def run(capacity: int) -> tuple[Array, int]:
        segments, count = np.empty((capacity, 4), np.int32), np.zeros(1, np.int64)
        _replay(diagonals, profile, seeding, letters, segments, count)
        return segments, int(count[0])

    return until_it_fits(run, 2 * len(diagonals))


@kernel
def _replay(
    diagonals: Array, profile: Profile, seeding: Seeding, letters: Array, segments: Array, count: Array
) -> None:
    rows, _, scores = profile
    words, _, _, word_size, threshold, window, _ = seeding
    for number in range(len(diagonals)):
        replay_diagonal(number, diagonals, rows, scores, words, letters, word_size, threshold, window, segments, count)
