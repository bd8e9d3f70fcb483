"""The emulated device punishes what a real one might let pass, so the other tests mean something."""

import sys

import numpy as np
import pytest

from gpublast.execution.gpu import streams
from gpublast.execution.gpu.emulated_device import EmulatedDevice
from gpublast.execution.gpu.streams import Residents, Stream, Tables

NUMBERS = np.arange(3000, dtype=np.int32).reshape(-1, 3)


def copying_device():
    """Its every kernel copies its first argument to its second."""
    device = EmulatedDevice()
    device.launch = lambda _, __, arguments: np.copyto(arguments[1], arguments[0])
    return device


def round_trip():
    stream = Stream(copying_device())
    copy = stream.empty(NUMBERS.shape, NUMBERS.dtype)
    stream.launch(None, 1, (stream.upload(NUMBERS), copy))
    return stream.download(copy)


def tables_of_the_other_stream():
    device, tables = EmulatedDevice(), Tables(NUMBERS[:10])
    residents = Residents()
    first, second = Stream(device, residents), Stream(device, residents)
    first.tables(tables)
    return np.concatenate([second.download(*second.tables(tables)), NUMBERS[10:]])


@pytest.mark.parametrize(
    ("work", "method"), [(round_trip, "download"), (round_trip, "_stage"), (tables_of_the_other_stream, "tables")]
)
def test_removing_any_one_wait_gives_a_wrong_answer(monkeypatch, work, method):
    monkeypatch.setattr(streams, "_MOST_STAGING", 1000)
    assert np.array_equal(work(), NUMBERS)

    def wait(stream, real=Stream.wait):
        if sys._getframe(1).f_code.co_name != method:
            real(stream)
        elif method != "tables":
            stream._staged = 0

    monkeypatch.setattr(Stream, "wait", wait)
    assert not np.array_equal(work(), NUMBERS)


def test_an_array_that_is_dropped_before_its_kernel_runs_holds_rubbish():
    device = copying_device()
    stream, queue = Stream(device), device.queue()
    source, copy = stream.upload(NUMBERS), stream.upload(NUMBERS)
    stream.wait()
    queue.launch(None, 1, (source, copy))
    del source
    queue.wait()
    assert (stream.download(copy) > NUMBERS.max()).all()


def test_memory_is_limited_and_starts_as_rubbish():
    stream = Stream(EmulatedDevice(memory=1000))
    array = stream.empty(600, np.uint8)
    assert stream.download(array).all()
    with pytest.raises(MemoryError):
        stream.empty(600, np.uint8)
    del array
    assert stream.device.free_bytes() == 1000


def test_memory_is_separate():
    mine, other = Stream(EmulatedDevice(0)), Stream(EmulatedDevice(1))
    array = other.upload(NUMBERS)
    for misuse in (
        lambda: mine.launch(None, 1, ((array,),)),
        lambda: mine.launch(None, 1, (NUMBERS,)),
        lambda: mine.download(array),
        lambda: np.asarray(array),
        lambda: array[0],
    ):
        with pytest.raises(TypeError):
            misuse()
