"""The time and the survivors of each stage, which `--stats` reports."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator

from gpublast.kernels.jit import loading_seconds

# Each stage, and what it counts.
STAGES = {
    "prepare": "queries",
    "join": "candidate sequences",
    "scan": "diagonals or word hits",
    "ungapped": "ungapped hits",
    "gapped": "gapped hits",
    "merge": "hits of the shortlisted subjects",
    "traceback": "alignments",
    "rank": "reported alignments",
    "write": "written alignments",
}


class Tally:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys([*STAGES, "loading"], 0.0)
        self.counts: Counter[str] = Counter()  # the stages' survivors, and a few other counts

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start, loaded = time.perf_counter(), loading_seconds()
        yield
        waited = loading_seconds() - loaded
        self.seconds[stage] += time.perf_counter() - start - waited
        self.seconds["loading"] += waited

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        for stage, seconds in other.seconds.items():
            self.seconds[stage] += seconds
