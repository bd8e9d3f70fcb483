"""What a back end may know of the work unit that the calling thread is running."""

import threading
from dataclasses import dataclass
from typing import Any, Self


class _Running(threading.local):
    unit: "Unit | None" = None
    seat: Any = None  # a `Seat` of gpu/cards.py, while the unit runs on a device


running = _Running()


class UnitTooLarge(Exception):
    """A subject range is too large, or has too many word hits to hold at once. It should be cut into `parts`."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        if running.seat:
            running.seat.was_crowded = True


class BatchTooLarge(Exception):
    """A batch has more HSPs than may be held. `share` is about the fraction of it that would fit."""

    def __init__(self, share: float) -> None:
        self.share = share


@dataclass(eq=False, repr=False)
class Unit:
    """The facts of a work unit. A back end finds them with `current_unit` while the unit's `with` block lasts."""

    letters: int = 0  # of the subject range, with its sentinels
    can_split: bool = False

    def __enter__(self) -> Self:
        running.unit = self
        return self

    def __exit__(self, *_: object) -> None:
        running.unit = None


def current_unit() -> Unit:
    return running.unit or Unit()


def current_device() -> int | None:
    """Return the number of the device that the calling thread's kernels run on, or None for the host."""
    return running.seat.card.device.number if running.seat else None
