"""Take a kernel's machine code from numba.

The code is an object file with numba's own wrapper, which unpacks Python's arguments and releases the GIL.
"""

import contextlib
import functools
import gc
import importlib.machinery
import importlib.util
import marshal
from collections.abc import Iterator
from typing import Any


@functools.cache
def numba_folder() -> str:
    spec = importlib.util.find_spec("numba")
    if spec is None or not spec.submodule_search_locations:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return spec.submodule_search_locations[0]


@contextlib.contextmanager
def _without_collector() -> Iterator[None]:
    """numba makes millions of objects and keeps most of them, so Python's collector would look at them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def compile_for(dispatcher: Any, arguments: tuple[Any, ...]) -> bytes:
    import numba

    signature = tuple(map(numba.typeof, arguments))
    with numba.core.compiler_lock.global_compiler_lock, _without_collector():
        dispatcher.compile(signature)
        result = dispatcher.overloads[signature]
        library = result.library
        contents = library.object_file()
        module = library._final_module
        if library.has_dynamic_globals or result.environment.consts:
            raise TypeError(f"{dispatcher.__name__} refers to Python objects, so another process could not load it")
        needed = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        names = result.fndesc.llvm_cpython_wrapper_name, result.fndesc.env_name
        return marshal.dumps((*names, needed, contents))
