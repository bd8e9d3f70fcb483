import importlib.machinery
import sys
import types

import pytest

from gpublast.blast.stages import preliminary_units
from gpublast.execution.gpu import compiling, cupy_device, emulated_device
from oracles import cupy_stand_in
from oracles.searches import reports


@pytest.fixture(scope="session")
def cpu_reports():
    return reports("cpu")


@pytest.fixture
def devices(monkeypatch):
    """Four new emulated devices, which the emulated back end takes in place of its own, and units for them all."""
    monkeypatch.setattr(preliminary_units, "_LEAST_SHARE", 10**9)
    made = [emulated_device.EmulatedDevice(number) for number in range(4)]
    monkeypatch.setattr(emulated_device, "_device", made.__getitem__)
    monkeypatch.delenv("GPUBLAST_DEVICES", raising=False)
    return made


@pytest.fixture
def cupy(monkeypatch):
    """The stand-in for CuPy. Its `launcher` stands in for the module that launches kernels."""
    module, numba_cuda = cupy_stand_in.make(), types.ModuleType("numba_cuda")
    module.launcher = types.SimpleNamespace(launch=cupy_stand_in.launch)
    for each in (module, numba_cuda):
        each.__spec__ = importlib.machinery.ModuleSpec(each.__name__, None)
        monkeypatch.setitem(sys.modules, each.__name__, each)
    monkeypatch.setitem(sys.modules, "gpublast.kernels.cuda.launch", module.launcher)
    monkeypatch.setattr(cupy_device, "driver", cupy_stand_in.DRIVER)
    monkeypatch.setattr(compiling, "compile_missing", lambda *_: 0)
    for name in ("GPUBLAST_BACKEND", "GPUBLAST_DEVICES", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    return module
