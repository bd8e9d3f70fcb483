"""Write an output through a journal, from which a job that was stopped can go on.

The journal is a folder. `draft` is the output so far. `state.npz` is replaced in one step at each checkpoint, and has
the job's identity, the length and checksum of the draft at that moment, and the job's own arrays. Only a finished
output gets its name.
"""

import contextlib
import errno
import io
import json
import logging
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO, TypeGuard

import numpy as np
import xxhash

from gpublast.blast.checkpoint import State
from gpublast.disk import draft_of, inherit_permissions, lock, sync
from gpublast.errors import ClusterError, GpublastError, SettingError
from gpublast.formats.finisher import Finisher
from gpublast.jobs.identity import Identity, difference
from gpublast.output import as_text, target_of
from gpublast.seqio.streams import whole_lines

_LEAST_SECONDS = 0.5  # between checkpoints
_SECONDS_FOR_EACH_SPENT = 50
_FILES = _DRAFT, _STATE, _NEW_STATE, _WHOLE = "draft", "state.npz", "state.partial", "whole.partial"
_RECEIPT = "user.gpublast.job"
_FinisherOnto = Callable[[TextIO], contextlib.AbstractContextManager[Finisher]]
_log = logging.getLogger("gpublast")


class _Draft:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.digest = xxhash.xxh3_64()

    def keep(self, size: int) -> str:
        """Drop everything after the given number of bytes, and return the checksum of what is left."""
        self.digest.reset()
        self.file.seek(0)
        while block := self.file.read(min(size - self.file.tell(), 1 << 22)):
            self.digest.update(block)
        self.file.truncate()
        return self.digest.hexdigest()


class _Appender(io.RawIOBase):
    """A stream onto the draft. Closing it ends a compressed stream over it, but leaves the draft open."""

    def __init__(self, draft: _Draft) -> None:
        self._draft = draft

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        count = self._draft.file.write(data)
        self._draft.digest.update(memoryview(data).cast("B")[:count])
        return count


