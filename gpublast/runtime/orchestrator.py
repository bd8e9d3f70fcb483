"""Share one search's kernel calls among devices, and see each through whatever goes wrong.

A unit's thread borrows a stream for each call, from whichever device has one free, and gives up its core meanwhile.
So a faster card takes more units, one stream copies while the other computes, and the cores finish earlier units.
"""

import contextlib
import functools
import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from gpublast.runtime.devices import INSTALL, Device, first_line
from gpublast.runtime.first_use import check_once
from gpublast.runtime.residents import Residents
from gpublast.runtime.scheduler import off_core
from gpublast.runtime.streams import Stream
from gpublast.runtime.units import Crowded, Unit, current_unit

_Result = TypeVar("_Result")
_STREAMS = 2
_LEAST_LETTERS = 1 << 16  # a smaller unit is not split for lack of memory
_MOST_MISSES = 8  # calls in a row that found no memory even then, before the device is given up
_CLOSING_SECONDS = 5  # a device that hangs must not hold up the end of a search
_log = logging.getLogger("gpublast")


class _Card:
    """A device, as one search sees it."""

    def __init__(self, device: Device) -> None:
        self.device, self.residents = device, Residents(device)
        self.streams: list[Stream] = []  # those that are idle; each is made when it is first needed
        self.free, self.awaited, self.calls, self.misses = _STREAMS, 0, 0, 0
        self.most_letters: dict[int, int] = {}  # of a unit, in each pass that ran out of memory
        self.has_failed = False


class Orchestrator:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._cards = {device.number: _Card(device) for device in devices}
        self._changed = threading.Condition()
        self.numbers, self.streams = list(self._cards), _STREAMS * len(devices)

    @property
    def working(self) -> int:
        return sum(not card.has_failed for card in self._cards.values())

    def offload(self, on_device: Callable[..., Any], on_host: Callable[..., Any]) -> Callable[..., Any]:
        """Make objects that act as `on_host`'s, by calling the methods of `on_device`'s with a stream first."""
        return lambda *batch: _Offloaded(self, on_device(*batch), functools.cache(lambda: on_host(*batch)))

    def call(self, on_device: Callable[[Stream], _Result], on_host: Callable[[], _Result]) -> _Result:
        """It raises Crowded if the thread's unit must be redone in parts."""
        unit = current_unit()
        with off_core():
            while card := self._borrow(unit):
                try:
                    return self._attempt(card, unit, on_device)
                except Crowded:
                    raise
                except MemoryError:
                    pass  # its arrays are freed only once this block is left
                except card.device.faults as error:
                    self._give_up(card, first_line(error) + (f": {INSTALL}" if isinstance(error, ImportError) else ""))
                    continue
                finally:
                    self._give_back(card)
                if not self._make_room(card, unit):
                    break
        unit.device, unit.uploads = None, {}
        return on_host()

    def close(self) -> None:
        """Hand the devices' memory back, on a thread of its own so that the caller's current device stays as it is."""

        def close_all() -> None:
            for card in self._cards.values():
                self._empty(card)

        closer = threading.Thread(target=close_all)
        with contextlib.suppress(RuntimeError):  # Python is shutting down
            closer.start()
            closer.join(_CLOSING_SECONDS)

    def _borrow(self, unit: Unit) -> _Card | None:
        """Units under way go first, and stay where their letters are."""
        with self._changed:
            if unit.device is not None:
                own = self._cards[unit.device]
                own.awaited += 1
                self._changed.wait_for(lambda: own.free or own.has_failed)
                own.awaited -= 1
                if not own.has_failed:
                    own.free -= 1
                    return own
            self._changed.wait_for(lambda: self._with_a_free_stream() or not self.working)
            if not self.working:
                return None
            card = max(self._with_a_free_stream(), key=lambda card: (card.free, unit in card.residents, -card.calls))
            card.free, card.calls, unit.device, unit.uploads = card.free - 1, card.calls + 1, card.device.number, {}
            return card

    def _with_a_free_stream(self) -> list[_Card]:
        return [card for card in self._cards.values() if card.free > card.awaited and not card.has_failed]

    def _give_back(self, card: _Card) -> None:
        with self._changed:
            card.free += 1
            self._changed.notify_all()

    def _attempt(self, card: _Card, unit: Unit, routine: Callable[[Stream], _Result]) -> _Result:
        most = card.most_letters.get(unit.pass_number, math.inf)
        if unit.can_split and unit.letters > most:
            raise Crowded(math.ceil(unit.letters / most))
        check_once(card.device)
        with self._stream_of(card) as stream, stream.serving(unit):
            result = routine(stream)
        card.residents.offer(unit)
        card.misses = 0
        return result

    @contextlib.contextmanager
    def _stream_of(self, card: _Card) -> Iterator[Stream]:
        with self._changed:
            idle = card.streams.pop() if card.streams else None
        stream = idle or Stream(card.device, card.residents)
        try:
            yield stream
        finally:
            card.streams.append(stream)

    def _make_room(self, card: _Card, unit: Unit) -> bool:
        """Evict, or else shrink the unit. Returns whether a device should try this call again."""
        if card.residents.evict():
            return True
        if unit.can_split and unit.letters > _LEAST_LETTERS:
            most = min(card.most_letters.get(unit.pass_number, unit.letters), unit.letters * 3 // 4)
            card.most_letters[unit.pass_number] = max(most, _LEAST_LETTERS)
            raise Crowded(2)
        card.misses += 1
        if card.misses >= _MOST_MISSES:
            self._give_up(card, "out of memory")
        return card.has_failed

    def _give_up(self, card: _Card, reason: str) -> None:
        with self._changed:
            if card.has_failed:
                return
            card.has_failed = True
            heirs = "the other devices" if self.working else "the CPU"
            self._changed.notify_all()
        _log.warning("%s failed (%s); its work goes to %s", card.device, reason, heirs)
        self._empty(card)

    def _empty(self, card: _Card) -> None:
        if card.calls:  # touching a device that was never used would take memory there
            with contextlib.suppress(MemoryError, *card.device.faults), card.device.current():
                card.residents.evict(for_good=True)
                with card.residents.uploading:
                    card.residents.tables.clear()
                with self._changed:
                    card.streams.clear()
                card.device.release()


class _Offloaded:
    def __init__(self, orchestrator: Orchestrator, on_device: Any, on_host: Callable[[], Any]) -> None:
        self._orchestrator, self._on_device, self._on_host = orchestrator, on_device, on_host

    def __getattr__(self, name: str) -> Callable[..., Any]:
        routine = getattr(self._on_device, name)
        return lambda *arguments: self._orchestrator.call(
            lambda stream: routine(stream, *arguments), lambda: getattr(self._on_host(), name)(*arguments)
        )
