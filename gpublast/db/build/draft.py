"""A build's hold on a database's folder. Its volumes count for nothing until one rename of the manifest names them."""

import contextlib
import itertools
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.hdf5.manifest import MANIFEST, Manifest, write_manifest
from gpublast.disk import inherit_permissions, lock, sync
from gpublast.errors import DatabaseError

_LOCK = "lock"
_log = logging.getLogger("gpublast")


class Draft:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._prefix = f"volume-{os.urandom(4).hex()}"
        self._started_from = self._manifest()
        self._is_committed = False
        self._old_volume = next(folder.glob("volume-*.h5"), None)
        self.names = (folder / f"{self._prefix}-{number}.h5" for number in itertools.count())  # for new volumes

    def commit(self, manifest: Manifest) -> None:
        """The comparison is for file systems whose locks do not reach other nodes."""
        for volume in self._folder.glob(f"{self._prefix}-*.h5"):
            inherit_permissions(volume, self._old_volume or volume)
        sync(self._folder)
        if self._manifest() != self._started_from:
            raise DatabaseError(f"{self._folder}: another process changed this database meanwhile; try again")
        write_manifest(self._folder, manifest)
        self._is_committed = True

    def sweep(self) -> None:
        """Delete the volumes that the manifest does not name: all after a commit, and otherwise only this build's."""
        manifest = self._manifest()
        for path in self._folder.glob("volume-*.h5" if self._is_committed else f"{self._prefix}-*.h5"):
            if f'"{path.name}"'.encode() not in manifest:
                path.unlink(missing_ok=True)
        (self._folder / f"{MANIFEST}.partial").unlink(missing_ok=True)

    def _manifest(self) -> bytes:
        try:
            return (self._folder / MANIFEST).read_bytes()
        except FileNotFoundError:
            return b""


@contextlib.contextmanager
def drafting(folder: Path, waits: bool) -> Iterator[Draft]:
    """Hold the folder against other builds. If one is under way, wait for it or else refuse."""
    try:
        with locked(folder, waits):
            draft = Draft(folder)
            try:
                yield draft
            finally:
                draft.sweep()
    except OSError as error:
        raise DatabaseError(f"{folder}: cannot write the database ({error.strerror or error})") from None


@contextlib.contextmanager
def locked(folder: Path, waits: bool) -> Iterator[None]:
    """NFS shares the lock of a file that is open for writing, but not that of a folder.

    The holder deletes the file, and the folder too if it is empty. So whoever was waiting on that file starts again.
    """
    path = folder / _LOCK
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(path.open("ab"))
                _lock(file.fileno(), folder, waits)
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:
                if path.is_symlink():
                    raise
                continue
            try:
                yield
                return
            finally:
                path.unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    folder.rmdir()


def _lock(descriptor: int, folder: Path, waits: bool) -> None:
    if lock(descriptor):
        return
    if not waits:
        raise DatabaseError(f"{folder}: another process is writing this database")
    _log.info("%s: waiting for another process that is writing this database", folder)
    lock(descriptor, waits=True)
