"""Replace, lock and sync files, also on file systems that lack locks, syncs or permissions."""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


@contextlib.contextmanager
def replacing(target: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield the path of a draft, which takes the target's place in one step if the block ends well, or else is removed.

    Unless its path is given, the draft lies beside the target and is named after it and this process.
    """
    draft = draft or target.with_name(f"{target.name[:200]}.{os.getpid()}.partial")
    try:
        yield draft
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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
    """Lock a file until it is closed. Return False if another process has it, and True where there are no locks."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True


def inherit_permissions(new: Path, old: Path) -> None:
    """Give a file the group, owner and mode of the one that it will replace, if there is one and we may."""
    with contextlib.suppress(OSError):
        status = old.stat()
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copymode(old, new)


def names_stream(path: Path) -> bool:
    """Whether it stands for an open descriptor, which may well lead to a plain file."""
    return str(path) == "-" or str(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
