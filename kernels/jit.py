"""The package's one way to compile a function, and the cache of compiled kernels.

Kernels run without numba's allocator: callers pass in all the memory. So no reference is counted
in a hot loop, and loading a cached kernel needs none of numba's slow set-up.
"""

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
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, codegen

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_IMPORT = re.compile(rb"\n *(?:from [\w.]+ )?import (?:\([^)]*|.*)")
_log = logging.getLogger("gpublast")

# numba compiles a step once more for each literal that it is passed, unless the literal is wrapped in this.
any_int = cast(Callable[[int], int], np.int64)
# An unsigned index is never checked for being negative. NumPy's own type for this takes mypy hours in a long formula.
uint64 = cast(Callable[[Any], Any], np.uint64)


class _Clock(threading.local):
    seconds = 0.0


_loading = _Clock()


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Count this time as spent on loading or compiling kernels."""
    start = time.perf_counter() - _loading.seconds
    try:
        yield
    finally:
        _loading.seconds = time.perf_counter() - start


def loading_seconds() -> float:
    """How long this thread has waited for kernels so far."""
    return _loading.seconds


def step(function: _Function) -> _Function:
    """Compile a function that only other compiled code calls."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inline(function: _Function) -> _Function:
    """Compile a small step into each of its callers."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    cache = dispatcher._cache = _Cache(function)
    dispatcher.compile = cache.locked()(dispatcher.compile)
    dispatcher._compile_for_args = loading()(dispatcher._compile_for_args)
    return cast(_Function, dispatcher)


def kernel_for(inner: Callable[..., Any], function: _Function) -> _Function:
    """Compile a kernel that is a closure over one compiled step, whose name it adds to its own in the cache."""
    function.__qualname__ = f"{function.__name__}_{inner.__name__}"
    return kernel(function)


@functools.cache
def cpu_features() -> frozenset[str]:
    """The instruction sets that numba compiles for: the host's, unless NUMBA_CPU_FEATURES says otherwise."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    if platform.machine() in ("aarch64", "arm64"):  # these all have NEON, though LLVM does not always list it
        features += ",+neon"
    return frozenset(name[1:] for name in features.split(",") if name.startswith("+"))


@functools.cache
def cache_folder() -> Path:
    """A folder named for all that machine code depends on but its source: numba and the processor."""
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    facts = (sys.version, numba.__version__, processor, sorted(cpu_features()), numba.config.BOUNDSCHECK or None)
    name = f"kernels-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"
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


def source_digest(*files: str) -> str:
    """Of these files and of the kernels' files that they import, however indirectly."""
    found, waiting = set(), [__file__, *files]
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
    words = {word for statement in _IMPORT.findall(text) for word in re.findall(rb"\w+", statement)}
    return hashlib.sha256(text).digest(), [path for name, path in _kernel_files() if name in words]


@functools.cache
def _kernel_files() -> list[tuple[bytes, str]]:
    return [(path.stem.encode(), str(path)) for path in Path(__file__).parent.rglob("*.py")]


def _files_of(function: Any) -> Iterator[str]:
    """Those of a function and of the functions that it is a closure over."""
    if isinstance(function := getattr(function, "py_func", function), types.FunctionType):
        yield function.__code__.co_filename
        for cell in function.__closure__ or ():
            yield from _files_of(cell.cell_contents)


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._digest = source_digest(*_files_of(function))

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0  # the file's name covers the source

    def get_disambiguator(self) -> str:
        return self._digest

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func)


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Files

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Let one process compile this kernel while the others wait for its result."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # a read-only cache, or a file system with no locks
                lock = stack.enter_context((cache_folder() / f"{self._impl.filename_base}.lock").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = self._load_overload(sig, target_context)
        except Exception:  # a damaged file can fail to unpickle in any way
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            _say_once("compiling kernels for this processor; later runs load them from the cache")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._save_overload(sig, data)
        except OSError as error:
            _say_once(f"cannot cache kernels in {cache_folder()} ({error.strerror}); set GPUBLAST_CACHE")
