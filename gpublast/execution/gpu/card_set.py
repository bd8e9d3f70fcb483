"""The cards of one search. They are opened, checked and emptied in the background, so that the cores need not wait."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence

from gpublast.execution.gpu.cards import Card
from gpublast.execution.gpu.devices import Device
from gpublast.execution.gpu.streams import Unseated

_CLOSING_SECONDS = 5  # a device that hangs must not hold up the end of a search
_log = logging.getLogger("gpublast")


class CardSet:
    def __init__(self, changed: threading.Condition, on_change: Callable[[], None]) -> None:
        """The condition guards it. `on_change` is called with that held, whenever a card may have become ready."""
        self._changed = changed
        self._on_change = on_change
        self._cards: list[Card] = []
        self._touched: set[Card] = set()
        self._mourned: set[Card] = set()
        self._chores = 0
        self.closed = threading.Event()
        self.error: BaseException | None = None  # one that the search does not survive

    def __iter__(self) -> Iterator[Card]:
        return iter(self._cards)

    def __len__(self) -> int:
        return len(self._cards)

    def add(self, devices: Sequence[Device]) -> None:
        self._cards = [*self._cards, *map(Card, devices)]

    def add_later(self, find_devices: Callable[[], Sequence[Device]]) -> None:
        with self._changed:
            self._start(lambda: self.add(find_devices()))

    def check_new(self) -> None:
        """Call it only once there is work for them, since to touch a device takes memory there."""
        for card in set(self._cards) - self._touched:
            self._touched.add(card)
            self._start(self._check, card)

    def mourn(self, card: Card) -> None:
        """Say once that a card has failed, and take back its memory."""
        if card not in self._mourned and not self.closed.is_set():
            self._mourned.add(card)
            heirs = "the CPU" if len(self._mourned) == len(self._cards) else "the other devices"
            _log.warning("%s failed (%s); its work goes to %s", card.device, card.failure, heirs)
            self._start(self._empty, card)

    def close(self) -> None:
        with self._changed, contextlib.suppress(RuntimeError):  # Python may be shutting down
            self.closed.set()
            for card in self._touched:
                for seat in card.seats:
                    seat.recalled.set()
                self._start(self._empty, card)
            self._changed.wait_for(lambda: not self._chores, _CLOSING_SECONDS)

    def _start(self, chore: Callable[..., None], *arguments: Card) -> None:
        """On a thread of its own, so that the caller's current device stays as it is."""

        def run() -> None:
            try:
                chore(*arguments)
            except BaseException as error:
                self.error = error
            with self._changed:
                self._chores -= 1
                self._on_change()
                self._changed.notify_all()

        threading.Thread(target=run, name="gpublast-cards", daemon=True).start()
        self._chores += 1

    def _check(self, card: Card) -> None:
        from gpublast.execution.gpu.first_use import check_once  # it imports numba

        try:
            check_once(card.device, self.closed)
            card.is_ready = True
        except Unseated:
            pass  # the search is over
        except Exception as error:
            if card.device.is_strict or not isinstance(error, (MemoryError, *card.device.errors)):
                raise
            with self._changed:
                card.fail(error)
                self.mourn(card)

    def _empty(self, card: Card) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not card.seats)
        with card.device.checking:
            card.empty()
