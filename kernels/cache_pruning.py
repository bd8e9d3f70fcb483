"""Remove kernels that nobody has used for a month.

Other installs, users and running processes may share the cache. A process keeps the code that it has loaded, and a
file that is in use has a recent time, so the worst that pruning can cost anyone is to compile a kernel again.
"""

import contextlib
import os
import re
import time
from pathlib import Path

UNUSED_SECONDS = 30 * 24 * 3600
_FOLDER = re.compile(r"kernels-[0-9a-f]{16}")
_FILE = re.compile(r"(?:.+-[0-9a-f]{16}\.(?:kernel|cubin|ptx|lock)|features)(?:\.\d+\.\d+)?")


def prune(own: Path) -> None:
    """Prune this process's folder of kernels and those beside it. Only this user's files are removed."""
    with contextlib.suppress(OSError):
        for folder in list(own.parent.iterdir()):
            if _FOLDER.fullmatch(folder.name) and not folder.is_symlink():
                with contextlib.suppress(OSError):  # another process may be pruning too
                    _prune_folder(folder, keeps_newest=folder == own)


def _prune_folder(folder: Path, keeps_newest: bool) -> None:
    """A container's image keeps its files' times for ever, so there a kernel is old only once it has been replaced."""
    cutoff = time.time() - UNUSED_SECONDS
    is_abandoned = not keeps_newest and folder.stat().st_mtime < cutoff
    files = [(path, path.lstat()) for path in folder.iterdir() if _FILE.fullmatch(path.name)]
    recent = {path for path, status in files if max(status.st_atime, status.st_mtime) >= cutoff}
    replaced = {_kernel_of(path) for path in recent}
    for path, status in files:
        if path not in recent and status.st_uid == os.getuid() and (_kernel_of(path) in replaced or not keeps_newest):
            path.unlink(missing_ok=True)
    if is_abandoned:
        folder.rmdir()  # which fails unless it is empty


def _kernel_of(path: Path) -> str:
    return path.name.partition("-")[0]
