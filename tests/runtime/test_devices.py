"""The host's side of the CUDA back end, on the emulated device and on a stand-in for CuPy."""

import importlib.machinery
import sys
import types

import numpy as np
import pytest

from gpublast import GpublastError, SettingError
from gpublast.kernels.cuda.emulate import emulated
from gpublast.pipeline import word_seeder
from gpublast.runtime import devices
from gpublast.runtime.backends import open_backend
from oracles.searches import reports

LAUNCHER = "gpublast.kernels.cuda.launch"
KERNELS = ["scan_diagonal", "replay_diagonal", "scan_sample", "replay_words"]


class OnDevice:
    """Memory that, like a device's, the host can slice but cannot read."""

    def __init__(self, array):
        self.array = array

    def __getitem__(self, rows):
        assert isinstance(rows, slice)
        return OnDevice(self.array[rows])

    def view(self, dtype):
        return OnDevice(self.array.view(dtype))

    def reshape(self, shape):
        return OnDevice(self.array.reshape(shape))


def as_the_device_sees(argument):
    assert not isinstance(argument, np.ndarray), "an array was not uploaded"
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(as_the_device_sees, argument))
    return getattr(argument, "array", argument)


def launch_on_stand_in(body, threads, arguments):
    assert threads > 0, "CUDA refuses an empty grid"
    emulated(body)(threads, as_the_device_sees(arguments))


def launcher_that_skips(name):
    def launch(body, threads, arguments):
        if body.__name__ != name:
            launch_on_stand_in(body, threads, arguments)

    return types.SimpleNamespace(launch=launch)


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.fixture
def cupy(monkeypatch):
    module = types.ModuleType("cupy")
    module.__spec__ = importlib.machinery.ModuleSpec("cupy", None)
    module.asarray = lambda array: OnDevice(array.copy())
    module.empty = lambda shape, dtype: OnDevice(np.full(shape, -1, dtype))
    module.asnumpy = lambda memory: memory.array.copy()
    module.cuda = types.SimpleNamespace(runtime=types.SimpleNamespace(getDeviceCount=lambda: 1))
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.setitem(sys.modules, LAUNCHER, types.SimpleNamespace(launch=launch_on_stand_in))
    devices.open_gpu.cache_clear()
    yield module
    devices.open_gpu.cache_clear()


@pytest.fixture(scope="module")
def cpu_reports():
    return reports("cpu")


@pytest.mark.gpu
def test_a_real_gpu_gives_the_cpus_output(cpu_reports):
    try:
        devices.open_gpu()
    except devices.NoGpu as reason:
        if reason.is_fault:
            raise
        pytest.skip(str(reason))
    assert reports("cuda") == cpu_reports


@pytest.mark.parametrize(
    ("module", "capacity", "kernels"),
    [
        pytest.param(devices, "_FIRST_CAPACITY", {"scan_diagonal", "replay_diagonal"}, id="protein"),
        pytest.param(word_seeder, "_MOST_CELLS", {"scan_sample"}, id="dna"),
    ],
)
def test_a_full_output_is_redone_larger_and_never_overrun(monkeypatch, cpu_reports, module, capacity, kernels):
    overflowed, launch = set(), devices.EmulatedDevice.launch

    def fenced(device, body, threads, arguments):
        *inputs, output, count = arguments
        memory = np.concatenate([output, np.full((100_000, *output.shape[1:]), -7, output.dtype)])
        launch(device, body, threads, (*inputs, memory[: len(output)], count))
        assert (memory[len(output) :] == -7).all()
        output[:] = memory[: len(output)]
        if count[0] > len(output):
            overflowed.add(body.__name__)

    monkeypatch.setattr(module, capacity, 1)
    monkeypatch.setattr(devices.EmulatedDevice, "launch", fenced)
    assert reports("emulated") == cpu_reports
    assert overflowed >= kernels


def test_auto_takes_a_working_gpu(cupy, cpu_reports):
    assert [open_backend(name).name for name in ("auto", "cuda", "cpu")] == ["cuda", "cuda", "cpu"]
    assert reports("cuda") == cpu_reports


def test_without_cupy(cupy, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert (open_backend("auto").name, caplog.messages) == ("cpu", [])
    with pytest.raises(SettingError, match=r"backend cuda cannot run: CuPy does not load .* cuda12 or cuda13 extra"):
        open_backend("cuda")


@pytest.mark.parametrize("count", [lambda: 0, raising(RuntimeError("cudaErrorInsufficientDriver"))])
def test_without_a_device_auto_says_nothing(cupy, caplog, count):
    cupy.cuda.runtime.getDeviceCount = count
    assert (open_backend("auto").name, caplog.messages) == ("cpu", [])
    with pytest.raises(SettingError, match="no CUDA device"):
        open_backend("cuda")


@pytest.mark.parametrize(
    ("launcher", "reason"),
    [
        (None, "numba-cuda is missing"),
        (types.SimpleNamespace(launch=lambda *_: None), "the GPU gave a wrong answer"),
        *((launcher_that_skips(name), "the GPU gave a wrong answer") for name in KERNELS),
        (types.SimpleNamespace(launch=raising(OSError("\n^^^\n no libnvvm\nmore"))), "the GPU failed (no libnvvm)"),
        (types.SimpleNamespace(launch=raising(KeyError())), "the GPU failed (KeyError)"),
    ],
)
def test_with_a_gpu_that_does_not_work_auto_warns(cupy, monkeypatch, caplog, launcher, reason):
    monkeypatch.setitem(sys.modules, LAUNCHER, launcher)
    assert open_backend("auto").name == "cpu"
    (warning,) = caplog.messages
    assert warning.startswith(f"searching on the CPU, since {reason}")
    with pytest.raises(SettingError) as refusal:
        open_backend("cuda")
    assert reason in str(refusal.value)


def test_a_failure_in_mid_search_is_an_error_and_frees_the_device(cupy, cpu_reports):
    open_backend("cuda")
    empty, cupy.empty = cupy.empty, raising(MemoryError("Out of memory allocating 2,097,152 bytes"))
    with pytest.raises(GpublastError, match=r"the GPU failed \(Out of memory .*\); the cpu back end needs none"):
        reports("cuda")
    cupy.empty = empty
    assert reports("cuda") == cpu_reports
