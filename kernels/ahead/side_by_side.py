"""Compile listed kernels in several processes. Each takes the largest one whose lock in the cache is still free."""

import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Callable

from gpublast.kernels import cache
from gpublast.kernels.ahead.listing import Call, listed_calls
from gpublast.kernels.ahead.processes import end_with_parent, start_module

_MODULE = "gpublast.kernels.ahead.side_by_side"
_starting = threading.Lock()
_begun: dict[str, list[Call]] = {}


def share_out(task: str, processes: int) -> list[Callable[[], None]]:
    """Have other processes begin on a task's missing kernels, the first time. Return the same work as jobs."""
    with _starting:
        if task not in _begun:
            _begun[task] = _missing(task)
            _start_others(min(processes, len(_begun[task])) - 1, task)
    return [functools.partial(_compile_if_free, call) for call in _begun[task]]


def compile_all(processes: int) -> None:
    """Return once every listed kernel is in the cache."""
    calls = _missing(None)
    _start_others(min(processes, len(calls)) - 1)
    for call in calls:
        _compile_if_free(call)
    for call in calls:
        with contextlib.suppress(Exception):
            call.kernel.compile(call.arguments)


def _missing(task: str | None) -> list[Call]:
    if not os.access(cache.cache_folder(), os.W_OK):  # then the work could not be handed over
        return []
    return [call for call in listed_calls(task) if not cache.stored_kernel(call.file_name)]


def _compile_if_free(call: Call) -> None:
    """The list may be older than a kernel. If the fault is the kernel's own, its real call will raise it."""
    with contextlib.suppress(Exception):
        call.kernel.compile(call.arguments, waits=False)


def _start_others(count: int, *task: str) -> None:
    for _ in range(count):
        with contextlib.suppress(OSError):  # this process then does the work
            threading.Thread(target=_reap, args=(start_module(_MODULE, *task),), daemon=True).start()


def _reap(process: subprocess.Popen[bytes]) -> None:
    with process:
        process.wait()


def _main(task: str | None = None) -> None:
    end_with_parent()
    for call in _missing(task):
        _compile_if_free(call)
    os._exit(0)  # without numba's slow teardown


if __name__ == "__main__":
    _main(*sys.argv[1:])
