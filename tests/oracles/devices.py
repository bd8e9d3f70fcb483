"""Run a test's kernels on a device."""

import contextlib
import os

import pytest

from gpublast.execution.gpu import cupy_device
from gpublast.execution.gpu.cards import Card, Seat
from gpublast.execution.gpu.devices import NoGpu
from gpublast.execution.gpu.emulated_device import EmulatedDevice

# A test with this parameter runs on an emulated device, and on a real one where there is one.
DEVICES = ["emulated", pytest.param("cuda", marks=pytest.mark.gpu)]


def backend_for(name):
    """It skips a test that needs a GPU if there is none. scripts/gpu_check.py can rehearse those on emulated ones."""
    if name != "cuda":
        return name
    if os.environ.get("GPUBLAST_BACKEND") == "emulated":
        return "emulated"
    try:
        cupy_device.open_gpus(None)
    except NoGpu as reason:
        if reason.is_fault:
            raise
        pytest.skip(str(reason))
    return name


def device_for(name):
    return cupy_device.open_gpus(None)[0] if backend_for(name) == "cuda" else EmulatedDevice()


def seat_on(device):
    """A device's errors are raised as they are."""
    return Seat(Card(device), survives=False)


def running_on(name):
    """Within this, the back ends' kernels run on the cpu, or on such a device."""
    return contextlib.nullcontext() if name == "cpu" else seat_on(device_for(name))
