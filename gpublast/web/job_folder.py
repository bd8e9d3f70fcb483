"""The folder in which a server keeps its jobs and its token, so that their links outlive it.

Each job is one file, which is replaced in one step. There is no index and no lock, so servers can share a folder.
"""

import contextlib
import errno
import logging
import os
import re
import secrets
import stat
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from gpublast.db.database import Database
from gpublast.disk import replacing
from gpublast.errors import SettingError
from gpublast.options.settings import Settings
from gpublast.web.form import JOB_ID
from gpublast.web.job import QueuedJob
from gpublast.web.job_file import JobFiles
from gpublast.web.limits import Limits

_SUFFIX = ".search"
_JOB_FILE = re.compile(JOB_ID.pattern + re.escape(_SUFFIX))
_DRAFT = re.compile(r"gpublast-\w+\.partial")
_ABANDONED_AFTER = 3600  # seconds without a write to a draft
_TOKEN = re.compile(rb"[\w-]{32}\n")
_log = logging.getLogger("gpublast")


def usual_folder(port: int) -> Path:
    """A link names a port, so each port has a folder, and one server's limits do not reach another's jobs."""
    for home in (os.environ.get("XDG_STATE_HOME", ""), os.path.expanduser("~/.local/state")):
        if os.path.isabs(home):
            return Path(home, "gpublast", f"port-{port}")
    raise SettingError("there is no home folder to keep searches in; name a folder with `keep_in`")


class JobFolder:
    """It touches only the files whose names are its own."""

    def __init__(self, path: Path, shelf: dict[str, Database], settings: Settings, limits: Limits) -> None:
        self.path = Path(os.path.realpath(path))  # so that no one can redirect a link to it later
        self._limits = limits
        self._files = JobFiles(shelf, settings)
        try:
            self._make_private()
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise SettingError(f"cannot keep searches in {path}: {error.strerror}; choose another `keep_in`") from None

    def token(self) -> str:
        """Return the token that an earlier server made, or else make one."""
        path = self.path / "gpublast-token"
        with contextlib.suppress(OSError):
            if path.is_file() and _TOKEN.fullmatch(text := path.read_bytes()):
                return text.decode().strip()
        token = secrets.token_urlsafe(24)
        try:
            with self._replacing(path) as file:
                file.write(f"{token}\n".encode())
        except OSError as error:
            _log.warning("cannot keep the token in %s, so the next start makes another: %s", path, error.strerror)
        return token

    def write(self, job: QueuedJob, state: str) -> None:
        with self._replacing(self._path_of(job.id)) as file:
            self._files.write(file, job, state)

    def read(self, name: str) -> QueuedJob | None:
        path = self._path_of(name)
        return self._files.read(path, name) if JOB_ID.fullmatch(name) and path.is_file() else None

    def remove(self, name: str) -> None:
        self._path_of(name).unlink(missing_ok=True)

    def tidy(self, spared: Collection[str]) -> None:
        """Remove the jobs that are past the limits, apart from those with these ids, and the drafts of dead servers."""
        jobs = []
        unwanted = []
        for name, status in self._listing():
            if _DRAFT.fullmatch(name) and time.time() - status.st_mtime > _ABANDONED_AFTER:
                unwanted.append(name)
            elif _JOB_FILE.fullmatch(name) and name.removesuffix(_SUFFIX) not in spared:
                jobs.append((status.st_mtime, status.st_size, name))
        jobs.sort(reverse=True)
        fitting = self._limits.fitting([size for _, size, _ in jobs])
        unwanted += [name for _, _, name in jobs[fitting:]]
        unwanted += [name for ended, _, name in jobs[:fitting] if self._limits.is_too_old(ended)]
        for name in unwanted:
            with contextlib.suppress(OSError):
                (self.path / name).unlink()

    def _make_private(self) -> None:
        """Make the folder if it is not there, since its user may remove it at any time. Refuse one that is open."""
        self.path.mkdir(0o700, parents=True, exist_ok=True)
        status = self.path.stat()
        if status.st_uid != os.geteuid() or status.st_mode & 0o077:
            raise PermissionError(errno.EACCES, "other users can open the folder, which must be yours with mode 700")

    def _path_of(self, name: str) -> Path:
        return self.path / f"{name}{_SUFFIX}"

    def _listing(self) -> Iterator[tuple[str, os.stat_result]]:
        """List the plain files. Another server may remove any of them meanwhile, and the user all."""
        with contextlib.suppress(OSError):
            for name in os.listdir(self.path):
                with contextlib.suppress(FileNotFoundError):
                    if stat.S_ISREG((status := os.lstat(self.path / name)).st_mode):
                        yield name, status

    @contextlib.contextmanager
    def _replacing(self, path: Path) -> Iterator[IO[bytes]]:
        self._make_private()
        descriptor, draft = tempfile.mkstemp(".partial", "gpublast-", self.path)  # which only its owner can read
        with replacing(path, Path(draft)), open(descriptor, "wb") as file:
            yield file
