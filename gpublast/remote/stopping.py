"""How one thread ends the transfers of others, even those that wait for a silent server."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError


class Stop(threading.Event):
    """Setting it also cuts the connections on which files are coming."""

    def __init__(self) -> None:
        super().__init__()
        self._cuts: list[Callable[[], None]] = []

    def set(self) -> None:
        super().set()
        for cut in self._cuts.copy():
            with contextlib.suppress(OSError, ValueError, RuntimeError):  # the file has just ended
                cut()

    def check(self) -> None:
        """Raise CancelledError if it is set."""
        if self.is_set():
            raise CancelledError

    @contextlib.contextmanager
    def cutting(self, cut: Callable[[], None]) -> Iterator[None]:
        """Call `cut` if it is set during the block. That then ends in CancelledError, and not as if the file had."""
        self._cuts.append(cut)
        try:
            self.check()
            yield
        finally:
            self._cuts.remove(cut)
            self.check()
