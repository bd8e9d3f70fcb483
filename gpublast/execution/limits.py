"""The cores and the memory that this process may use: the machine's, cut by its affinity and its control groups."""

import contextlib
import ctypes
import math
import os
from collections.abc import Iterator
from pathlib import Path

from gpublast.options.settings import Settings

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_COMPILER_BYTES = 1 << 30
_MOST_COMPILERS = 8
_USUAL_SHARE = 0.8  # the rest is for the page cache, and for whatever started this process


def allowed_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _groups("cpu"):
        shares = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(shares) == 2 and min(shares) > 0:
            cores = min(cores, math.ceil(shares[0] / shares[1]))
    return cores


def thread_count(threads: int | None) -> int:
    """Check the `threads` setting and return it, or else the number of cores that this process may use."""
    return Settings(threads=threads).threads or allowed_cores()


def allowed_memory() -> int:
    """Return the bytes of memory that this process may use."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits = (limit for folder in _groups("memory") for name in names for limit in _numbers(folder / name))
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *limits])


def compiling_processes() -> int:
    """Return how many processes may compile kernels side by side."""
    return max(1, min(allowed_cores(), allowed_memory() // _COMPILER_BYTES, _MOST_COMPILERS))


def usual_memory() -> int:
    """Return the bytes that a command keeps to unless it is given a limit."""
    return int(allowed_memory() * _USUAL_SHARE)


def keep_freed_memory() -> None:
    """Stop glibc from handing each work unit's arrays back to the system, which would zero them for the next."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 1 << 25)
        mallopt(_TRIM_THRESHOLD, 1 << 26)


def return_freed_memory() -> None:
    """Have glibc hand back what it has kept, after a step whose arrays the next one will not need again."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of those above them, in version 1 or 2."""
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / each for each in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """Read the numbers in these files. There are none if a file is missing or sets no limit."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
