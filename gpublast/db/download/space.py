"""Sizes on disk."""

import errno
import shutil
from pathlib import Path


def check_space(folder: Path, needed: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and needed > usage.free:  # some network file systems report no size at all
        raise OSError(errno.ENOSPC, f"it needs {in_units(needed)} of space, and {in_units(usage.free)} is free")


def in_units(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B" if power else f"{size} B"
