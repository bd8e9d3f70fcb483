"""What a back end may know of the work unit that the calling thread is seeding."""

import math
import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Self

_running = threading.local()


class Crowded(Exception):
    """A slice is too large, or has too many hits to hold at once, and should be cut into so many parts."""

    def __init__(self, parts: int) -> None:
        self.parts = parts


class Overfull(Exception):
    """A batch has more hits than may be held. About this share of it would fit."""

    def __init__(self, share: float) -> None:
        self.share = share


@dataclass
class Unit:
    """Seeders need not pass it down: a back end finds it with `current_unit`, while its `with` block lasts."""

    letters: int = -1  # of the slice, with its sentinels
    key: Hashable = None  # names the slice, if a later pass is likely to take the same one
    pass_number: int = 0
    can_split: bool = False
    room: float = math.inf  # for word hits; with more, it raises Overfull
    device: int | None = None  # where its last kernel ran, if not on the host
    uploads: dict[Hashable, Any] = field(default_factory=dict)  # its letters on that device

    def __enter__(self) -> Self:
        _running.unit = self
        return self

    def __exit__(self, *_: object) -> None:
        _running.unit = None
        self.uploads.clear()


def current_unit() -> Unit:
    return getattr(_running, "unit", None) or Unit()
