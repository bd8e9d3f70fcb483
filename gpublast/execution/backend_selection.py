"""Whether a search uses devices. Under `auto` it starts on the cores, and calls in GPUs once it has proved large."""

import logging
from typing import TYPE_CHECKING

from gpublast.errors import SettingError
from gpublast.options.runtime import RuntimeOptions

if TYPE_CHECKING:
    from gpublast.execution.gpu.devices import Device
    from gpublast.execution.gpu.unit_queue import UnitQueue

_STARTING_SECONDS = 1.0  # what it costs the host to import CuPy and numba, make a context and check the card
_log = logging.getLogger("gpublast")


class BackendSelection:
    def __init__(self, runtime: RuntimeOptions, threads: int) -> None:
        self._name = runtime.backend
        self._numbers = list(runtime.devices) if runtime.devices else None
        self._threads = threads
        self._may_call_in = runtime.backend == "auto" and not runtime.demands_devices
        self._expected = 0.0  # the seconds that the work so far would take the cores
        self.queue: UnitQueue | None = None  # it is there once devices have been asked for
        if runtime.demands_devices:
            devices = self._demanded()
            self.queue = self._queue(cores_share=False)
            self.queue.cards.add(devices)

    @property
    def devices(self) -> list[int]:
        """The numbers of the devices that have been opened."""
        return [card.device.number for card in self.queue.cards] if self.queue else []

    @property
    def name(self) -> str:
        """The name of the back end that is in use."""
        return "cpu" if not self.devices else "emulated" if self._name == "emulated" else "cuda"

    def expect(self, seconds: float) -> None:
        """Say how long the next work would take the cores. They go on with it while any GPUs start."""
        self._expected += seconds
        if self._may_call_in and self._expected >= _STARTING_SECONDS:
            from gpublast.execution.gpu import cupy_device

            self._may_call_in = False
            if cupy_device.is_installed():
                self.queue = self._queue(cores_share=True)
                self.queue.cards.add_later(self._any_gpus)

    def close(self) -> None:
        if self.queue:
            self.queue.close()

    def _queue(self, cores_share: bool) -> "UnitQueue":
        from gpublast.execution.gpu.unit_queue import UnitQueue

        return UnitQueue(self._threads, cores_share)

    def _any_gpus(self) -> "list[Device]":
        from gpublast.execution.gpu import cupy_device, devices

        try:
            return cupy_device.open_gpus(self._numbers)
        except devices.NoGpu as reason:
            if reason.is_fault:
                _log.warning("searching on the CPU, since %s", reason)
            return []

    def _demanded(self) -> "list[Device]":
        from gpublast.execution.gpu import cupy_device, devices

        if self._name == "emulated":
            from gpublast.execution.gpu.emulated_device import open_emulated

            return open_emulated(self._numbers)
        try:
            return cupy_device.open_gpus(self._numbers)
        except devices.NoGpu as reason:
            asked = "`devices` cannot be used" if self._name == "auto" else "`backend` cuda cannot run"
            raise SettingError(f"{asked}: {reason}") from None
