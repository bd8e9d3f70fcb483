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
from collections.abc import Callable
from pathlib import Path

import llvmlite.binding

from gpublast.kernels.machine_code import numba_folder

_IMPORT = re.compile(rb"\n *(?:from [\w.]+ )?import (?:\([^)]*|.*)")
_CHECKED = 16  # bytes of a file's digest, at its end
_log = logging.getLogger("gpublast")


def short_digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@functools.cache
def cache_folder() -> Path:
    """A folder named for all that machine code depends on but its source: numba, its settings and the processor."""
    name = f"kernels-{short_digest((sys.version, _compiler(), _processor()))}"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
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
    facts: list[object] = [llvmlite.__version__, os.environ.get("NUMBA_BOUNDSCHECK", "0")]
    for file in (Path(numba_folder(), "_version.py"), Path(".numba_config.yaml")):
        with contextlib.suppress(OSError):
            facts.append(file.read_bytes())
    return facts


def _processor() -> list[str | None]:
    """The host's, but for what numba is told to take in its place."""
    name, features, avx = (os.environ.get(f"NUMBA_{each}") for each in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"))
    if features is None and name != "generic":
        with contextlib.suppress(RuntimeError):
            features = llvmlite.binding.get_host_cpu_features().flatten()
    return [platform.machine(), name or llvmlite.binding.get_host_cpu_name(), features, avx]


@functools.cache
def cpu_features() -> frozenset[str]:
    """The instruction sets that numba compiles for: the host's, unless NUMBA_CPU_FEATURES says otherwise."""
    if (features := read_whole(path := cache_folder() / "features")) is None:
        features = _numbas_features().encode()
        with contextlib.suppress(OSError):
            write_whole(path, features)
    return frozenset(features.decode().split())


def _numbas_features() -> str:
    import numba

    if (features := numba.config.CPU_FEATURES) is None:
        features = numba.core.codegen.get_host_cpu_features()
    if platform.machine() in ("aarch64", "arm64"):  # these all have NEON, though LLVM does not always list it
        features += ",+neon"
    return " ".join(name[1:] for name in features.split(",") if name.startswith("+"))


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
        folders[:] = set(folders) - {"__pycache__"}
        found += [(name[:-3].encode(), os.path.join(folder, name)) for name in names if name.endswith(".py")]
    return found


def read_whole(path: Path) -> bytes | None:
    """What `write_whole` left there, unless it is missing or damaged."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[:-_CHECKED]).digest()[:_CHECKED] == stored[-_CHECKED:]:
            return stored[:-_CHECKED]
    return None


def write_whole(path: Path, contents: bytes) -> None:
    draft = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
    try:
        draft.write_bytes(contents + hashlib.sha256(contents).digest()[:_CHECKED])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def kernel_path(name: str, facts: object) -> Path:
    return cache_folder() / f"{name}-{short_digest(facts)}.kernel"


def kernel_code(name: str, facts: object, make: Callable[[], bytes]) -> bytes:
    """From the cache, or else made by one process while the others wait for its result."""
    path = kernel_path(name, facts)
    if code := read_whole(path):
        return code
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a read-only cache, or a file system with no locks
            fcntl.flock(stack.enter_context(path.with_suffix(".lock").open("a")), fcntl.LOCK_EX)
        if code := read_whole(path):
            return code
        _say_once("compiling kernels for this processor; later runs load them from the cache")
        code = make()
        try:
            write_whole(path, code)
        except OSError as error:
            _say_once(f"cannot cache kernels in {cache_folder()} ({error.strerror}); set GPUBLAST_CACHE")
    return code


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)
