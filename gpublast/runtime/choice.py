"""Which back end a search uses. Under `auto` it starts on the CPU, and moves once it has proved large enough."""

import logging

from gpublast.errors import SettingError
from gpublast.runtime.backends import Backend, open_backend
from gpublast.setting_values import backend_name, device_numbers
from gpublast.settings import Settings

_STARTING_SECONDS = 2.0  # a guess at importing CuPy and numba-cuda, making a context and checking the device
_log = logging.getLogger("gpublast")


class Choice:
    def __init__(self, settings: Settings, threads: int) -> None:
        name, self._numbers, self._threads = backend_name(settings), device_numbers(settings), threads
        self._may_move, self._scanned = name == "auto" and settings.devices is None, 0.0
        self.backend = open_backend("cpu") if name == "cpu" or self._may_move else self._open(name)

    def moves_for(self, seconds: float) -> bool:
        """Whether the back end has changed, given how long the next pass would scan on the CPU."""
        self._scanned += seconds
        if not self._may_move or self._scanned < _STARTING_SECONDS:
            return False
        from gpublast.runtime.devices import NoGpu

        self._may_move = False
        try:
            self.backend = open_backend("cuda", self._numbers, self._threads)
        except NoGpu as reason:
            if reason.is_fault:
                _log.warning("searching on the CPU, since %s", reason)
            return False
        return True

    def close(self) -> None:
        self.backend.close()

    def _open(self, name: str) -> Backend:
        from gpublast.runtime.devices import NoGpu

        try:
            return open_backend("cuda" if name == "auto" else name, self._numbers, self._threads)
        except NoGpu as reason:
            asked = "`devices` cannot be used" if name == "auto" else "`backend` cuda cannot run"
            raise SettingError(f"{asked}: {reason}") from None
