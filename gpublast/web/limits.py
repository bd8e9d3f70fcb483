"""How much a server takes, and how much it keeps."""

import bisect
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass

_DAY = 24 * 3600


@dataclass(frozen=True)
class Limits:
    upload: int  # bytes in a request
    queue: int  # jobs that wait
    kept: int  # jobs that have ended
    results: int  # bytes of all kept results, in memory and again on disk, and so of any one job's
    days: int  # for which a job is kept

    def fitting(self, sizes: Sequence[int]) -> int:
        """Return how many jobs can be kept, given their sizes from the newest on. The newest always can."""
        return max(bisect.bisect_right(list(itertools.accumulate(sizes[: self.kept])), self.results), 1)

    def is_too_old(self, moment: float) -> bool:
        return time.time() - moment > self.days * _DAY