class Journal:
    def __init__(self, folder: Path, file: BinaryIO, suffix: str, identity: Callable[[], Identity] | None) -> None:
        self._folder = folder
        self._draft = _Draft(file)
        self._suffix = suffix
        self._identity = identity
        self._text: TextIO | None = None
        self._due = time.monotonic() + _LEAST_SECONDS
        self.saved: State | None = None  # what the job gave to the checkpoint that it now resumes from
        self.is_finished = False  # by an earlier run, so the job has nothing to do

    def write(self, text: str) -> None:
        self._text = self._text or as_text(io.BufferedWriter(_Appender(self._draft)), self._suffix)
        self._text.write(text)

    def checkpoint(self, state: Callable[[], State]) -> None:
        """Save the state, if a save is due. Call this whenever `state` and the text written so far belong together."""
        if not self._identity or time.monotonic() < self._due:
            return
        identity = self._identity()
        start = time.monotonic()
        self._flush()
        facts = json.dumps([identity, self._draft.file.tell(), self._draft.digest.hexdigest()])
        with (self._folder / _NEW_STATE).open("wb") as file:
            inherit_permissions(self._folder / _NEW_STATE, self._folder / _DRAFT)
            np.savez(file, allow_pickle=False, journal=np.frombuffer(facts.encode(), np.uint8), **state())
            file.flush()
            os.fsync(file.fileno())
        (self._folder / _NEW_STATE).replace(self._folder / _STATE)
        self._due = time.monotonic() + max(_LEAST_SECONDS, _SECONDS_FOR_EACH_SPENT * (time.monotonic() - start))

    def _flush(self) -> None:
        text = self._text
        self._text = None
        if text:
            text.close()
        os.fsync(self._draft.file.fileno())

    def _resume(self, is_asked_for: bool) -> None:
        """Go on from a journal of the same job. Another job's journal is an error if resuming was asked for."""
        assert self._identity
        try:
            with np.load(self._folder / _STATE) as stored:
                state = dict(stored)
            identity, size, checksum = json.loads(state.pop("journal").tobytes())
        except FileNotFoundError:
            return
        except (ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
            identity = self._identity()
            size = 0
            checksum = None
        if name := difference(identity, self._identity()):
            if is_asked_for:
                raise _Refusal(f"{self._folder} is of a job that differs in {name}; leave out `resume` to start afresh")
            _log.warning("starting afresh, since %s is of a job that differs in %s", self._folder, name.strip("`"))
        elif self._draft.keep(size) == checksum:
            self.saved = state
        else:
            _log.warning("%s is damaged, so the job starts afresh", self._folder)

    def _start_afresh(self) -> None:
        (self._folder / _STATE).unlink(missing_ok=True)
        self._draft.keep(0)


class _Refusal(SettingError):
    pass


def can_journal(path: Path | None, inputs: Iterable[Path], resume: bool, place: Path | None) -> TypeGuard[Path]:
    """Say whether the output is a file. If it is a stream, asking for a journal is an error."""
    if path is not None and target_of(path, "out", inputs) is not None:
        return True
    if resume or place:
        raise SettingError(f"`{'resume' if resume else 'journal'}` needs `out` to name a file")
    return False


def has_journal(path: Path, place: Path | None) -> bool:
    """Say whether an earlier run that wrote this output has left work to go on from."""
    return (_folder_for(path, place) / _STATE).exists()


def _folder_for(path: Path, place: Path | None) -> Path:
    target = path.resolve()
    return (place or target.parent) / f"{target.name[:200]}.journal"


@contextlib.contextmanager
def journalled(
    path: Path,
    identity: Callable[[], Identity] | None,
    resume: bool = False,
    place: Path | None = None,
    finisher: _FinisherOnto | None = None,
    has_side_files: bool = False,
) -> Iterator[Journal]:
    """Open the journal of an output that `can_journal` has accepted. It lies beside the output, or in `place`.

    With no `identity`, the job cannot be resumed. That is called only once it is needed, and then often. A job that
    `has_side_files` is never taken for finished, since the output's receipt does not cover those.
    """
    target = path.resolve()
    suffix = path.suffix
    folder = _folder_for(path, place)
    if place:
        place.mkdir(parents=True, exist_ok=True)
    with _naming(path, folder if place is None else None), _locked(folder) as file:
        journal = Journal(folder, file, "" if finisher else suffix, identity)
        inherit_permissions(folder / _DRAFT, target)
        is_new = False
        try:
            journal.is_finished = bool(resume and identity and not has_side_files and _has_receipt(target, identity))
            if journal.is_finished:
                _log.info("%s is finished already", path)
            elif identity:
                journal._resume(resume)
            if journal.saved is None:
                journal._start_afresh()
                is_new = True
            yield journal
            if not journal.is_finished:
                journal.write("")
                journal._flush()
                _move(_finished(folder, finisher, suffix) if finisher else folder / _DRAFT, target)
                if resume and identity:
                    _leave_receipt(target, identity())
        except BaseException as error:
            with contextlib.suppress(OSError):
                journal._flush()
            would_fail_again = isinstance(error, GpublastError) and not isinstance(error, ClusterError | _Refusal)
            if (would_fail_again and is_new) or not (folder / _STATE).exists():
                _remove(folder)
            elif not isinstance(error, _Refusal):
                _log.info("the work so far is in %s: run the same command again to go on", folder)
            raise
        _remove(folder)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[BinaryIO]:
    folder.mkdir(exist_ok=True)
    with open(os.open(folder / _DRAFT, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0) as file:
        if not lock(file.fileno()):
            raise SettingError(f"another job is writing this `out`, with its journal in {folder}")
        yield file


@contextlib.contextmanager
def _naming(target: Path, folder: Path | None) -> Iterator[None]:
    """Make an error name the output, and not a journal that the user did not ask for."""
    try:
        yield
    except OSError as error:
        if error.filename is None or (folder and str(error.filename).startswith(str(folder))):
            error.filename = str(target)
        raise


def _finished(folder: Path, finisher: _FinisherOnto, suffix: str) -> Path:
    with (folder / _WHOLE).open("wb") as raw, as_text(raw, suffix) as file, (folder / _DRAFT).open("rb") as draft:
        inherit_permissions(folder / _WHOLE, folder / _DRAFT)
        with finisher(file) as last:
            for lines in whole_lines(iter(lambda: draft.read(1 << 22), b"")):
                last.write(lines.decode(errors="surrogateescape"))
            last.close()
    sync(folder / _WHOLE)
    return folder / _WHOLE


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy = draft_of(target)
        try:
            copy.touch()
            inherit_permissions(copy, target)
            shutil.copyfile(source, copy)
            sync(copy)
            copy.replace(target)
        finally:
            copy.unlink(missing_ok=True)


def _remove(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for name in reversed(_FILES):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _receipt(target: Path, identity: Identity) -> bytes:
    status = target.stat()
    return xxhash.xxh3_128_digest(json.dumps([identity, status.st_size, status.st_mtime_ns]).encode())


def _leave_receipt(target: Path, identity: Identity) -> None:
    """Mark the output as finished. Where files have no extended attributes, a finished job is done again."""
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr(target, _RECEIPT, _receipt(target, identity))


def _has_receipt(target: Path, identity: Callable[[], Identity]) -> bool:
    try:
        stored = os.getxattr(target, _RECEIPT)
    except (OSError, AttributeError):
        return False
    return stored == _receipt(target, identity())
