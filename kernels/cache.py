"""The cache of compiled kernels: where it lies, what its files are named for, and how processes share it."""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import platform
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import llvmlite

from gpublast.kernels.cache_pruning import prune
from gpublast.kernels.instruction_sets import InstructionSet, instruction_set
from gpublast.kernels.machine_code import numba_folder

SHIPPED = Path(__file__).with_name("compiled")  # where a wheel has its folders of kernels
_IMPORT = re.compile(rb"\n *(?:from [\w.]+ )?import (?:\([^)]*|.*)")
_CHECKED = 16  # bytes of a file's digest, at its end
_NO_SOURCE = {
    "__pycache__",
    SHIPPED.name,
    "ahead",
    "cache.py",
    "cache_pruning.py",
    "linking.py",
}  # none of these affects the code
_DAY = 24 * 3600
_log = logging.getLogger("gpublast")


def short_digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@functools.cache
def folder_name(target: InstructionSet) -> str:
    """Name a folder for all that machine code depends on but its source: Python's ABI, numba and the instructions."""
    python = sys.implementation.cache_tag, sys.abiflags, sys.platform, platform.machine()
    return f"kernels-{short_digest((python, _compiler(), target))}"


@functools.cache
def cache_folder() -> Path:
    """Return the folder for the kernels that this process compiles."""
    name = folder_name(instruction_set())
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.parts[:1] == ("~",):  # a user with no home gets a container's usual one, not the working folder
        home = Path("/.cache")
    wanted = Path(os.environ.get("GPUBLAST_CACHE") or home / "gpublast") / name
    with contextlib.suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
        return wanted
    # Cached kernels are code, so in a shared place only this user's own folder will do.
    spare = Path(tempfile.gettempdir(), f"gpublast-{os.getuid()}")
    with contextlib.suppress(OSError):
        spare.mkdir(mode=0o700, exist_ok=True)
        if spare.lstat().st_uid == os.getuid():
            (spare / name).mkdir(exist_ok=True)
            return spare / name
    return wanted


def _compiler() -> list[object]:
    facts: list[object] = [
        llvmlite.__version__,
        os.environ.get("NUMBA_BOUNDSCHECK", "0"),
        os.environ.get("NUMBA_OPT", "3"),
    ]
    for file in (Path(numba_folder(), "_version.py"), Path(".numba_config.yaml")):
        with contextlib.suppress(OSError):
            facts.append(file.read_bytes())
    return facts


def source_digest(*files: str) -> str:
    """Of these files and of the kernels' files that they import, however indirectly."""
    found = set()
    waiting = list(files)
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _source(file)[1]
    return hashlib.sha256(b"".join(sorted(_source(file)[0] for file in found))).hexdigest()[:16]


@functools.cache
def _source(file: str) -> tuple[bytes, list[str]]:
    """Its digest, and every kernel file whose name is a word of one of its imports."""
    with open(file, "rb") as source:
        text = source.read()
    words = set(re.findall(rb"\w+", b" ".join(_IMPORT.findall(text))))
    return hashlib.sha256(text).digest(), [path for name, path in _kernel_files() if name in words]


@functools.cache
def _kernel_files() -> list[tuple[bytes, str]]:
    found = []
    for folder, folders, names in os.walk(os.path.dirname(__file__)):
        folders[:] = set(folders) - _NO_SOURCE
        names = list(set(names) - _NO_SOURCE)
        found += [(name[:-3].encode(), os.path.join(folder, name)) for name in names if name.endswith(".py")]
    return found


def read_whole(path: Path) -> bytes | None:
    """What `write_whole` left there, unless it is missing or damaged. The file's time then shows that it is in use."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        stored = file.read()
        if hashlib.sha256(stored[:-_CHECKED]).digest()[:_CHECKED] == stored[-_CHECKED:]:
            if os.fstat(file.fileno()).st_mtime < time.time() - _DAY and not path.is_relative_to(SHIPPED):
                with contextlib.suppress(OSError):
                    os.utime(path)
            return stored[:-_CHECKED]
    return None


def write_whole(path: Path, contents: bytes) -> None:
    draft = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
    try:
        draft.write_bytes(contents + hashlib.sha256(contents).digest()[:_CHECKED])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stored_kernel(name: str) -> bytes | None:
    """Return the code in the file of this name, from the wheel or else from the cache."""
    return read_whole(SHIPPED / folder_name(instruction_set()) / name) or read_whole(cache_folder() / name)


def add_kernel(name: str, make: Callable[[], bytes], waits: bool = True) -> bytes:
    """Make and store a kernel's code, or take that of the process that is making it.

    Unless it `waits`, it raises BlockingIOError when another process or thread is at work on it.
    """
    path = cache_folder() / name
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(exist_ok=True)  # in case it has been pruned or deleted
            lock = stack.enter_context(path.with_suffix(".lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # a read-only cache, or a file system with no locks
            pass
        if code := read_whole(path):
            return code
        _say_once("compiling kernels for this processor; later runs load them from the cache")
        code = make()
        try:
            write_whole(path, code)
        except OSError as error:
            _say_once(f"cannot cache kernels in {cache_folder()} ({error.strerror}); set GPUBLAST_CACHE")
    _prune_once()
    return code


@functools.cache
def _prune_once() -> None:
    prune(cache_folder())


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)
