"""DNA scores from a reward and a penalty, and their published statistics in conf/dna.txt."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import CODES, DNA_LETTERS, NEVER, Array
from gpublast.stats.matrices import PublishedParameters, parameters_of, read_tables, shares_of

# The two strands' statistics differ only by rounding, which orders their hits. So sums go in BLAST+'s order.
_COUNTED = [DNA_LETTERS.index(letter) for letter in "ACGTRYMKWSBDHV"]


@dataclass(frozen=True)
class BaseScores:
    reward: int
    penalty: int
    gapped: dict[
        tuple[int, int], PublishedParameters
    ]  # gap costs of 0 and 0 are linear: half a reward more than a mismatch loses
    dear_gaps: tuple[int, int]  # from these costs up, gaps are so rare that the ungapped statistics hold
    is_even: bool  # the gapped statistics are for even scores only
    beta: float

    @property
    def name(self) -> str:
        return f"blastn matrix {self.reward} {self.penalty}"

    @functools.cached_property
    def scores(self) -> Array:
        """Letters that may be the same base get the vaguer one's mean score. Codes with 16 added score the same."""
        codes = np.arange(CODES) % 16
        options = np.bitwise_count(codes).astype(int)
        most = np.maximum.outer(options, options).clip(1)
        mean = ((most - 1) * self.penalty + self.reward) / most
        scores = np.where(codes[:, None] & codes, np.trunc(mean + np.copysign(0.5, mean)), self.penalty)
        return np.where(np.outer(codes, codes), scores, NEVER).astype(np.int16)

    @property
    def similar(self) -> Array:
        return np.zeros((CODES, CODES), bool)

    def compositions(self, counts: Array) -> Array:
        return shares_of(counts[:, _COUNTED])

    def ungapped_parameters(self, compositions: Array, ceiling: float = math.inf) -> Array:
        return parameters_of(compositions, self.scores[np.ix_(_COUNTED, _COUNTED[:4])], np.full(4, 0.25), ceiling)

    def usual_lambda(self) -> float:
        return float(self.ungapped_parameters(np.eye(1, len(_COUNTED)))[0, 0])

    def ungapped_fit(self, lam: float, k: float, h: float) -> PublishedParameters:
        return PublishedParameters(lam, k, h, lam / h, self.beta)

    def gapped_fit(self, costs: tuple[int, int]) -> PublishedParameters | None:
        """None if the ungapped statistics hold."""
        if costs not in self.gapped and (costs[0] < self.dear_gaps[0] or costs[1] < self.dear_gaps[1]):
            known = ", ".join(f"{opening}/{extension}" for opening, extension in sorted(self.gapped))
            raise SettingError(
                f"`reward` {self.reward} and `penalty` {self.penalty} have no statistics for `gap_open` {costs[0]} "
                f"with `gap_extend` {costs[1]}; they have {known}, "
                f"and any from {self.dear_gaps[0]}/{self.dear_gaps[1]} up"
            )
        return self.gapped.get(costs)


def published_scores() -> list[tuple[int, int]]:
    """The rewards and penalties that have statistics."""
    return [(int(row[0]), int(row[1])) for row in read_tables("dna.txt")["scores"].tolist()]


@functools.cache
def base_scores(reward: int, penalty: int) -> BaseScores:
    """A multiple of published scores has the same statistics, scaled."""
    tables = read_tables("dna.txt")
    factor = math.gcd(reward, penalty)
    pairs = {(int(row[0]), int(row[1])): row[2:] for row in tables["scores"].tolist()}
    if (pair := (reward // factor, penalty // factor)) not in pairs:
        known = ", ".join(f"{good}/{bad}" for good, bad in pairs)
        raise SettingError(
            f"`reward` {reward} with `penalty` {penalty} has no statistics; {known} and their multiples do"
        )
    gapped = {
        (int(opening) * factor, int(extension) * factor): PublishedParameters(lam / factor, k, h, a / factor, beta)
        for good, bad, opening, extension, lam, k, h, a, beta in tables["statistics"].tolist()
        if (good, bad) == pair
    }
    opening, extension, is_even, beta = pairs[pair]
    dear_gaps = int(opening) * factor, int(extension) * factor
    return BaseScores(reward, penalty, gapped, dear_gaps, bool(is_even), beta if factor == 1 else 0.0)
