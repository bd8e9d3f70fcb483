"""What a back end may know of the work unit that the calling thread is running."""

import math
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from gpublast.execution.gpu.cards import Seat


class _Running(threading.local):
    unit: "Unit | None" = None
    seat: "Seat | None" = None


running = _Running()


class UnitTooLarge(Exception):
    """A slice is too large, or has too many hits to hold at once, and should be cut into so many parts."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        if running.seat:
            running.seat.was_crowded = True


class BatchTooLarge(Exception):
    """A batch has more hits than may be held. About this share of it would fit."""

    def __init__(self, share: float) -> None:
        self.share = share


@dataclass
class Unit:
    """Seeders need not pass it down: a back end finds it with `current_unit`, while its `with` block lasts."""

    letters: int = 0  # of the slice, with its sentinels
    can_split: bool = False
    room: float = math.inf  # for word hits; with more, it raises BatchTooLarge

    def __enter__(self) -> Self:
        running.unit = self
        return self

    def __exit__(self, *_: object) -> None:
        running.unit = None


def current_unit() -> Unit:
    return running.unit or Unit()


def current_device() -> int | None:
    """The number of the device that the calling thread's kernels run on, or None for the host."""
    return running.seat.card.device.number if running.seat else None
