"""The package's one way to compile a function.

Kernels run without numba's allocator: callers pass in all the memory, so no reference is counted in a hot loop.
Importing numba takes longer than a short search does, so nothing here asks for it until a kernel is not in the cache.
"""

import contextlib
import functools
import threading
import time
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpublast.kernels import cache, linking, machine_code

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_LAYOUTS = "ACFC"  # by NumPy's two lowest flags
_WRITEABLE = 0x400
_spelled = functools.cache(repr)  # NumPy is slow to spell a record's type, which many kernels share
_registrations: list[Callable[[], None]] = []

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


def before_compiling(register: Callable[[], None]) -> None:
    """Put off a function that tells numba of a type or an overload, until numba is needed."""
    _registrations.append(register)


class Deferred:
    """Stands for what `declare` makes of a function: an object of numba's, which compiled code can call."""

    def __init__(self, function: Callable[..., Any], declare: Callable[[Any], Any]) -> None:
        self.py_func = function
        self._declare = declare
        self._declared = None
        self.origin: tuple[Callable[[Any], Any], Any] | None = None  # the family that made it, and its argument
        functools.update_wrapper(self, function, updated=())  # type: ignore[arg-type]

    def declared(self) -> Any:
        # Two threads that began by importing different parts of numba could wait for each other.
        import numba

        cpu_target = numba.core.registry.cpu_target
        with numba.core.compiler_lock.global_compiler_lock:
            if self._declared is None:
                while _registrations:
                    _registrations.pop(0)()
                self._declared = self._declare(self.py_func)
                cpu_target.typing_context.refresh()  # a caller may be half compiled
                cpu_target.target_context.refresh()
        return self._declared

    @property
    def _numba_type_(self) -> Any:
        import numba

        return numba.core.registry.cpu_target.typing_context.resolve_value_type(self.declared())


def _njit(function: Any, **options: bool) -> Any:
    import numba

    from gpublast.kernels.pipeline import Pipeline

    return numba.njit(function, pipeline_class=Pipeline, **options, **_OPTIONS)


class Variant(NamedTuple):
    """A kernel for one set of argument types. Another process can link it by this, and need not call it."""

    name: str
    files: tuple[str, ...]
    kinds: tuple[Any, ...]

    @property
    def file_name(self) -> str:
        facts = cache.source_digest(__file__, *self.files), *map(_spelled, self.kinds)
        return f"{self.name}-{cache.short_digest(facts)}.kernel"


linked: dict[Variant, linking.Entry] = {}

# This is called when a kernel must be compiled. It returns other jobs, for any time that would be spent waiting.
spare_jobs: Callable[[], Iterable[Callable[[], object]]] = tuple


def link_if_cached(variant: Variant) -> None:
    if variant not in linked and (code := cache.stored_kernel(variant.file_name)):
        linked[variant] = linking.link(code)


class Kernel(Deferred):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, functools.partial(_njit, nogil=True))
        self.loaded: dict[tuple[Any, ...], linking.Entry] = {}  # by the arguments' kinds
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if (entry := self.loaded.get(kinds := _kinds(arguments))) is None:
            with loading(), self._lock:
                entry = self.loaded[kinds] = self.link(arguments)
        return entry(arguments)

    def variant(self, arguments: tuple[Any, ...]) -> Variant:
        function = self.py_func
        name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        return Variant(name, tuple(_files_of(function)), _kinds(arguments))

    def link(self, arguments: tuple[Any, ...]) -> linking.Entry:
        link_if_cached(variant := self.variant(arguments))
        if variant not in linked:
            linked[variant] = linking.link(self._compile_without_idling(arguments))
        return linked[variant]

    def compile(self, arguments: tuple[Any, ...], waits: bool = True) -> bytes:
        """Put the code for arguments like these into the cache, as `cache.add_kernel` does."""
        name = self.variant(arguments).file_name
        return cache.add_kernel(name, lambda: machine_code.compile_for(self.declared(), arguments), waits)

    def _compile_without_idling(self, arguments: tuple[Any, ...]) -> bytes:
        for job in spare_jobs():
            with contextlib.suppress(BlockingIOError):
                return self.compile(arguments, waits=False)
            job()
        return self.compile(arguments)


def _kinds(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """All that decides numba's types for these values."""
    kinds: list[Any] = [getattr(values, "_fields", None)]
    for value in values:
        if (kind := type(value)) is int:
            kinds.append(value < 1 << 63)
        elif isinstance(value, np.ndarray):
            flags = value.flags.num
            kinds.append((value.dtype, value.ndim, _LAYOUTS[flags & 3], flags & _WRITEABLE))
        elif isinstance(value, tuple):
            kinds.append(_kinds(value))
        else:
            kinds.append(value.dtype if kind is np.void else kind)
    return tuple(kinds)


def _files_of(function: Any) -> Iterator[str]:
    """Those of a function and of the functions that it is a closure over."""
    if isinstance(function := getattr(function, "py_func", function), types.FunctionType):
        yield function.__code__.co_filename
        for cell in function.__closure__ or ():
            yield from _files_of(cell.cell_contents)


def step(function: _Function) -> _Function:
    """Compile a function that only other compiled code calls."""
    return cast(_Function, Deferred(function, functools.partial(_njit, no_cpython_wrapper=True)))


def inline(function: _Function) -> _Function:
    """Compile a small step into each of its callers."""
    return cast(_Function, Deferred(function, functools.partial(_njit, no_cpython_wrapper=True, forceinline=True)))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, with positional arguments. It releases the GIL, and is cached on disk."""
    return cast(_Function, Kernel(function))


def kernel_for(inner: Callable[..., Any], function: _Function) -> _Function:
    """Compile a kernel that is a closure over one compiled step, whose name it adds to its own in the cache."""
    function.__qualname__ = f"{function.__name__}_{inner.__name__}"
    return kernel(function)


def family(make: _Function) -> _Function:
    """Mark a function that makes a kernel or a step for its one argument, so that other processes can make it too."""

    @functools.cache
    @functools.wraps(make)
    def member(argument: Any) -> Deferred:
        made: Deferred = make(argument)
        made.origin = member, argument
        return made

    return cast(_Function, member)
