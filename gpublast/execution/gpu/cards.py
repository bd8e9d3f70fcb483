"""A device as one search sees it, and a work unit's seat on it.

A unit that has a seat calls the device's kernels in place of the core's. It borrows one of the card's streams for each
call, and gives up its core meanwhile. So the card scans for one unit while others wait for its answers, and no
stream waits for NumPy.
"""

import collections
import contextlib
import threading
from collections.abc import Hashable, Iterator
from typing import Self

from gpublast.execution.gpu.devices import INSTALL, Device, first_line
from gpublast.execution.gpu.paces import Pace
from gpublast.execution.gpu.streams import Residents, Stream, Unseated
from gpublast.execution.scheduler import off_core
from gpublast.execution.units import UnitTooLarge, current_unit, running

STREAMS = 4
_LEAST_LETTERS = 1 << 16  # a smaller unit is not split for lack of memory
_MOST_MISSES = 8  # calls in a row that found no memory even then, before the device is given up


class NoRoom(Unseated):
    """The unit does not fit on the device, and cannot be made smaller."""


class Card:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.residents = Residents()
        self.paces: dict[Hashable, Pace] = collections.defaultdict(Pace)  # for each kind of work
        self.is_ready = False  # it has passed its check
        self.failure: str | None = None
        self.misses = 0
        self.seats: set[Seat] = set()  # that the queue has given out
        self._free = threading.Semaphore(STREAMS)
        self._idle: list[Stream] = []  # each is made when it is first needed

    @property
    def is_late(self) -> bool:
        """Whether a unit that was taken back still has its seat. If so, the device may have hung."""
        return any(seat.recalled.is_set() for seat in self.seats)

    @contextlib.contextmanager
    def borrowed_stream(self) -> Iterator[Stream]:
        with self._free:
            try:
                stream = self._idle.pop()
            except IndexError:
                stream = Stream(self.device, self.residents)
            try:
                yield stream
            finally:
                self._idle.append(stream)

    def fail(self, error: Exception) -> None:
        """Give the device up, for the first reason that there was."""
        reason = "out of memory" if isinstance(error, MemoryError) else first_line(error)
        if isinstance(error, ImportError):
            reason += f": {INSTALL}"
        self.failure = self.failure or reason

    def empty(self) -> None:
        """Hand the device's memory back. It changes the calling thread's current device."""
        with contextlib.suppress(MemoryError, *self.device.errors), self.device.current():
            self.residents.clear()
            self._idle.clear()
            self.device.release()


class Seat:
    """While its `with` block lasts, the calling thread's kernels run on the card."""

    def __init__(self, card: Card, kind: Hashable = None, survives: bool = True) -> None:
        """Unless the unit survives them, the device's errors are raised as they are."""
        self.card = card
        self.device = card.device
        self.kind = kind
        self.pace = card.paces[kind]
        self._survives = survives and not card.device.is_strict
        self.recalled = threading.Event()  # the unit is wanted elsewhere, so it should stop at its next launch
        self._is_at_card = False  # it has a stream, or waits for one
        self.device_seconds = 0.0
        self.was_crowded = False
        self.fatal_error: Exception | None = None  # the device's, if the unit did not survive it

    @property
    def load(self) -> float:
        """Its share of a core. A unit that was taken back from a card that hangs may never want one again."""
        return 0.0 if self._is_at_card and self.recalled.is_set() else self.pace.host_share

    def __enter__(self) -> Self:
        running.seat = self
        return self

    def __exit__(self, *_: object) -> None:
        running.seat = None

    @contextlib.contextmanager
    def stream(self) -> Iterator[Stream]:
        """It raises UnitTooLarge if the unit must be redone in parts, and Unseated if it must be redone elsewhere."""
        card = self.card
        unit = current_unit()
        self._is_at_card = True
        try:
            with off_core(), card.borrowed_stream() as stream, stream.serving(self.recalled), stream.timing() as timing:
                yield stream
        except (UnitTooLarge, Unseated):
            raise
        except MemoryError as error:
            if unit.can_split and unit.letters > _LEAST_LETTERS:
                raise UnitTooLarge(2) from None
            if not self._survives:
                raise
            card.misses += 1
            if card.misses >= _MOST_MISSES:
                card.fail(error)
            raise NoRoom from None
        except self.device.errors as error:
            if not self._survives:
                self.fatal_error = error
                raise
            card.fail(error)
            raise Unseated from None
        finally:
            self._is_at_card = False
        card.misses = 0
        self.device_seconds += timing.seconds
