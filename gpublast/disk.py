"""Locks and syncs, which not every file system has."""

import errno
import fcntl
import os
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def sync(*paths: Path) -> None:
    """Wait until these files, or these folders' listings, are on the disk."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
        finally:
            os.close(descriptor)


def lock(descriptor: int, waits: bool = False) -> bool:
    """Hold a file until it is closed. False if another process has it. Where there are no locks, none can."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True


def names_stream(path: Path) -> bool:
    """Whether it stands for an open descriptor, which may well lead to a plain file."""
    return str(path) == "-" or str(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
