"""Compile a card's kernels into the cache, side by side.

numba compiles in Python, under one lock. So each kernel goes to a process, and a search's threads keep the interpreter.
"""

import subprocess
import sys
import threading

from gpublast.execution.gpu.kernel_list import launches_for
from gpublast.execution.gpu.streams import Unseated
from gpublast.execution.limits import compiling_processes
from gpublast.kernels.ahead.processes import start_module
from gpublast.kernels.cuda.launch import compile_kernel, is_compiled

_POLL_SECONDS = 0.05
_compiling = threading.Lock()  # cards of one kind need the same kernels


def compile_missing(capability: tuple[int, int], is_portable: bool = False, stop: threading.Event | None = None) -> int:
    """Returns the number of the card's kernels. It raises Unseated on `stop`.

    What a process has not left in the cache is compiled here, which raises its error, or keeps it if there is no cache.
    """
    launches = launches_for(capability, is_portable)
    stop = stop or threading.Event()
    with _compiling:
        names = [kernel.__name__ for kernel, given in launches.items() if not is_compiled(kernel, given, capability)]
        count = min(len(names), compiling_processes())
        _wait_for([_start(capability, names[first::count]) for first in range(count)], stop)
        for kernel, arguments in launches.items():
            if stop.is_set():
                raise Unseated
            compile_kernel(kernel, arguments, capability)
    return len(launches)


def _start(capability: tuple[int, int], names: list[str]) -> subprocess.Popen[bytes]:
    return start_module(__name__, *map(str, capability), *names)


def _wait_for(processes: list[subprocess.Popen[bytes]], stop: threading.Event) -> None:
    try:
        while any(process.poll() is None for process in processes):
            if stop.wait(_POLL_SECONDS):
                raise Unseated
    finally:
        for process in processes:
            with process:
                process.kill()


def _main(major: str, minor: str, *names: str) -> None:
    capability = int(major), int(minor)
    for kernel, arguments in launches_for(capability).items():
        if kernel.__name__ in names:
            compile_kernel(kernel, arguments, capability)


if __name__ == "__main__":
    _main(*sys.argv[1:])
