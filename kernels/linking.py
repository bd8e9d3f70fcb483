"""Link a kernel's code into a process that need not have imported numba.

The code calls Python, the C library and numba's helpers, which are a C extension that can be loaded alone.
"""

import builtins
import ctypes
import functools
import importlib.machinery
import importlib.util
import marshal
import threading
from collections.abc import Callable
from typing import Any

from gpublast.kernels import object_files
from gpublast.kernels.machine_code import numba_folder

Entry = Callable[[tuple[Any, ...]], Any]
_WRAPPER = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
# A wrapper checks that it has an environment, from which `compile_for` saw that it reads nothing.
_ENVIRONMENT = ctypes.c_void_p(id(None))
_linking = threading.Lock()
_engines: list[Any] = []  # each owns a kernel's memory


def link(code: bytes) -> Entry:
    wrapper, environment, needed, contents = marshal.loads(code)

    def address_of(name: str) -> int | None:
        return ctypes.addressof(_ENVIRONMENT) if name == environment else _address(name)

    try:
        start = object_files.load(contents, wrapper, address_of)
    except object_files.Unsupported:
        start = _link_with_llvm(contents, wrapper, environment, needed)
    function = _WRAPPER(start)
    return lambda arguments: function(None, arguments, None)


def _link_with_llvm(contents: bytes, wrapper: str, environment: str, needed: list[str]) -> int:
    """Each kernel has an engine of its own, since two processes can give different steps one name."""
    from llvmlite import binding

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
        ctypes.c_void_p.from_address(engine.get_global_value_address(environment)).value = _ENVIRONMENT.value
        return int(engine.get_function_address(wrapper))


@functools.cache
def _address(name: str) -> int | None:
    """Return the address of a symbol that numba would supply, or that is in the process."""
    if name.startswith("PyExc_"):
        return id(getattr(builtins, name.removeprefix("PyExc_")))
    if name == "_Py_NoneStruct":
        return id(None)
    helper = _helpers().get(name.removeprefix("numba_"))
    return helper or ctypes.cast(getattr(ctypes.pythonapi, name, 0), ctypes.c_void_p).value


@functools.cache
def _helpers() -> dict[str, int]:
    spec = importlib.machinery.PathFinder.find_spec("_helperlib", [numba_folder()])
    assert spec
    return dict(importlib.util.module_from_spec(spec).c_helpers)
