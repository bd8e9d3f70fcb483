"""What is handed to NVIDIA's driver, read back from memory by the layouts of cuda.h."""

import ctypes
import struct
import types

import pytest

from gpublast.kernels.cuda import driver


@pytest.mark.parametrize("is_urgent", [False, True])
def test_a_launch_has_its_shape_stream_priority_and_parameters(monkeypatch, is_urgent):
    def launch(configuration, function, _, extra):
        *shape, stream, attributes, count = struct.unpack("7IPPI", ctypes.string_at(configuration, 52))
        (size,) = struct.unpack("N", ctypes.string_at(extra[3], 8))
        seen.extend([shape, stream, count, struct.unpack("i4xi", ctypes.string_at(attributes, 12)), function.value])
        seen.extend([extra[::2], ctypes.string_at(extra[1], size)])

    seen = []
    monkeypatch.setattr(driver, "_library", lambda: types.SimpleNamespace(cuLaunchKernelEx=launch))
    driver.start(1 << 40, (7, 512, 96_256), b"\0a\0b", is_urgent, 1 << 41)
    assert seen == [[7, 1, 1, 512, 1, 1, 96_256], 1 << 41, 1, (8, -is_urgent), 1 << 40, [1, 2, None], b"\0a\0b"]


def test_an_error_has_the_drivers_name_and_status(monkeypatch):
    def name_error(status, name):
        name._obj.value = b"CUDA_ERROR_OUT_OF_MEMORY"

    library = types.SimpleNamespace(cuEventRecord=lambda *_: 2, cuGetErrorName=name_error)
    monkeypatch.setattr(driver, "_library", lambda: library)
    with pytest.raises(RuntimeError, match="cuEventRecord: CUDA_ERROR_OUT_OF_MEMORY") as raised:
        driver.record(1, 2)
    assert raised.value.status == 2
