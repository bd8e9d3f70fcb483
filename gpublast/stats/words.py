"""What makes a seed word: its size, its letters' scores and the threshold."""

from dataclasses import dataclass

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import CODES, MASKED, PROTEIN_LETTERS, STANDARD, Array
from gpublast.stats.matrices import Matrix, background

# A table of so many words for each query letter takes 8 GB for 10,000 letters. Past it, words no longer filter.
MAX_NEIGHBOURS = 200_000

# Words of 5 to 7 see the subject through these groups (Shiryev, Papadopoulos, Schaffer and Agarwala, 2007).
_FIFTEEN_GROUPS = "ST IJV LM KR EQZ A G BD P N F Y H C W"
_GROUPS = {5: _FIFTEEN_GROUPS, 6: _FIFTEEN_GROUPS, 7: "IJLMV AST BDENZ KQR G FY P H C W"}
_GROUP_SCALE = 100
_NO_WORD = -(1 << 22)


@dataclass(frozen=True, eq=False, repr=False)
class Words:
    table: Array  # as kernels.common.twohit packs it
    size: int
    threshold: int


def make_words(matrix: Matrix, size: int, threshold: float) -> Words:
    names = _GROUPS.get(size, " ".join(PROTEIN_LETTERS[1:])).split()
    members = np.array([[letter in name for name in names] for letter in PROTEIN_LETTERS.ljust(CODES)])
    if size in _GROUPS:
        weights = members * background()[:, None]
        odds = (matrix.ratios @ (weights / weights.sum(axis=0))).clip(1e-8)
        scores = np.rint(np.log(odds) * (_GROUP_SCALE / matrix.ungapped.lam))
        least = int(_GROUP_SCALE * threshold)
    else:
        scores = matrix.scores[:, 1:MASKED]
        least = int(threshold)
    scores = scores.astype(np.int64)
    if (neighbours := _mean_neighbours(scores, size, least)) > MAX_NEIGHBOURS:
        raise SettingError(
            f"`word_size` {size} with `threshold` {threshold:g} gives each query word {neighbours:,.0f} neighbours, "
            f"too many for memory (the limit is {MAX_NEIGHBOURS:,}): raise `threshold`"
        )
    usable = np.asarray(members.any(axis=1))
    group = members.argmax(axis=1)
    table = np.where(usable[:, None] & usable, 16 * scores[:, group] - (group[:, None] != group), _NO_WORD - 1)
    return Words(np.ascontiguousarray(table, np.int32), size, least)


def _mean_neighbours(scores: Array, size: int, threshold: int) -> float:
    """How many words score at least the threshold against a random query word."""
    scores = scores[STANDARD]
    lowest = int(scores.min())
    one = np.bincount((scores - lowest).ravel(), background()[STANDARD].repeat(scores.shape[1]))
    word = np.ones(1)
    for _ in range(size):
        word = np.convolve(word, one)
    return float(word[threshold - size * lowest :].sum())
