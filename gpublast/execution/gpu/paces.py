"""How fast a card, or a core, has been seen to do one kind of work. No speed is assumed."""

import math
import threading
from dataclasses import dataclass, field

_MEMORY = 0.7  # the weight that earlier units keep when another ends
# Of a unit, on its stream and on the host: enough to hide its launches and waits, and little enough to share out.
_UNIT_SECONDS = 1.0
_HOST_SECONDS = 0.25
_FASTEST_GROWTH = 8
_RECOVERY = 1.1  # of the limit that a crowded unit has set, with each unit that is not
_MOST_STRIKES = 3


@dataclass
class Rate:
    """Over the last few units."""

    work: float = 0.0
    seconds: float = 0.0

    def __bool__(self) -> bool:
        return self.work > 0 and self.seconds > 0

    def add(self, work: float, seconds: float) -> None:
        self.work = _MEMORY * self.work + work
        self.seconds = _MEMORY * self.seconds + seconds

    def seconds_for(self, work: float) -> float:
        return work * self.seconds / self.work

    def work_in(self, seconds: float) -> float:
        return seconds * self.work / self.seconds


@dataclass
class Pace:
    """Of one card. A unit's seconds are its thread's processor time, and the time for which it has a stream."""

    whole: Rate = field(default_factory=Rate)
    on_device: Rate = field(default_factory=Rate)
    unit_work: float = 0.0  # of the next unit
    strikes: int = 0  # units in a row that a core would have done sooner
    is_proven: bool = False  # the last unit that could be judged was not one of those
    scan_speeds: dict[str, float] = field(default_factory=dict)  # the latest of each protein scan, in cells a second
    scanning: threading.Lock = field(default_factory=threading.Lock)  # two scans at once would spoil their timings
    _most_work: float = math.inf

    @property
    def is_retired(self) -> bool:
        return self.strikes >= _MOST_STRIKES

    @property
    def host_share(self) -> float:
        """How much of a core a unit takes while it has its seat."""
        return max(1 - self.on_device.seconds / self.whole.seconds, 0) if self.whole else 0.0

    def add(self, work: float, host_seconds: float, device_seconds: float, was_crowded: bool) -> None:
        self.whole.add(work, host_seconds + device_seconds)
        self.on_device.add(work, device_seconds)
        self._most_work = work / 2 if was_crowded else self._most_work * _RECOVERY
        fitting = self.whole.work_in(_UNIT_SECONDS) if self.whole else math.inf
        fitting /= max(self.host_share * _UNIT_SECONDS / _HOST_SECONDS, 1)
        self.unit_work = min(fitting, max(self.unit_work, _FASTEST_GROWTH * work), self._most_work)

    def judge(self, is_faster: bool) -> None:
        """Say whether a unit took less time than a core would have."""
        self.is_proven = is_faster
        self.strikes = 0 if is_faster else self.strikes + 1
