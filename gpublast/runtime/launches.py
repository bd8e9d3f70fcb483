"""The kernels that a card would run, each with arguments of the types that it is compiled for. No card is needed."""

from typing import Any

from gpublast.kernels.cuda.launch import compile_kernel
from gpublast.runtime.devices import LEAST_TUNED
from gpublast.runtime.emulated_device import EmulatedDevice
from gpublast.runtime.first_use import wrong_answers


class _Recorder(EmulatedDevice):
    def __init__(self) -> None:
        super().__init__()
        self.launches: dict[Any, tuple[Any, ...]] = {}

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        self.launches[kernel] = arguments
        super().launch(kernel, count, arguments)


def launches_for(capability: tuple[int, int]) -> dict[Any, tuple[Any, ...]]:
    """The portable kernels too, which any card may fall back to."""
    device = _Recorder()
    for device.portable in (capability < LEAST_TUNED, True):
        wrong_answers(device)
    return device.launches


def compile_all(capability: tuple[int, int]) -> int:
    """Fill the cache for such a card, and return the number of kernels."""
    return len([compile_kernel(kernel, given, capability) for kernel, given in launches_for(capability).items()])
