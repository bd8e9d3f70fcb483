"""Replace, lock and sync files, also on file systems that lack locks, syncs or permissions."""

import binascii
import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)
_LONGEST_STEM = 200  # bytes


def draft_of(target: Path) -> Path:
    """Name a draft that lies beside the target, after it and this process. The checksum tells long names apart."""
    name = os.fsencode(target.name)
    short = name if len(name) <= _LONGEST_STEM else b"%s.%x" % (name[:_LONGEST_STEM], binascii.crc32(name))
    return target.with_name(f"{os.fsdecode(short)}.{os.getpid()}.partial")


@contextlib.contextmanager
def replacing(target: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield the path of a draft, which takes the target's place in one step if all ends well, or else is removed."""
    draft = draft or draft_of(target)
    try:
        yield draft
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def place_of(path: Path) -> Path:
    """Follow the links that lead to a file's folder, but not the file itself, since a draft replaces only a link."""
    return path.parent.resolve() / path.name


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
