"""Replace many files of a folder in one step, so that a kill at any moment leaves all the old ones or all the new.

Each name first becomes a link to `work/current/NAME`, while `current` leads to hard links of the old files. One rename
then points `current` at the new files. Last, each link is replaced by the file that it leads to.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from gpublast.disk import inherit_permissions, replacing, sync

NEW = "new"
_OLD = "old"
_CURRENT = "current"
_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EXDEV)
_OPENED_FIRST = (".pal", ".nal", ".pin", ".nin")


def swap(folder: Path, work: Path, fresh: Collection[str], stale: Collection[str]) -> None:
    """Move the fresh files in from `work/new`, and remove the stale ones. `work` is directly under the folder."""
    for name in fresh:
        inherit_permissions(work / NEW / name, folder / name)
    try:
        if _keep_old(folder, work, [*fresh, *stale]):
            for name in [*fresh, *stale]:
                _link(work, f"{work.name}/{_CURRENT}/{name}", folder / name)
            sync(work / NEW, work / _OLD, work, folder)
            _link(work, NEW, work / _CURRENT)
            sync(work)
        else:
            _swap_without_links(folder, work, fresh, stale)
    finally:
        settle(folder, work)


def settle(folder: Path, work: Path) -> None:
    """Turn the links back into files. This undoes a swap that stopped before its one step, and ends any other."""
    with os.scandir(folder) as entries:
        links = [folder / entry.name for entry in entries if entry.is_symlink()]
    for path in links:
        if _target(path) == f"{work.name}/{_CURRENT}/{path.name}":
            if path.exists():
                (work / _CURRENT / path.name).replace(path)
            else:
                path.unlink()
    sync(folder)
    (work / _CURRENT).unlink(missing_ok=True)
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(work / _OLD)


def _target(link: Path) -> str | None:
    """None if it is a link no more, as happens when another database in the folder is swapped at the same time."""
    try:
        return os.readlink(link)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOENT):
            raise
        return None


def _keep_old(folder: Path, work: Path, names: list[str]) -> bool:
    """False if the file system has no links."""
    (work / _OLD).mkdir()
    try:
        for name in names:
            if (path := folder / name).is_symlink():
                (work / _OLD / name).symlink_to(os.path.realpath(path))
            elif path.exists():
                (work / _OLD / name).hardlink_to(path)
        _link(work, _OLD, work / _CURRENT)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        return False
    return True


def _swap_without_links(folder: Path, work: Path, fresh: Collection[str], stale: Collection[str]) -> None:
    """The files that a reader opens first go first and come last, so it finds no database rather than a mixed one."""
    for name in sorted([*fresh, *stale], key=lambda name: not name.endswith(_OPENED_FIRST)):
        (folder / name).unlink(missing_ok=True)
    for name in sorted(fresh, key=lambda name: name.endswith(_OPENED_FIRST)):
        (work / NEW / name).replace(folder / name)


def _link(work: Path, target: str, path: Path) -> None:
    with replacing(path, work / "link") as draft:
        draft.unlink(missing_ok=True)
        draft.symlink_to(target)
