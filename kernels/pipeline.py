"""numba's compiler, made to stop at an object file for the chosen instruction set. Importing this imports numba.

By itself, numba makes machine code for every step that a kernel calls, and loads it. Here a step stays LLVM IR, which
is linked into its kernels. Nothing is loaded, so one machine can compile for any set, and other users of numba in
the process are not affected.
"""

import functools
from typing import Any

from numba.core import codegen, compiler

from gpublast.kernels.instruction_sets import instruction_set

_sizes: dict[str, int] = {}


class _Library(codegen.CPUCodeLibrary):  # type: ignore[misc]
    """LLVM sees a function only once it is linked. numba compiles many for types that it then finds to be wrong."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._waiting: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self._waiting.append(module)

    def finalize(self) -> None:
        while self._waiting:
            super().add_ir_module(self._waiting.pop(0))
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # numba would build a set of passes for these too
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _finalize_specific(self) -> None:
        """Leave out the making of machine code."""

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def object_file(self) -> bytes:
        self._ensure_finalized()
        return bytes(self._codegen._tm.emit_object(self._final_module.clone()))


class _Codegen(codegen.JITCPUCodegen):  # type: ignore[misc]
    _library_class = _Library

    def _get_host_cpu_name(self) -> str:
        return instruction_set().model

    def _get_host_cpu_features(self) -> str:
        return instruction_set().features

    def _add_module(self, module: Any) -> None:
        """Leave the module out of numba's engine."""

    def set_env(self, name: str, environment: Any) -> None:
        """Leave the environment to whoever links the code."""


@functools.cache
def _codegen() -> _Codegen:
    return _Codegen("gpublast")


def _size_of(kind: Any) -> int:
    """numba would have LLVM parse a module for the size of every variable."""
    if (name := str(kind)) not in _sizes:
        _sizes[name] = kind.get_abi_size(_codegen().target_data)
    return _sizes[name]


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, target_context: Any, *others: Any) -> None:
        ours = target_context.subtarget(_internal_codegen=_codegen(), get_abi_sizeof=_size_of)
        super().__init__(typing_context, ours, *others)
