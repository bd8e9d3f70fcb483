"""A kernel's machine code: taking it from numba, and linking it into a process that need not have imported numba.

The code is an object file with numba's own wrapper, which unpacks Python's arguments and releases the GIL. The wrapper
calls Python, the C library and numba's helpers, which are a C extension that can be loaded alone.
"""

import builtins
import contextlib
import ctypes
import functools
import gc
import importlib.machinery
import importlib.util
import marshal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding

Entry = Callable[[tuple[Any, ...]], Any]
_WRAPPER = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_linking = threading.Lock()
_engines: list[Any] = []  # each owns a kernel's memory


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


@functools.cache
def _helpers() -> dict[str, int]:
    spec = importlib.machinery.PathFinder.find_spec("_helperlib", [numba_folder()])
    assert spec
    return dict(importlib.util.module_from_spec(spec).c_helpers)


def _address(name: str) -> int | None:
    """Of a symbol that numba would supply. LLVM finds the others in the process."""
    if name.startswith("PyExc_"):
        return id(getattr(builtins, name.removeprefix("PyExc_")))
    return id(None) if name == "_Py_NoneStruct" else _helpers().get(name.removeprefix("numba_"))


def link(code: bytes) -> Entry:
    """Each kernel has an engine of its own, since two processes can give different steps one name."""
    wrapper, environment, needed, contents = marshal.loads(code)
    with _linking:
        if not _engines:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
        for name in needed:
            if address := _address(name):
                binding.add_symbol(name, address)
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        _engines.append(engine := binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
        engine.add_object_file(binding.ObjectFileRef.from_data(contents))
        engine.finalize_object()
        # The wrapper checks that it has an environment, from which `compile_for` saw that it reads nothing.
        ctypes.c_void_p.from_address(engine.get_global_value_address(environment)).value = id(None)
        function = _WRAPPER(engine.get_function_address(wrapper))
    return lambda arguments: function(None, arguments, None)
