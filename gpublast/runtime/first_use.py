"""No device is trusted until it has given the known answers."""

import logging

from gpublast.errors import GpublastError
from gpublast.kernels.jit import loading
from gpublast.runtime.devices import Device, first_line
from gpublast.runtime.known_answers import CASES
from gpublast.runtime.streams import Stream
from gpublast.runtime.units import Unit

_log = logging.getLogger("gpublast")


def wrong_answers(device: Device) -> list[str]:
    with Stream(device).serving(Unit()) as stream:
        return [name for name, is_right in CASES.items() if not is_right(stream)]


def check_once(device: Device) -> None:
    """Settle `device.portable`, or raise what is wrong with the portable kernels too."""
    with device.checking, loading():
        while not device.is_checked:
            try:
                if wrong := wrong_answers(device):
                    raise GpublastError(f"a wrong answer to a known case of {wrong[0]}")
                device.is_checked = True
            except device.faults as error:
                if device.portable or isinstance(error, MemoryError):
                    raise
                _log.warning("%s failed its check (%s); trying the portable kernels", device, first_line(error))
                device.portable = True
