"""No device is trusted until it has given the known answers."""

import logging
import threading

from gpublast.errors import GpublastError
from gpublast.execution.gpu.cards import Card, Seat
from gpublast.execution.gpu.devices import Device, first_line
from gpublast.execution.gpu.known_answers import CASES
from gpublast.execution.gpu.streams import Unseated
from gpublast.kernels.jit import loading

_log = logging.getLogger("gpublast")


def wrong_answers(device: Device, stop: threading.Event | None = None) -> list[str]:
    """The names of the cases that it gets wrong. Its errors are raised as they are."""
    with Seat(Card(device), survives=False) as seat:
        seat.recalled = stop or seat.recalled
        return [name for name, is_right in CASES.items() if not is_right(seat)]


def check_once(device: Device, stop: threading.Event | None = None) -> None:
    """Settle `device.portable`, or raise what is wrong with the portable kernels too. It raises Unseated on `stop`."""
    stop = stop or threading.Event()
    with device.checking, loading():
        while not device.is_checked:
            try:
                device.compile_kernels(stop)
                if wrong := wrong_answers(device, stop):
                    raise GpublastError(f"a wrong answer to a known case of {wrong[0]}")
                device.is_checked = True
            except device.faults as error:
                if device.portable or isinstance(error, MemoryError | Unseated):
                    raise
                _log.warning("%s failed its check (%s); trying the portable kernels", device, first_line(error))
                device.portable = True
