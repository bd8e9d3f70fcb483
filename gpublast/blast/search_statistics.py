"""The time and the survivors of each stage, which `--stats` reports."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator

from gpublast.execution.joint_work import seconds_helped, seconds_shared
from gpublast.execution.scheduler import seconds_off_core
from gpublast.kernels.jit import loading_seconds

# Each stage, and what it counts.
STAGES = {
    "prepare": "queries",
    "join": "candidate sequences",
    "scan": "diagonals or word hits",
    "ungapped": "ungapped HSPs",
    "gapped": "gapped HSPs",
    "merge": "HSPs of the hit list",
    "traceback": "alignments",
    "rank": "reported alignments",
    "write": "written alignments",
}
_OF_THE_LOOP = ("prepare", "merge", "rank", "write")  # the stages that run on the loop's own thread


def units_on(device: int | None) -> str:
    """Return the name of the count of the units that this device seeded. None stands for the host."""
    return f"units on {device}"


class SearchStatistics:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys([*STAGES, "loading", "devices", "serial"], 0.0)
        self.counts: Counter[str] = Counter()  # the stages' survivors, and a few other counts

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """A stage's seconds are those of its own work on the host."""
        start = time.perf_counter() + seconds_helped()
        loading = loading_seconds()
        devices = seconds_off_core()
        alone = time.thread_time() - seconds_shared()
        try:
            yield
        finally:
            loading = loading_seconds() - loading
            devices = seconds_off_core() - devices
            self.seconds[stage] += time.perf_counter() + seconds_helped() - start - loading - devices
            self.seconds["loading"] += loading
            self.seconds["devices"] += devices
            if stage in _OF_THE_LOOP:
                self.seconds["serial"] += max(time.thread_time() - seconds_shared() - alone - loading, 0)

    def devices(self) -> set[int]:
        """Return the numbers of the devices that have seeded a unit."""
        return {int(word) for name in self.counts if name.startswith("units") and (word := name.split()[-1]).isdigit()}

    def add(self, other: "SearchStatistics") -> None:
        self.counts.update(other.counts)
        self.add_seconds(other)

    def add_seconds(self, other: "SearchStatistics") -> None:
        for stage, seconds in other.seconds.items():
            self.seconds[stage] += seconds
